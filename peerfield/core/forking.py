"""A copy of a running Level that goes its own way."""

import copy
from typing import Any, TypeVar

from peerfield.core.level import BaseLevel
from peerfield.support import seeds

AnyLevel = TypeVar("AnyLevel", bound=BaseLevel)

_SEED_BOUND = 2**63


def fork(level: AnyLevel, seed: int) -> AnyLevel:
    """The same state, with fresh chance in every generator and every level that it holds."""
    made: dict[int, Any] = {id(part): part for part in (level.underlying_model, level.network)}
    other = copy.deepcopy(level, made)
    rng = seeds.generator(seed, "fork")
    for part in list(made.values()):
        if isinstance(part, BaseLevel):
            part._reseed(int(rng.integers(_SEED_BOUND)))
        else:
            seeds.reseed_if_generator(part, rng)
    return other
