"""Whether pooled fits cover the truth, and beat separate fits on short synthetic series.

Each data set has 4 long and 8 short series of Bass diffusion, surveyed yearly among 1,000 people.
Their p and q are lognormal across series, which is not quite the distribution that pooling assumes.
Data set number k is drawn with the seed k, and fitted with it. The run fails if the pooled
intervals' coverage is over three standard errors from 95 %, or if pooling does not win.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import peerfield as pf

YEARS = [14] * 4 + [4] * 8
AHEAD = 8  # The year at which the short series' forecasts are scored.
SURVEY = 1000
TRUTH = {"p": stats.lognorm(0.3, scale=0.02), "q": stats.lognorm(0.25, scale=0.4)}
COMMON = {"by": "series", "estimate": ["p", "q"], "likelihood": "binomial", "workers": 1}
FITS = {
    "pooled": {"pooled": ["p", "q"]},
    "separate, mcmc": {"method": "mcmc", "chains": 32, "warmup": 200, "draws": 200},
    "separate, max-likelihood": {"method": "max-likelihood"},
}


def bass(p: float, q: float, t: np.ndarray | float) -> np.ndarray:
    decay = np.exp(-(p + q) * t)
    return (1 - decay) / (1 + q / p * decay)


def data_set(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The surveys, and each series' true values."""
    rng = np.random.default_rng(seed)
    truth = pd.DataFrame({name: one.rvs(len(YEARS), rng) for name, one in TRUTH.items()})
    truth.index = [f"s{index}" for index in truth.index]
    parts = []
    for (label, p, q), years in zip(truth.itertuples(), YEARS, strict=True):
        times = np.arange(1, years + 1)
        shares = rng.binomial(SURVEY, bass(p, q, times)) / SURVEY
        parts.append(pd.DataFrame({"series": label, "year": times, "adopted": shares}))
    truth["forecast"] = bass(truth["p"], truth["q"], AHEAD)
    return pd.concat(parts, ignore_index=True).assign(sample_size=SURVEY), truth


def scored(seed: int) -> list[tuple]:
    """Rows of fit, quantity, true value, estimate, lower and upper."""
    data, truth = data_set(seed)
    short = [label for label, years in zip(truth.index, YEARS, strict=True) if years < AHEAD]
    rows = []
    for name, options in FITS.items():
        own = data if name == "pooled" else data[data["series"].isin(short)]
        found = pf.fit("bass", own, seed=seed, **COMMON, **options)
        for row in found.parameters.itertuples():
            quantity = f"{row.parameter}, {'short' if row.series in short else 'long'} series"
            true = truth.loc[row.series, row.parameter]
            rows.append((name, quantity, true, row.estimate, row.lower, row.upper))
        for label in short:
            band = found[label].forecast(times=[AHEAD]).set_index("variable").loc["adopted"]
            true = truth.loc[label, "forecast"]
            rows.append((name, "forecast, short series", true, *band[["median", "lower", "upper"]]))
        for row in found.common.itertuples():
            law = TRUTH[row.parameter]
            if true := {"centre": law.median(), "spread": law.std()}.get(row.quantity):
                quantity = f"{row.quantity} of {row.parameter}"
                rows.append((name, quantity, true, row.estimate, row.lower, row.upper))
        if name == "pooled" and any("The chains" in text for text in found.warnings):
            print(f"data set {seed}, {name}: warned of its chains", flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=60)
    count = parser.parse_args().data_sets
    warnings.simplefilter("ignore", pf.PeerfieldWarning)
    columns = ["seed", "fit", "quantity", "true", "estimate", "lower", "upper"]
    rows = pd.DataFrame(
        [(seed, *row) for seed in range(count) for row in scored(seed)], columns=columns
    )
    rows["covered"] = rows["true"].between(rows["lower"], rows["upper"])
    rows["error"] = (rows["estimate"] - rows["true"]).abs()
    rows["width"] = rows["upper"] - rows["lower"]
    # The series of one data set are not independent, so standard errors go by data set.
    means = rows.groupby(["quantity", "fit", "seed"])[["covered", "error", "width"]].mean()
    by_fit = means.groupby(["quantity", "fit"])
    table = by_fit.mean().join(by_fit.sem().add_suffix("_se"))
    print(table.to_string(float_format="{:.4f}".format))
    print(f"{count} data sets in {time.process_time() / 60:.1f} CPU minutes")

    pooled = table.xs("pooled", level="fit")
    errors = pooled["covered_se"].clip(lower=np.sqrt(0.95 * 0.05 / (count * len(YEARS))))
    of_all = pooled.index.str.contains(" of ")
    errors[of_all] = np.sqrt(0.95 * 0.05 / count)
    if ((pooled["covered"] - 0.95).abs() > 3 * errors).any():
        raise SystemExit("The pooled intervals do not cover 95 %.")
    best = table["error"].unstack().dropna().idxmin(axis=1)
    if (best != "pooled").any():
        raise SystemExit("Pooling does not beat separate fits.")


if __name__ == "__main__":
    main()
