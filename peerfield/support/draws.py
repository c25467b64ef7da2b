"""Random draws inside kernels, from a stream that the caller owns.

Building a numpy Generator and handing it to a kernel costs more than a whole run on a small
network, so kernels carry their own generator: xoshiro256+ (Blackman and Vigna 2021), seeded by
SplitMix64 (Steele, Lea and Flood 2014). Normal draws are by Box and Muller (1958), and gamma draws
by Marsaglia and Tsang (2000). Large binomial and Poisson draws are split recursively by beta and
gamma draws (Ahrens and Dieter 1974), which is exact at any size.

The one array, `stream`, holds the generator's state: four 64-bit words, which every draw changes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from peerfield.support.jit import helper, inlined

Stream = NDArray[np.uint64]

STREAM_WORDS = 4

_Word = np.uint64  # Numba would take a plain integer as signed, and the result as a float.
_SPLITMIX_INCREMENT = 0x9E3779B97F4A7C15
_SPLITMIX_FIRST_FACTOR = 0xBF58476D1CE4E5B9
_SPLITMIX_SECOND_FACTOR = 0x94D049BB133111EB
_FEW = 16  # Up to this, counting events one by one is quicker than splitting.
_LEAP_SHARE = 0.875  # Of a Poisson mean. Ahrens and Dieter's 7/8, which seldom overshoots.


def fresh_streams(seed: int, count: int) -> Stream:
    """So many unrelated streams, made outside a kernel."""
    words = np.random.SeedSequence(seed).generate_state(count * STREAM_WORDS, np.uint64)
    return words.astype(np.uint64).reshape(count, STREAM_WORDS)


@helper
def seed_stream(stream: Stream, seed: int) -> None:
    """Fill `stream` by SplitMix64, so that neighbouring seeds give unrelated streams."""
    word = _Word(seed)
    for index in range(STREAM_WORDS):
        word += _Word(_SPLITMIX_INCREMENT)
        mixed = (word ^ (word >> _Word(30))) * _Word(_SPLITMIX_FIRST_FACTOR)
        mixed = (mixed ^ (mixed >> _Word(27))) * _Word(_SPLITMIX_SECOND_FACTOR)
        stream[index] = mixed ^ (mixed >> _Word(31))


@inlined
def uniform(stream: Stream) -> float:
    """In [0, 1), from the top 53 bits of one step of xoshiro256+."""
    a = stream[0]
    b = stream[1]
    c = stream[2]
    d = stream[3]
    bits = a + d
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << _Word(17))
    stream[3] = (d << _Word(45)) | (d >> _Word(19))
    return float(np.int64(bits >> _Word(11))) * 2.0**-53


@inlined
def below(stream: Stream, count: int) -> int:
    """A whole number from 0 to `count - 1`, each as likely."""
    return int(uniform(stream) * count)


@inlined
def exponential(stream: Stream) -> float:
    return -math.log(1.0 - uniform(stream))


@helper
def normal(stream: Stream) -> float:
    radius = math.sqrt(2.0 * exponential(stream))
    angle = 2.0 * math.pi * uniform(stream)
    return radius * math.cos(angle)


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
def gamma(stream: Stream, shape: float) -> float:
    """With a scale of 1. A shape below 1 is raised by one, and the draw shrunk to make up."""
    if shape >= 1:
        return _gamma(stream, shape)
    return _gamma(stream, shape + 1) * math.exp(-exponential(stream) / shape)


@helper
def binomial(stream: Stream, trials: int, chance: float) -> int:
    """Draws the median of the trials' uniforms, and keeps one half."""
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
    if chance >= 1.0:
        return hits + trials
    if not chance > 0.0:  # Or NaN.
        return hits
    for _ in range(trials):
        if uniform(stream) < chance:
            hits += 1
    return hits


@helper
def poisson(stream: Stream, mean: float) -> int:
    """Leaps over most arrivals of a unit-rate process with one gamma draw."""
    arrivals = 0
    while mean > _FEW:
        leap = int(_LEAP_SHARE * mean)
        elapsed = _gamma(stream, float(leap))
        if elapsed > mean:
            return arrivals + binomial(stream, leap - 1, mean / elapsed)
        arrivals += leap
        mean -= elapsed
    mean -= exponential(stream)
    while mean > 0:
        arrivals += 1
        mean -= exponential(stream)
    return arrivals
