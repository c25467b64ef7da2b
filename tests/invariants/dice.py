"""The random choices of the generator and of the checks."""

import zlib

import numpy as np


class Dice:
    """Draws by seed and purpose, so that a new feature or check leaves the others as they were."""

    def __init__(self, seed, *purpose):
        self.rng = np.random.default_rng([seed, zlib.crc32(" ".join(purpose).encode())])

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def number(self, low, high):
        return float(f"{self.rng.uniform(low, high):.3g}")

    def shuffled(self, items):
        items = list(items)
        return [items[index] for index in self.rng.permutation(len(items))]

    def seed(self):
        return int(self.rng.integers(2**31))
