"""Score `forecast` on real series, beside each statistical baseline.

The file has the columns case, family, role, year and share. Each case's `train` rows are forecast
on their own, and its `test` rows are scored, in percentage points. It exits with 1 if a target is
missed.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import peerfield as pf
from peerfield.uq.forecasting.baselines.registry import USUAL
from peerfield.uq.forecasts import backtest_scores

COVERAGE = (92, 98)
LEAST_FAMILY_COVERAGE = 88
MOST_INTERVAL_SCORE = 22
MOST_ERROR = 2.8
MOST_SECONDS = 120


def scored(bands: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """By family and over all of them."""
    rows = later.merge(bands.rename(columns={"median": "predicted"}), on=["case", "time"])
    if len(rows) != len(later):
        raise SystemExit(f"only {len(rows)} of {len(later)} values were forecast")
    both = pd.concat([rows.assign(forecaster=rows["family"]), rows.assign(forecaster="all")])
    table = backtest_scores(both).set_index("forecaster").rename_axis(None)
    return 100 * table[["mae", "coverage", "interval_score"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--family", action="append", help="only these; repeatable")
    parser.add_argument("--model", help="score this model, in place of the default")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pf.PeerfieldWarning)

    cases = pd.read_csv(options.file)
    cases = cases[cases["family"].isin(options.family or cases["family"])]
    earlier = cases.loc[cases["role"] == "train", ["case", "year", "share"]]
    earlier = earlier.rename(columns={"share": "adopted"})
    later = cases[cases["role"] == "test"].rename(columns={"year": "time", "share": "observed"})

    began = time.perf_counter()
    found = pf.forecast(earlier, options.model, by="case", ahead=5, seed=options.seed)
    seconds = time.perf_counter() - began
    ours = scored(found.with_noise, later)
    tables = {"forecast": ours}
    for name, part in found.parts.groupby("forecaster", sort=False):
        tables[str(name)] = scored(part, later)
    for name in USUAL:
        if name not in tables:
            alone = pf.forecast(earlier, by="case", ahead=5, combine=[name], origins=0)
            tables[name] = scored(alone.with_noise, later)
    print(pd.concat(tables).round(2).to_string())
    print(f"\n{earlier['case'].nunique()} cases with their backtests took {seconds:.0f} s")

    overall = ours.loc["all"]
    met = {
        "coverage": COVERAGE[0] <= overall["coverage"] <= COVERAGE[1],
        "coverage of each family": ours["coverage"].min() >= LEAST_FAMILY_COVERAGE,
        "interval score": overall["interval_score"] <= MOST_INTERVAL_SCORE,
        "mean absolute error": overall["mae"] <= MOST_ERROR,
        "time": seconds <= MOST_SECONDS,
    }
    if missed := [name for name, is_met in met.items() if not is_met]:
        raise SystemExit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
