"""Turning amounts into whole persons without bias, and without losing any."""

import numpy as np
from numpy.typing import ArrayLike

from peerfield.support.arrays import Floats


def round_fairly(amounts: ArrayLike, rng: np.random.Generator) -> Floats:
    """Each goes up or down so that its mean is unchanged, and a whole total stays as it is."""
    running = np.cumsum(amounts, dtype=float)
    nearest = running.round()
    running = np.where(np.abs(running - nearest) < 1e-7 + 1e-12 * nearest, nearest, running)
    return np.diff(np.floor(running + rng.uniform(1e-6, 1 - 1e-6)), prepend=0)


def share_out(
    amount: float, holdings: ArrayLike, whole: ArrayLike, rng: np.random.Generator
) -> Floats:
    """Take `amount` from several holdings in proportion; `whole` ones give whole persons."""
    held, is_whole = np.asarray(holdings, float), np.asarray(whole, bool)
    parts = held * min(amount / held.sum(), 1) if held.any() else np.zeros(len(held))
    parts[is_whole] = round_fairly(parts[is_whole], rng)
    if held[~is_whole].any():  # These make up for the rounding.
        parts[~is_whole] = held[~is_whole] * np.clip(
            (amount - parts[is_whole].sum()) / held[~is_whole].sum(), 0, 1
        )
    return parts
