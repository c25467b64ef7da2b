"""Turning amounts into whole persons without bias, and without losing any."""

import numpy as np
from numpy.typing import ArrayLike

from peerfield.support.arrays import Floats

# A running sum this near a whole number is that number.
_ABSOLUTE_ROUNDING = 1e-7
_RELATIVE_ROUNDING = 1e-12
_OFFSET_MARGIN = 1e-6  # Keeps the random offset from carrying a whole number over to the next.


def round_fairly(amounts: ArrayLike, rng: np.random.Generator) -> Floats:
    """Each goes up or down so that its mean is unchanged, and a whole total stays as it is.

    This is systematic sampling: the running sums are rounded down after one random offset.
    """
    running = np.cumsum(amounts, dtype=float)
    nearest = running.round()
    is_whole = np.abs(running - nearest) < _ABSOLUTE_ROUNDING + _RELATIVE_ROUNDING * nearest
    running = np.where(is_whole, nearest, running)
    offset = rng.uniform(_OFFSET_MARGIN, 1 - _OFFSET_MARGIN)
    return np.diff(np.floor(running + offset), prepend=0)


def round_one_fairly(amount: float, rng: np.random.Generator) -> float:
    return float(round_fairly([amount], rng)[0])


def share_out(
    amount: float, holdings: ArrayLike, whole: ArrayLike, rng: np.random.Generator
) -> Floats:
    """Take `amount` from several holdings in proportion; `whole` ones give whole persons."""
    held = np.asarray(holdings, float)
    is_whole = np.asarray(whole, bool)
    taken = held * min(amount / held.sum(), 1) if held.any() else np.zeros(len(held))
    taken[is_whole] = round_fairly(taken[is_whole], rng)
    divisible = held[~is_whole]
    if divisible.any():  # These make up for the rounding.
        still_wanted = amount - taken[is_whole].sum()
        taken[~is_whole] = divisible * np.clip(still_wanted / divisible.sum(), 0, 1)
    return taken
