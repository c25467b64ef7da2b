"""One user seed split into independent streams, by purpose and by position."""

import random
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from peerfield.support.limits import whole_number


def _sequence(seed: int, purpose: str, position: tuple[int, ...]) -> np.random.SeedSequence:
    key = (zlib.crc32(purpose.encode()), *position)
    return np.random.SeedSequence(whole_number("the seed", seed, least=0), spawn_key=key)


def generator(seed: int, purpose: str, *position: int) -> np.random.Generator:
    return np.random.default_rng(_sequence(seed, purpose, position))


def spawn(seed: int, purpose: str, count: int, *position: int) -> NDArray[np.int64]:
    """`count` seeds, one for each task. Asking for more leaves the first ones as they were."""
    return generator(seed, purpose, *position).integers(0, 2**63, count)


@contextmanager
def borrowed_global_generators(seed: int) -> Iterator[None]:
    """For other people's code that uses Python's or numpy's global generator. Restores both."""
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])  # noqa: NPY002
