"""Recover one parameter of two of Mesa's examples, from synthetic data of their own runs."""

import inspect
import random
import time
from typing import NamedTuple

import mesa
import numpy as np
from mesa.examples import Schelling, VirusOnNetwork

import peerfield as pf

STEPS = 5
DATA_RUNS = 20
PARTICLES = 100


class Case(NamedTuple):
    example: type
    parameter: str
    truth: float
    variable: str
    fixed: dict[str, int]


NETWORK = {"num_nodes": 200, "avg_node_degree": 6, "initial_outbreak_size": 20}
CASES = [
    Case(Schelling, "homophily", 0.55, "pct_happy", {"width": 15, "height": 15}),
    Case(VirusOnNetwork, "virus_spread_chance", 0.15, "Infected", NETWORK),
]


def own_run(case: Case, seed: int) -> list[float]:
    """Without Peerfield."""
    values = {**case.fixed, case.parameter: case.truth}
    arguments = inspect.signature(case.example).parameters
    random.seed(seed)
    if "scenario" in arguments:
        scenario_class = type(case.example().scenario)
        world = case.example(scenario=scenario_class(**values, rng=seed))
    else:
        world = case.example(**values, **{"rng" if "rng" in arguments else "seed": seed})
    for _ in range(STEPS):
        world.step()
    return world.datacollector.model_vars[case.variable]


def main() -> None:
    print(f"Mesa {mesa.__version__}")
    for case in CASES:
        runs = np.array([own_run(case, seed) for seed in range(DATA_RUNS)])
        mean = runs.mean(axis=0)
        # As far as a typical run at the true value lies from the data.
        tolerance = float(np.median(np.linalg.norm(runs - mean, axis=1)))
        synthetic = {"time": range(STEPS + 1), case.variable: mean}
        prior = {case.parameter: {"prior": "uniform(0, 1)"}}
        level = pf.MesaLevel(case.example, prior, fixed=case.fixed)
        began = time.process_time()
        fit = pf.fit(level, synthetic, method="abc-smc", particles=PARTICLES, tolerances=tolerance)
        (row,) = fit.parameters.itertuples()
        print(
            f"{case.example.__name__}: {case.parameter} = {case.truth}, estimated as "
            f"{row.estimate:.3f} ({row.lower:.3f} to {row.upper:.3f}) in "
            f"{time.process_time() - began:.0f} CPU seconds"
        )
        if not row.lower < case.truth < row.upper:
            raise SystemExit("The interval misses the true value.")


if __name__ == "__main__":
    main()
