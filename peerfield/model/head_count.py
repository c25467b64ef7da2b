"""How many persons a model's initial sizes stand for, when the user does not say."""

import numpy as np

from peerfield.expressions.tree import leaf
from peerfield.model.process import Process
from peerfield.support.arrays import Floats

PERSONS = leaf("persons")
"""The head count at the start."""

DEFAULT_AGENTS = 10_000
_MOST_AGENTS_BY_DEFAULT = 1_000_000
_PERCENT = 100  # Fractions that add up to no more than this may be percentages.


def default_head_counts(process: Process, sizes: Floats) -> Floats:
    """For each row of initial sizes: its total if they are counts, unless that is very many."""
    totals = sizes.sum(axis=1)
    counted = _are_counts(process, sizes)
    if _are_counts(process, process.own_sizes[None])[0]:
        counted |= np.abs(totals - 1) > 1e-12  # A fit tries values between counts.
    counted &= totals <= _MOST_AGENTS_BY_DEFAULT
    return np.where(counted, np.maximum(totals.round(), totals > 0), DEFAULT_AGENTS)


def _are_counts(process: Process, sizes: Floats) -> np.ndarray:
    totals = sizes.sum(axis=1)
    if process.mixing:
        sizes = np.column_stack([sizes[:, states].sum(axis=1) for states in process.mixing.copies])
    whole = _is_whole(sizes).all(axis=1) | (_is_whole(totals) & (totals.round() > _PERCENT))
    return np.asarray(whole & (totals.round() != 1))


def _is_whole(values: Floats) -> np.ndarray:
    return np.asarray(np.abs(values - values.round()) <= 1e-12 * np.abs(values))
