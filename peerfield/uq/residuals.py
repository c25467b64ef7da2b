"""Tests of whether residuals are independent and normal."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.support.arrays import Floats


def ljung_box(series: Floats, lags: int) -> tuple[float, float]:
    """The statistic and its p-value. statsmodels has it too, but is a heavy thing to depend on."""
    centred, count = series - series.mean(), len(series)
    terms = [
        (centred[lag:] @ centred[:-lag] / (centred @ centred)) ** 2 / (count - lag)
        for lag in range(1, lags + 1)
    ]
    statistic = count * (count + 2) * sum(terms)
    return statistic, stats.chi2.sf(statistic, lags)


def mardia(rows: Floats) -> dict[str, tuple[float, float]]:
    """Multivariate skewness and kurtosis. Shares that add up to 1 count for one dimension fewer."""
    count = len(rows)
    left, lengths, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    basis = left[:, lengths > 1e-6 * lengths[0]]
    rank, products = basis.shape[1], count * basis @ basis.T
    skewness = (products**3).sum() / (6 * count)
    kurtosis = ((np.diag(products) ** 2).mean() - rank * (rank + 2)) / np.sqrt(
        8 * rank * (rank + 2) / count
    )
    return {
        "Mardia skewness": (skewness, stats.chi2.sf(skewness, rank * (rank + 1) * (rank + 2) / 6)),
        "Mardia kurtosis": (kurtosis, 2 * stats.norm.sf(abs(kurtosis))),
    }


def check_residuals(
    errors: Floats, variables: Sequence[str], rng: np.random.Generator
) -> pd.DataFrame:
    """Rows of test, variable, statistic and p, from residuals by time and variable, with gaps."""
    rows = []
    for name, column in zip(variables, errors.T, strict=True):
        series = column[~np.isnan(column)]
        if len(series) < 4 or np.ptp(series) == 0:
            continue
        series = series / series.std()
        # The mean and sd come from the same residuals, so the textbook p-value would be too high.
        distance = stats.goodness_of_fit(
            stats.norm, series, statistic="ks", n_mc_samples=1999, rng=rng
        )
        rows += [
            ("Ljung-Box", name, *ljung_box(series, min(max(len(series) // 5, 1), 10))),
            ("Shapiro-Wilk", name, *stats.shapiro(series)),
            ("Kolmogorov-Smirnov", name, distance.statistic, distance.pvalue),
        ]
    complete = errors[~np.isnan(errors).any(axis=1)]
    if rows and 1 < len(variables) < len(complete) - 1:
        rows += [(test, "all variables", *outcome) for test, outcome in mardia(complete).items()]
    return pd.DataFrame(rows, columns=["test", "variable", "statistic", "p"])
