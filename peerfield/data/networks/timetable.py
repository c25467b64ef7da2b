"""When the contacts of a timed network are on."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.support.arrays import Floats

Clock = Literal["model", "seconds", "dates", "from first date"]
"""What a timetable counts: the model's time; seconds since its start; seconds since 1970; or the
model's time, after its start was taken to be the earliest date. Engines see the first and last."""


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
