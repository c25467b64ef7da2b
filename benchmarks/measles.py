"""Measles in Consett, 1948: the likelihood of an SIR model as equations, and as whole people.

The data are weekly reports in a town of 38,000, with the columns `week` and `cases`. They come with
King and Ionides's course on simulation-based inference, and are not part of Peerfield.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import peerfield as pf

MODEL = pf.Model(
    name="consett",
    time_unit="week",
    end=42,
    states={"S": "38000 * eta", "I": 1, "R": "38000 * (1 - eta) - 1"},
    parameters={
        "Beta": pf.Parameter(8, prior="uniform(1, 80)"),
        "mu": pf.Parameter(1, prior="uniform(0.2, 3)"),
        "eta": pf.Parameter(0.2, prior="uniform(0.01, 1)"),
        "rho": 0.6,
    },
    transitions=[pf.Transition("S", "I", "Beta * peers(I)"), pf.Transition("I", "R", "mu")],
    observables={"cases": "rho * moved(I, R, over = 1)"},
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="that holds consett_measles_1948.csv")
    parser.add_argument("--likelihood", default="negative-binomial")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pf.PeerfieldWarning)
    rows = {}
    for level in ("ode", "agents"):
        began = time.perf_counter()
        cpu_began = time.process_time()
        found = pf.fit(
            MODEL,
            options.folder / "consett_measles_1948.csv",
            method="max-likelihood",
            level=level,
            likelihood=options.likelihood,
            seed=options.seed,
            workers=options.workers,
        )
        rows[level] = {
            **found.statistics,
            "seconds": time.perf_counter() - began,
            "cpu_seconds": time.process_time() - cpu_began,
        }
        print(f"\n{level}", found.parameters.iloc[:, :4], *found.warnings, sep="\n")
    print(pd.DataFrame(rows).to_string(float_format="{:.2f}".format, na_rep=""))
    if not rows["agents"]["log_likelihood"] > rows["ode"]["log_likelihood"]:
        raise SystemExit("The agents fit no better than the equations.")


if __name__ == "__main__":
    main()
