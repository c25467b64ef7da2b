"""`optimal_control` against known solutions."""

import numpy as np
import pytest

import peerfield as pf
from tests.helpers import model


@pytest.mark.quick
def test_optimal_control_matches_known_solutions():
    # Maximise the integral of x - u^2 with x' = u: the best u is (1 - t) / 2.
    levers, policy = (
        {"push": {"cost": "level^2", "set": {"u": "level"}}},
        {"period": 0.1, "running": "X", "cost_weight": 1},
    )
    quadratic = model(
        {"X": 1}, (None, "X", "u"), parameters={"u": 0}, levers=levers, policy=policy, end=1
    )
    plan = pf.optimal_control(quadratic).plan
    assert plan["push_level"].to_numpy() == pytest.approx((0.95 - plan.index) / 2, abs=1e-3)
    # With a budget instead of a price, the same shape is scaled to use it up.
    plan = pf.optimal_control(
        quadratic.replace(
            policy={"period": 0.1, "running": "X", "income": 0, "initial_budget": 0.1}
        )
    ).plan
    shape = 0.95 - plan.index.to_numpy()
    assert plan["push_level"].to_numpy() == pytest.approx(
        shape * np.sqrt(1 / (shape @ shape)), abs=1e-3
    )


def test_optimal_control_beats_every_constant_on_tb_covid():
    u, v = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0, 1, 41)] * 2))
    result = pf.run("tb_covid", parameters={"u": u, "v": v}, every=4)
    constants = -np.trapezoid(result["IC"] + result["IT"], result.times) - 500 * 120 * (u**2 + v**2)
    assert pf.optimal_control("tb_covid").objective > constants.max() + 100


def masked(running, cost):
    levers = {"mask": {"cost": cost, "set": {"u": "level"}}}
    moves = ("S", "I", "0.4 * (1 - u) * peers(I)"), ("I", "S", 0.1)
    policy = {"period": 2, "running": running, "cost_weight": 1}
    return model(
        {"S": 0.9, "I": 0.1}, *moves, end=20, parameters={"u": 0}, levers=levers, policy=policy
    )


@pytest.mark.parametrize(("running", "cost"), [("-I - 2 * u^2", "1e-9 * level"), ("-I", "2 * u^2")])
def test_an_objective_or_a_cost_sees_what_a_lever_sets(running, cost):
    ours, priced = (
        pf.optimal_control(m) for m in (masked(running, cost), masked("-I", "2 * level^2"))
    )
    assert ours.objective == pytest.approx(priced.objective, rel=1e-6)
    assert 0.1 < ours.plan["mask_level"].mean() < 0.2
