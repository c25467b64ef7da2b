"""Sensitivity indices: partial rank correlations, and Sobol's shares of the variance."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.support.arrays import Floats, Integers
from peerfield.uq.numerics import draw_seeds
from peerfield.uq.space import ParameterSpace, sobol_points

_NOTHING_LEFT = 1e-8  # For each sample: the length of ranks that the others explain in full.
_LEAST_UNEXPLAINED = 1e-16
_RESAMPLES = 200


def prcc(points: Floats, values: Floats) -> pd.DataFrame:
    """Partial rank correlations, with t on n - 2 - k degrees of freedom for k others held."""
    count, size = points.shape
    ranks = stats.rankdata(np.column_stack([points, values]), axis=0)
    ranks -= ranks.mean(axis=0)
    correlations = np.zeros(size)
    for index in range(size):
        others = np.delete(ranks[:, :-1], index, axis=1)
        pair = ranks[:, [index, -1]]
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        lengths = np.linalg.norm(residuals, axis=0)
        if lengths.min() > _NOTHING_LEFT * count:
            correlations[index] = np.clip(residuals[:, 0] @ residuals[:, 1] / lengths.prod(), -1, 1)
    freedom = max(count - 1 - size, 1)
    t = correlations * np.sqrt(freedom / np.maximum(1 - correlations**2, _LEAST_UNEXPLAINED))
    return pd.DataFrame({"prcc": correlations, "t": t, "p": 2 * stats.t.sf(np.abs(t), freedom)})


def sobol(
    space: ParameterSpace,
    evaluate: Callable[[Floats, Integers], Floats],
    samples: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """First-order and total indices by Saltelli's design, with 95 % bootstrap bands.

    A random simulator's seed is one more input, whose share is left over.
    """
    size = len(space)
    shares = sobol_points(samples, 2 * size, rng)
    count = len(shares)
    a = space.from_unit_cube(shares[:, :size])
    b = space.from_unit_cube(shares[:, size:])
    a_with_one_of_b = [np.where(np.arange(size) == index, b, a) for index in range(size)]
    a_seeds, b_seeds = draw_seeds(rng, (2, count))
    points = np.vstack([a, b, *a_with_one_of_b])
    run_seeds = np.concatenate([a_seeds, b_seeds, np.tile(a_seeds, size)])
    values = evaluate(points, run_seeds).reshape(size + 2, 1, count)

    def indices(rows: Integers) -> Floats:
        chosen = values[..., rows]
        # scipy needs two inputs or more, so a dummy that changes nothing is added.
        mixed = np.concatenate([chosen[2:], chosen[:1]])
        runs = {"f_A": chosen[0], "f_B": chosen[1], "f_AB": mixed}
        found = stats.sobol_indices(func=runs, n=count)
        return np.array([found.first_order[:size], found.total_order[:size]])

    resampled = [indices(rng.integers(0, count, count)) for _ in range(_RESAMPLES)]
    estimates = indices(np.arange(count))
    lower, upper = np.quantile(resampled, [0.025, 0.975], axis=0)
    columns = {}
    for row, order in enumerate(("first_order", "total")):
        columns[order] = estimates[row]
        columns[f"{order}_lower"] = lower[row]
        columns[f"{order}_upper"] = upper[row]
    return pd.DataFrame(columns)
