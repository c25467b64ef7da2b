"""How many persons a model's initial sizes stand for, when the user does not say."""

import numpy as np

from peerfield.expressions.tree import leaf
from peerfield.model.process import Process
from peerfield.support.arrays import Flags, Floats

PERSONS = leaf("persons")
"""The head count at the start."""

DEFAULT_AGENTS = 10_000
_MOST_AGENTS_BY_DEFAULT = 1_000_000
_PERCENT = 100  # Fractions that add up to no more than this may be percentages.
_ROUNDING = 1e-12


def default_head_counts(process: Process, sizes: Floats) -> Floats:
    """For each row of initial sizes: its total if they are counts, unless that is very many."""
    totals = sizes.sum(axis=1)
    counted = _are_counts(process, sizes)
    if _are_counts(process, process.own_sizes[None])[0]:
        counted |= np.abs(totals - 1) > _ROUNDING  # A fit tries values between counts.
    counted &= totals <= _MOST_AGENTS_BY_DEFAULT
    fewest = np.where(totals > 0, 1, 0)
    return np.where(counted, np.maximum(totals.round(), fewest), DEFAULT_AGENTS)


def _are_counts(process: Process, sizes: Floats) -> Flags:
    """For each row: whether it holds counts, and not shares or percentages."""
    totals = sizes.sum(axis=1)
    if process.mixing:  # Counts that are split over strata need not be whole.
        sizes = np.column_stack(
            [sizes[:, states].sum(axis=1) for states in process.mixing.by_state]
        )
    each_is_whole = _is_whole(sizes).all(axis=1)
    total_is_a_count = _is_whole(totals) & (totals.round() > _PERCENT)
    return np.asarray((each_is_whole | total_is_a_count) & (totals.round() != 1))


def _is_whole(values: Floats) -> Flags:
    return np.asarray(np.abs(values - values.round()) <= _ROUNDING * np.abs(values))
