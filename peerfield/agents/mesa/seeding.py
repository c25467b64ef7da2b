"""Mesa's ways of giving a seed, as one whole number."""

from collections.abc import Sequence

import numpy as np

from peerfield.support import limits
from peerfield.support.errors import PeerfieldError

RngLike = (
    int
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)

_SEED_BOUND = 2**63


def chosen_seed(seed: RngLike, rng: RngLike) -> int:
    """A fresh one if neither is given. Mesa's `batch_run` passes any kind by either name."""
    if seed is not None and rng is not None:
        raise PeerfieldError("give either seed or rng, not both.")
    given = rng if seed is None else seed
    sources = (list, tuple, np.random.SeedSequence, np.random.BitGenerator, np.random.Generator)
    if given is None or isinstance(given, sources):
        return int(np.random.default_rng(given).integers(_SEED_BOUND))
    return limits.whole_number("the seed", given, least=0)
