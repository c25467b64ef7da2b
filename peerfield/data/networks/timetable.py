"""When the contacts of a timed network are on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.support.arrays import Floats


class Timetable(NamedTuple):
    """Spells of contact, in the model's own time. Those of one pair of people never overlap.

    Spell `i` ties `sources[i]` to `targets[i]` from `begins[i]` until `ends[i]`, which is later and
    may be infinite. On an undirected network, it is listed once and serves both.
    """

    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    begins: Floats
    ends: Floats
    weights: Floats
