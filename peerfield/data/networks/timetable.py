"""When the contacts of a timed network are on."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.support.arrays import Floats

Clock = Literal["seconds", "dates", "model", "from start", "from first date"]
"""What a timetable counts. The first two are seconds since the model's start, and since 1970.

The others are the model's own time, and all that engines see. The last two of them were placed by
its start: seconds, and dates of which the earliest was taken for it.
"""


class Timetable(NamedTuple):
    """Spells of contact, on its network's `clock`. Those of one pair of people never overlap.

    Spell `i` ties `sources[i]` to `targets[i]` from `begins[i]` until `ends[i]`, which is later and
    may be infinite. On an undirected network, it is listed once and serves both.
    """

    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    begins: Floats
    ends: Floats
    weights: Floats
