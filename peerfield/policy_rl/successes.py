"""How many of the persons whom a lever reaches it moves: a binomial draw for each episode.

Each draw has a stream of its own (`support/draws.py`), so it depends on the episode's seed, the
period and the lever, and not on which other episodes are in the batch.
"""

import numpy as np

from peerfield.support.arrays import Floats, Integers
from peerfield.support.draws import STREAM_WORDS, Stream, binomial, seed_stream
from peerfield.support.jit import kernel
from peerfield.support.seeds import spawn


def successes(seeds: Integers, period: int, lever: int, reached: Floats, chance: Floats) -> Floats:
    key = spawn(0, "successes of a lever", 1, period, lever)[0]
    drawn = np.empty(len(seeds))
    _draw(seeds.astype(np.int64) ^ key, reached, chance, np.empty(STREAM_WORDS, np.uint64), drawn)
    return drawn


@kernel
def _draw(seeds: Integers, reached: Floats, chance: Floats, stream: Stream, out: Floats) -> None:
    for episode in range(len(seeds)):
        seed_stream(stream, seeds[episode])
        out[episode] = binomial(stream, int(reached[episode]), chance[episode])
