"""Tests of whether residuals are independent and normal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.support.arrays import Floats

LJUNG_BOX = "Ljung-Box"

_LEAST_VALUES = 4
_MOST_LAGS = 10
_VALUES_A_LAG = 5
_MONTE_CARLO_SAMPLES = 1999
_RANK_TOLERANCE = 1e-6  # Of the largest singular value.


class Significance(NamedTuple):
    statistic: float
    p: float


def ljung_box(series: Floats, lags: int) -> Significance:
    """Of autocorrelation. statsmodels has it too, but is a heavy thing to depend on."""
    count = len(series)
    centred = series - series.mean()
    total = 0.0
    for lag in range(1, lags + 1):
        correlation = centred[lag:] @ centred[:-lag] / (centred @ centred)
        total += correlation**2 / (count - lag)
    statistic = count * (count + 2) * total
    return Significance(statistic, stats.chi2.sf(statistic, lags))


def mardia(rows: Floats) -> dict[str, Significance]:
    """Multivariate skewness and kurtosis. Shares that add up to 1 count for one dimension fewer."""
    count = len(rows)
    left, singular_values, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    basis = left[:, singular_values > _RANK_TOLERANCE * singular_values[0]]
    rank = basis.shape[1]
    products = count * basis @ basis.T
    skewness = (products**3).sum() / (6 * count)
    freedom = rank * (rank + 1) * (rank + 2) / 6
    if_normal = rank * (rank + 2)
    kurtosis = ((np.diag(products) ** 2).mean() - if_normal) / np.sqrt(8 * if_normal / count)
    return {
        "Mardia skewness": Significance(skewness, stats.chi2.sf(skewness, freedom)),
        "Mardia kurtosis": Significance(kurtosis, 2 * stats.norm.sf(abs(kurtosis))),
    }


def check_residuals(
    residuals: Floats, variables: Sequence[str], rng: np.random.Generator
) -> pd.DataFrame:
    """Rows of test, variable, statistic and p, from residuals by time and variable, with gaps."""
    rows = []
    for name, column in zip(variables, residuals.T, strict=True):
        series = column[~np.isnan(column)]
        if len(series) < _LEAST_VALUES or np.ptp(series) == 0:
            continue
        series = series / series.std()
        lags = min(max(len(series) // _VALUES_A_LAG, 1), _MOST_LAGS)
        # The mean and sd come from the same residuals, so the textbook p-value would be too high.
        lilliefors = stats.goodness_of_fit(
            stats.norm, series, statistic="ks", n_mc_samples=_MONTE_CARLO_SAMPLES, rng=rng
        )
        rows += [
            (LJUNG_BOX, name, *ljung_box(series, lags)),
            ("Shapiro-Wilk", name, *stats.shapiro(series)),
            ("Kolmogorov-Smirnov", name, lilliefors.statistic, lilliefors.pvalue),
        ]
    complete = residuals[~np.isnan(residuals).any(axis=1)]
    if rows and 1 < len(variables) < len(complete) - 1:
        rows += [(test, "all variables", *outcome) for test, outcome in mardia(complete).items()]
    return pd.DataFrame(rows, columns=["test", "variable", "statistic", "p"])
