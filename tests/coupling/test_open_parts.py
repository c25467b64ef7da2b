"""How the parts of a `RussianDoll` hear of each other, and how often."""

import warnings

import pytest

import peerfield as pf
from tests.helpers import assert_mean, model

SIR = ("S", "I", "0.6 * peers(I)"), ("I", "R", 0.2)


SIS = model(
    {"S": "1 - i0", "I": "i0"},
    ("S", "I", "0.6 * peers(I)"),
    ("I", "S", 0.2),
    parameters={"i0": 0.1},
    time_unit="year",
)


def town_in_land(town):
    land = pf.Part("land", pf.level(SIS, agents=100_000), 0.25, [pf.Part("town", town, 0.25)])
    result = pf.run(pf.RussianDoll(land), until=10, replicates=10)
    return (result["town.I"] / result["town.total"])[:, -1]


@pytest.mark.parametrize("inner", ["zoom", "doll"])
def test_a_coupled_part_is_open_to_its_parent(inner):
    healthy = SIS.with_values(i0=0)
    town = pf.level(healthy, "zoom", agents=1000)
    if inner == "doll":
        street = pf.Part("street", pf.level(healthy, "agents", agents=400), 0.25)
        town = pf.RussianDoll(pf.Part("rest", pf.level(healthy, agents=1000), 0.25, [street]))
    assert_mean(town_in_land(town), town_in_land(pf.level(healthy, agents=1000))[0])


def test_a_part_that_cannot_be_opened_is_warned_of():
    closed = pf.FunctionLevel(lambda t, y, p: {"S": 0, "I": 0}, {"S": 10, "I": 0}, time_unit="year")
    with pytest.warns(pf.PeerfieldWarning, match="town has no input `outside`"):
        town_in_land(closed)


def identical_parts(definition, step, order="top-down"):
    parts = [pf.Part(name, pf.level(definition, agents=3000), step) for name in "ab"]
    return pf.RussianDoll(
        pf.Part("n", pf.level(definition, agents=10_000), step, parts), order=order
    )


@pytest.mark.parametrize("order", ["top-down", "bottom-up"])
@pytest.mark.parametrize("step", [1, 0.25])
def test_a_doll_of_identical_parts_is_the_flat_difference_equation(step, order):
    flat = model({"S": 0.999, "I": 0.001, "R": 0}, *SIR, end=40, step=1)
    result = pf.run(identical_parts(flat, step, order), until=40)
    assert result.share("I") == pytest.approx(pf.run(flat)["I"], rel=1e-9)


def test_a_doll_whose_steps_are_too_long_says_so():
    flat = model({"S": 0.999, "I": 0.001, "R": 0}, *SIR, end=40)
    with pytest.warns(pf.PeerfieldWarning, match="steps are too long"):
        pf.run(identical_parts(flat, 2), until=40)
    with pytest.warns(pf.PeerfieldWarning, match="hears of the others only every 2"):
        identical_parts(flat.replace(step=1), 2)
    with warnings.catch_warnings(action="error"):
        result = pf.run(identical_parts(flat, 0.1), until=40)
    assert result.share("I") == pytest.approx(pf.run(flat)["I"], abs=1e-3)
