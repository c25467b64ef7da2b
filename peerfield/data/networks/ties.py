"""Checking and tidying a list of ties, to make a sparse adjacency matrix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_TOO_HEAVY = 1e100  # So that no sum of weights comes near overflow.
_FRACTION_BITS = 52  # Of a float64.
_LEAST_EXPONENT = -1000  # Keeps the spacing of weights clear of underflow.


def adjacency(
    size: int,
    sources: ArrayLike,
    targets: ArrayLike,
    weights: ArrayLike | None,
    directed: bool,
    name: str,
) -> tuple[sparse.csr_array, list[str]]:
    """The matrix, which is symmetric unless `directed`, and notes on what was tidied."""
    matrix, notes = _each_tie_once(size, sources, targets, weights, directed, name)
    both_ways = matrix + matrix.T
    isolated = np.count_nonzero(np.diff(both_ways.indptr) == 0)
    if isolated:
        notes.append(f"{name}: kept {isolated:,} isolated people, who have no contacts.")
    return (matrix if directed else both_ways), notes


def _each_tie_once(
    size: int,
    sources: ArrayLike,
    targets: ArrayLike,
    weights: ArrayLike | None,
    directed: bool,
    name: str,
) -> tuple[sparse.csr_array, list[str]]:
    """An undirected tie goes above the diagonal."""
    u, v = _checked_people(size, sources, targets, name)
    # Repeated ties are added up, and True plus True is True.
    values = np.ones(len(u), bool) if weights is None else checked_weights(weights, name)
    loops = u == v
    weightless = values == 0
    notes = []
    if loops.any():
        notes.append(f"{name}: dropped {loops.sum():,} self-loop(s).")
    if weightless.any():
        notes.append(f"{name}: dropped {weightless.sum():,} tie(s) of weight 0.")
    if loops.any() or weightless.any():
        kept = ~(loops | weightless)
        u = u[kept]
        v = v[kept]
        values = values[kept]
    if not directed:
        lower = np.minimum(u, v)
        v = np.maximum(u, v)
        u = lower
    matrix = sparse.csr_array((values, (u, v)), shape=(size, size))
    if repeats := len(u) - matrix.nnz:
        rule = "counting each pair once" if weights is None else "adding their weights"
        notes.append(f"{name}: merged {repeats:,} repeated tie(s), {rule}.")
    return matrix, notes


def _checked_people(
    size: int, sources: ArrayLike, targets: ArrayLike, name: str
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    limits.whole_number(f"{name}: the number of people", size, most=limits.NETWORK_AGENTS)
    u = np.asarray(sources)
    v = np.asarray(targets)
    limits.whole_number(f"{name}: the number of ties", len(u), 0, limits.TIES)
    if len(u) != len(v) or _out_of_range(u, size) or _out_of_range(v, size):
        raise PeerfieldError(f"{name}: each tie joins two people numbered 0 to {size - 1}.")
    return u.astype(np.int32, copy=False), v.astype(np.int32, copy=False)


def _out_of_range(people: NDArray[np.integer], size: int) -> bool:
    return len(people) > 0 and bool(people.min() < 0 or people.max() >= size)


def checked_weights(weights: ArrayLike, name: str) -> Floats:
    try:
        numbers = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise PeerfieldError(f"{name}: the ties' weights must be numbers.") from None
    bad = np.flatnonzero(~((numbers >= 0) & (numbers < _TOO_HEAVY)))
    if bad.size:
        raise PeerfieldError(
            f"{name}: tie {bad[0] + 1} has the weight {numbers[bad[0]]:g}. "
            "Weights must be zero or more, and finite."
        )
    return numbers


def compressed(matrix: sparse.csr_array) -> dict[str, Any]:
    """The fields of a `Network` that hold these ties."""
    return {
        "offsets": matrix.indptr.astype(np.int32, copy=False),
        "contacts": matrix.indices.astype(np.int32, copy=False),
        "weights": exactly_summable(matrix) if (matrix.data != 1).any() else None,
    }


def exactly_summable(matrix: sparse.csr_array) -> Floats:
    return rounded_for_sums(matrix.data, matrix.data.max() * np.diff(matrix.indptr).max())


def rounded_for_sums(weights: Floats, largest_sum: float) -> Floats:
    """The weights, rounded up in their last bits so that every sum of a person's is exact.

    Otherwise adding and removing contacts leaves a residue, and `contacts(I) > 0` goes wrong.
    """
    exponent = np.ceil(np.log2(largest_sum)) - _FRACTION_BITS
    spacing = 2.0 ** max(exponent, _LEAST_EXPONENT)
    return np.asarray(np.ceil(weights / spacing) * spacing)
