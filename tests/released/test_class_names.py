"""Simulators and Levels keep the names of their classes.

`run(simulator)` derives its seeds from the name, and checkpoints and policies record it. So a
renamed class would change users' numbers and refuse their unfinished work.
"""

import pytest

import peerfield as pf

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")]

BUILT = [
    ("sir", "ode", "OdeSimulator", "OdeLevel"),
    ("sir", "sde", "SdeSimulator", "OdeLevel"),
    ("sir", "pair", "PairSimulator", "OdeLevel"),
    ("sir", "degree", "DegreeSimulator", "OdeLevel"),
    ("sir", "agents", "AgentSimulator", "AgentLevel"),
    ("sir", "mesa", "MesaSimulator", "ContagionLevel"),
    ("sir", "zoom", "ZoomSimulator", "Zoom"),
    ("water_meters", "ode", "PlannedSimulator", "PlannedLevel"),
    ("water_meters", "agents", "PlannedSimulator", "PlannedLevel"),
    ("water_meters", "mesa", "PlannedSimulator", "PlannedLevel"),
    ("water_meters", "zoom", "ZoomSimulator", "Zoom"),
]
PUBLIC = ["Collaboration", "FunctionLevel", "FunctionSimulator", "MesaLevel", "RussianDoll", "Zoom"]


@pytest.mark.parametrize(("model", "level", "simulator_name", "level_name"), BUILT)
def test_what_simulator_and_level_return_keeps_its_name(model, level, simulator_name, level_name):
    population = {"agents": 20, "network": "regular:4"}
    assert type(pf.simulator(model, level, **population)).__name__ == simulator_name
    assert type(pf.level(model, level, **population)).__name__ == level_name


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_class_is_no_alias_of_another_name(name):
    assert getattr(pf, name).__name__ == name


def test_the_name_is_what_a_run_records():
    assert pf.run(pf.simulator("sir")).level == "OdeSimulator"
