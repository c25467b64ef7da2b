"""How often each method's 95 % intervals hold the truth, over synthetic data sets.

Each case is stored in a file of its own, so `--only` can run one again. Data set number k is
drawn with the seed k, and fitted with it. The run fails if a figure lies outside 92 to 98 %,
unless every fit of that case warned that its intervals may not cover.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import peerfield as pf

LEAST_COVERAGE = 0.92
MOST_COVERAGE = 0.98
DISCLAIMER = "may cover much less than 95 %"
METHODS = {
    "least-squares": {},
    "max-likelihood": {},
    # As many kept draws as by default or more, in fewer calls of the simulator.
    "mcmc": {"chains": 32, "warmup": 200, "draws": 200},
    "abc-smc": {},
    "bootstrap": {},
}


class Formula:
    """A Simulator of one variable, y."""

    random = False

    def __init__(self, formula: Callable[..., np.ndarray], **priors: str) -> None:
        self.formula = formula
        self.parameters = {name: pf.Parameter(prior=prior) for name, prior in priors.items()}
        self.variables = {"y": "other"}

    def simulate(
        self, rows: Mapping[str, np.ndarray], times: np.ndarray, seeds: np.ndarray
    ) -> pf.Batch:
        columns = {name: values[:, None] for name, values in rows.items()}
        return pf.Batch({"y": self.formula(times, **columns)})


@dataclass
class Study:
    simulator: pf.Simulator
    truth: dict[str, float]
    variables: list[str]
    times: np.ndarray
    later: float
    """When the first variable is forecast."""
    survey: Callable[[np.random.Generator, np.ndarray], np.ndarray]
    options: dict[str, Any] = field(default_factory=dict)
    """For every method but least-squares."""
    survey_band: bool = False
    methods: tuple[str, ...] = tuple(METHODS)

    def true_values(self, times: np.ndarray, seed: int) -> dict[str, np.ndarray]:
        rows = {name: np.array([value]) for name, value in self.truth.items()}
        batch = self.simulator.simulate(rows, times, np.array([seed]))
        return {name: batch.values[name][0] for name in self.variables}


STUDIES = {
    "line": Study(
        Formula(lambda t, a, b: a + b * t, a="uniform(-10, 10)", b="uniform(-5, 5)"),
        {"a": 2, "b": 0.5},
        ["y"],
        np.arange(10.0),
        12,
        lambda rng, true: rng.normal(true, 0.4),
        survey_band=True,
    ),
    "sir": Study(
        pf.simulator("sir"),
        {"beta": 0.45, "gamma": 0.18},
        ["I", "R"],
        np.arange(2.0, 42, 2),
        50,
        lambda rng, true: rng.normal(true, 0.01),
    ),
    "counts": Study(
        Formula(lambda t, a, r: a * np.exp(-r * t), a="uniform(0, 20)", r="uniform(0, 1)"),
        {"a": 2, "r": 0.1},
        ["y"],
        np.arange(30.0),
        35,
        lambda rng, true: rng.poisson(true),
        {"likelihood": "poisson"},
    ),
    "agents": Study(
        pf.simulator("sir", "agents", agents=2000),
        {"beta": 0.45, "gamma": 0.18},
        ["I", "R"],
        np.arange(2.0, 42, 2),
        50,
        lambda rng, true: rng.normal(true, 0.01),
        methods=("least-squares",),
    ),
}


def one_data_set(study: Study, method: str, seed: int) -> dict[str, bool]:
    """Whether each interval holds what it should, and whether the fit warned that it may not."""
    rng = np.random.default_rng(seed)
    true = study.true_values(study.times, seed)
    data = {name: study.survey(rng, values) for name, values in true.items()}
    options = dict(METHODS[method])
    if method != "least-squares":
        options.update(study.options)
    fit = pf.fit(
        study.simulator,
        {"time": study.times, **data},
        method=method,
        units="sizes",
        seed=seed,
        workers=1,
        **options,
    )
    table = fit.parameters.set_index("parameter")
    hits = {}
    for label, (name, value) in zip(("first", "second"), study.truth.items(), strict=True):
        hits[label] = table["lower"][name] <= value <= table["upper"][name]
    variable = study.variables[0]
    future = study.true_values(np.array([study.later], float), seed)[variable]
    targets = {"forecast": future[0]}
    if study.survey_band:
        targets["survey"] = study.survey(rng, future)[0]
    for label, target in targets.items():
        bands = fit.forecast(times=[study.later], noise=label == "survey").set_index("variable")
        hits[label] = bands["lower"][variable] <= target <= bands["upper"][variable]
    return {**hits, "warned": any(DISCLAIMER in warning for warning in fit.warnings)}


def run_case(name: str, method: str, seeds: range) -> pd.DataFrame:
    rows = []
    for seed in tqdm(seeds, f"{name}, {method}", mininterval=30, leave=False):
        began = time.process_time()
        hits = one_data_set(STUDIES[name], method, seed)
        rows.append({**hits, "cpu_seconds": time.process_time() - began})
    return pd.DataFrame(rows, pd.Index(seeds, name="seed"))


def summary(folder: Path) -> pd.DataFrame:
    """Shares of hits for every stored case."""
    rows = {}
    for name in STUDIES:
        for method in METHODS:
            path = folder / f"{name}_{method}.csv"
            if path.exists():
                found = pd.read_csv(path, index_col="seed")
                seconds = found.pop("cpu_seconds").sum()
                rows[name, method] = {**found.mean(), "sets": len(found), "cpu_seconds": seconds}
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first data set's seed")
    parser.add_argument("--out", type=Path, default=Path("results/coverage"))
    parser.add_argument("--only", help="run the cases whose name holds this, such as sir_mcmc")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", pf.PeerfieldWarning)
    seeds = range(arguments.first, arguments.first + arguments.sets)
    for name, study in STUDIES.items():
        for method in study.methods:
            if (arguments.only or "") in f"{name}_{method}":
                run_case(name, method, seeds).to_csv(arguments.out / f"{name}_{method}.csv")
    table = summary(arguments.out)
    print(table.round(3).to_string(na_rep=""))
    shares = table.drop(columns=["warned", "sets", "cpu_seconds"])[table["warned"] < 1]
    too_wide = shares > MOST_COVERAGE
    # A random model's fit notes that its band is for a new run, and too wide for the observed one.
    is_random = [STUDIES[name].simulator.random for name, _ in shares.index]
    too_wide.loc[is_random, "forecast"] = False
    if ((shares < LEAST_COVERAGE) | too_wide).any(axis=None):
        raise SystemExit("Some coverage lies outside 92 to 98 %, without a warning.")


if __name__ == "__main__":
    main()
