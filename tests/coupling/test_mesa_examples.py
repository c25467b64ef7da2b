"""Every example that ships with the installed Mesa, against its own seeded run."""

import importlib
import inspect
import random
from pathlib import Path

import numpy as np
import pytest

import peerfield as pf
from peerfield.agents.mesa.compat import mesa

pytestmark = pytest.mark.filterwarnings(
    "ignore::peerfield.PeerfieldWarning",
    "ignore:Random number generator not specified",
    "ignore:Mean of empty slice",  # Sugarscape's price, in a step without trade.
    "ignore:invalid value encountered in scalar divide",
)

STEPS = 6
SMALL = {
    "width": 8,
    "height": 8,
    "n": 12,
    "population_size": 12,
    "initial_population": 40,
    "initial_sheep": 30,
    "initial_wolves": 5,
    "grass_regrowth_time": 3,
    "citizen_vision": 1,
    "cop_vision": 1,
    "legitimacy": 0.3,
    "num_nodes": 30,
}
MAP_SIZED = {"SugarscapeG1mt"}  # Its grid must be as large as its map of sugar.


def examples():
    root = Path(mesa.__file__).parent
    found = {}
    for path in sorted(root.glob("examples/**/model.py")):
        name = ".".join(("mesa", *path.relative_to(root).with_suffix("").parts))
        for value in vars(importlib.import_module(name)).values():
            if (
                inspect.isclass(value)
                and value.__module__ == name
                and issubclass(value, mesa.Model)
            ):
                found[value.__name__] = value
    return found


EXAMPLES = examples()


def scenario_class(example):
    members = vars(inspect.getmodule(example)).items()
    return next((one for name, one in members if name.endswith("Scenario") and name[:-8]), None)


def small(example):
    names = {*inspect.signature(example).parameters, *dir(scenario_class(example))}
    if example.__name__ in MAP_SIZED:
        names -= {"width", "height"}
    return {name: value for name, value in SMALL.items() if name in names}


def own_run(example, values, seed, steps):
    """As Mesa's documentation runs it. Yields the model at the start and after each step."""
    arguments = inspect.signature(example).parameters
    keywords = {name: value for name, value in values.items() if name in arguments}
    if "scenario" in arguments:
        fields = {name: value for name, value in values.items() if name not in arguments}
        keywords["scenario"] = scenario_class(example)(**fields, rng=seed)
    else:
        keywords["seed" if "seed" in arguments else "rng"] = seed
    if "simulator" in arguments:
        from mesa.experimental.devs import ABMSimulator

        keywords["simulator"] = ABMSimulator()
    random.seed(seed)  # VirusOnNetwork draws its network from this.
    world = example(**keywords)
    yield world
    for _ in range(steps):
        if "simulator" in arguments:
            keywords["simulator"].run_for(1)
        elif world.running:
            world.step()
        yield world


def fingerprint(world):
    """Every number that an agent holds, for the examples that report little."""
    return [
        {name: value for name, value in vars(agent).items() if isinstance(value, int | float)}
        for agent in world.agents
    ]


def test_the_listing_finds_all_that_mesa_exports():
    assert set(EXAMPLES) >= set(importlib.import_module("mesa.examples").__all__)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_the_numbers_of_its_own_run(name):
    example = EXAMPLES[name]
    values = small(example)
    level = pf.MesaLevel(example, values)
    batch = level.simulate({}, np.arange(STEPS + 1.0), np.array([7]))
    assert not batch.failures
    for step, world in enumerate(own_run(example, values, 7, STEPS)):
        collected = world.datacollector.model_vars if hasattr(world, "datacollector") else {}
        for variable, runs in batch.values.items():
            if variable == "agents":
                assert runs[0, step] == len(world.agents)
            elif variable not in collected:
                assert runs[0, step] == getattr(world, variable)
            elif collected[variable]:
                np.testing.assert_equal(runs[0, step], collected[variable][-1])
    assert fingerprint(level.world) == fingerprint(world)
    for variable, series in collected.items():
        assert len(level.world.datacollector.model_vars[variable]) == len(series)


@pytest.mark.parametrize(
    ("name", "parameter", "truth", "variable", "fixed"),
    [
        ("Schelling", "homophily", 0.3, "pct_happy", {"width": 8, "height": 8}),
        (
            "VirusOnNetwork",
            "virus_spread_chance",
            0.2,
            "Infected",
            {"num_nodes": 60, "avg_node_degree": 5, "initial_outbreak_size": 15},
        ),
    ],
)
def test_fit_recovers_a_parameter(name, parameter, truth, variable, fixed):
    example = EXAMPLES[name]
    values = {**fixed, parameter: truth}
    runs = [
        [
            world.datacollector.model_vars[variable][-1]
            for world in own_run(example, values, seed, 2)
        ]
        for seed in range(10)
    ]
    synthetic = {"time": [0, 1, 2], variable: np.mean(runs, axis=0)}
    # As far as any run at the true value lies from the data.
    tolerance = np.linalg.norm(runs - synthetic[variable], axis=1).max()
    level = pf.MesaLevel(example, {parameter: {"prior": "uniform(0, 1)"}}, fixed=fixed)
    fit = pf.fit(level, synthetic, method="abc-smc", particles=25, tolerances=tolerance)
    (row,) = fit.parameters.itertuples()
    assert row.lower < truth < row.upper
    assert row.upper - row.lower < 0.95 / 2  # Half of the prior's interval.
