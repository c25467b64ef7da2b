"""One user seed split into independent streams, by purpose and by position."""

import random
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from peerfield.support.arrays import Integers
from peerfield.support.limits import whole_number


def generator(seed: int, purpose: str, *position: int) -> np.random.Generator:
    """The stream for this purpose and position, whatever else has been drawn from the seed."""
    key = (zlib.crc32(purpose.encode()), *position)
    sequence = np.random.SeedSequence(whole_number("the seed", seed, least=0), spawn_key=key)
    return np.random.default_rng(sequence)


def spawn(seed: int, purpose: str, count: int, *position: int) -> Integers:
    """`count` seeds, one for each task. Asking for more leaves the first ones as they were."""
    return generator(seed, purpose, *position).integers(0, 2**63, count)


def reseed_if_generator(value: object, source: np.random.Generator) -> None:
    """In place, since others may hold the same generator."""
    if isinstance(value, np.random.Generator):
        value = value.bit_generator
    if isinstance(value, np.random.BitGenerator):
        value.state = type(value)(source.integers(2**63)).state
    elif isinstance(value, np.random.RandomState | random.Random):
        value.seed(int(source.integers(2**32)))


@contextmanager
def borrowed_global_generators(seed: int) -> Iterator[None]:
    """For other people's code that uses Python's or numpy's global generator. Restores both."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
