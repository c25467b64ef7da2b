"""Random draws inside kernels, from a stream of four words that the caller owns.

Building a numpy Generator and handing it to a kernel costs more than a whole run on a small
network, so kernels carry their own xoshiro256+ state (Blackman and Vigna 2021).
"""

import math

import numpy as np
from numpy.typing import NDArray

from peerfield.support.jit import helper, inlined

Stream = NDArray[np.uint64]

_U = np.uint64
_FEW = 16  # Below this, counting events one by one is quicker than splitting.


@helper
def seed_stream(stream: Stream, seed: int) -> None:
    """Fill `stream` by SplitMix64, so that neighbouring seeds give unrelated streams."""
    word = _U(seed)
    for index in range(4):
        word += _U(0x9E3779B97F4A7C15)
        mixed = (word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> _U(27))) * _U(0x94D049BB133111EB)
        stream[index] = mixed ^ (mixed >> _U(31))


@inlined
def uniform(stream: Stream) -> float:
    """In [0, 1)."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    bits = a + d
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << _U(17))
    stream[3] = (d << _U(45)) | (d >> _U(19))
    return float(np.int64(bits >> _U(11))) * 2.0**-53


@inlined
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)


@inlined
def exponential(stream: Stream) -> float:
    return -math.log(1.0 - uniform(stream))


@helper
def normal(stream: Stream) -> float:
    return math.sqrt(2.0 * exponential(stream)) * math.cos(2.0 * math.pi * uniform(stream))


@helper
def _gamma(stream: Stream, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    centre = shape - 1.0 / 3.0
    while True:
        x = normal(stream)
        cube = (1.0 + x / math.sqrt(9.0 * centre)) ** 3
        if cube > 0 and -exponential(stream) < x * x / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube


@helper
def binomial(stream: Stream, trials: int, chance: float) -> int:
    """Exact at any size: draws the median of the trials' uniforms, and keeps one half."""
    hits = 0
    while trials > _FEW and 0.0 < chance < 1.0:
        rank = (trials + 1) // 2
        left = _gamma(stream, float(rank))
        median = left / (left + _gamma(stream, float(trials + 1 - rank)))
        if median < chance:
            hits += rank
            trials -= rank
            chance = (chance - median) / (1.0 - median)
        else:
            trials = rank - 1
            chance /= median
    if not 0.0 < chance < 1.0:
        return hits + trials if chance >= 1.0 else hits
    for _ in range(trials):
        hits += uniform(stream) < chance
    return hits


@helper
def poisson(stream: Stream, mean: float) -> int:
    """Exact at any size: leaps over most arrivals of a unit-rate process with one gamma draw."""
    arrivals = 0
    while mean > _FEW:
        leap = int(0.875 * mean)
        taken = _gamma(stream, float(leap))
        if taken > mean:
            return arrivals + binomial(stream, leap - 1, mean / taken)
        arrivals += leap
        mean -= taken
    mean -= exponential(stream)
    while mean > 0:
        arrivals += 1
        mean -= exponential(stream)
    return arrivals
