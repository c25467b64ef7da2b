"""Exact values against closed forms, scipy and played episodes. All models are synthetic."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import peerfield as pf
from peerfield.policy_rl.episode_batch import EpisodeBatch, play, schedule_player
from peerfield.policy_rl.exact.schedules import schedule_value
from peerfield.policy_rl.exact.scope import NoExactSolution
from peerfield.policy_rl.exact.solver import solve
from peerfield.policy_rl.policy_task import make_task
from tests.helpers import assert_mean, model

SLOW = {"cost": "level", "set": {"beta": "beta * (1 - 0.9 * level)"}}
CURE = {"cost": 0.25, "from": "I", "to": "S", "success": 0.7}
BUDGET = {"income": 0.25, "initial_budget": 0.5, "objective": "share(S)"}


def habit(*more, levers=None, policy=BUDGET, states=None, push="0.05", end=3, **keys):
    return model(
        states or {"S": 6, "I": 2},
        ("S", "I", f"{push} + beta * peers(I)"),
        ("I", "S", "0.3"),
        *more,
        end=end,
        parameters={"beta": 1.2},
        levers=levers or {"slow": SLOW},
        policy=policy,
        **keys,
    )


KINDS = {
    "set": habit(),
    "move": habit(levers={"cure": CURE}),
    "both, with a short last period": habit(levers={"cure": CURE, "slow": SLOW}, end=2.5),
    "two moves from one state": habit(
        levers={"cure": CURE, "nudge": {**CURE, "cost": 0.1, "success": "0.5 * share(S)"}}
    ),
    "a move with a level": habit(
        levers={"cure": {**CURE, "cost": "0.1 + 0.4 * level^2", "success": "level"}}
    ),
    "no income, running, priced": habit(
        levers={"slow": {**SLOW, "cost": "level^2"}, "cure": CURE},
        policy={"running": "-I - beta * t", "objective": "beta", "cost_weight": 2},
    ),
    "cost by state and time": habit(
        levers={"slow": {**SLOW, "cost": "level * I / (2 + t)"}},
        policy={**BUDGET, "income_every": 2},
    ),
    "discrete, with deaths": habit(("I", None, "0.2 * t"), step=0.4, end=2.4),
    "a pulse": habit(push="100 * (1.2 < t < 1.21)"),
    "shares and strata": habit(
        states={"S": 0.75, "I": 0.25}, strata={"names": ["a", "b"], "contacts": [[1, 0.2], [0, 1]]}
    ),
}


def objectives(episodes, player, count=600):
    return play(episodes, player, np.arange(count))[-1]["objective"]


@pytest.mark.parametrize("kind", KINDS)
def test_values_are_those_of_played_episodes(kind):
    task = make_task(KINDS[kind], agents=8)
    episodes = EpisodeBatch(task)
    best = solve(task, steps=2)
    assert_mean(objectives(episodes, best.player(episodes)), best.value)
    schedule = np.random.default_rng(0).uniform(size=(task.periods, task.action_size))
    assert_mean(objectives(episodes, schedule_player(schedule)), schedule_value(task, schedule))
    assert best.value > schedule_value(task, task.idle_action)


def test_it_plays_on_mesa():
    task = make_task(KINDS["move"], "mesa")
    episodes = EpisodeBatch(task)
    best = solve(task)
    assert_mean(objectives(episodes, best.player(episodes), 100), best.value)


@pytest.mark.parametrize(
    ("formula", "push"),
    [
        ("0.05", lambda t: 0.05),
        ("0.5 + 0.5 * sin(5 * t)", lambda t: 0.5 + 0.5 * np.sin(5 * t)),
        ("mod(t, 0.7) + abs(t - 2.5)", lambda t: t % 0.7 + abs(t - 2.5)),
    ],
)
def test_the_master_equation_is_that_of_scipy(formula, push):
    users = np.arange(9)

    def change(t, chances):
        up = (8 - users) * (push(t) + 1.2 * users / 8) * chances
        down = 0.3 * users * chances
        return np.roll(up, 1) + np.roll(down, -1) - up - down

    end = solve_ivp(change, (0, 3), np.eye(9)[2], rtol=1e-11, atol=1e-12).y[:, -1]
    task = make_task(habit(push=formula, policy={"income": 0, "objective": "I"}))
    assert schedule_value(task, task.idle_action) == pytest.approx(end @ users, abs=1e-5)
    assert solve(task, steps=1).value == pytest.approx(end @ users, abs=1e-5)


def test_feedback_stops_paying_once_it_has_worked():
    """Three tries at one person: 1 - 0.5^3 succeed, after 1 + 0.5 + 0.25 tries on average."""
    one = model(
        {"S": 0, "I": 1},
        ("S", "I", "0"),
        end=3,
        levers={"cure": {**CURE, "cost": 1, "success": 0.5}},
        policy={"income": 1, "objective": "S", "cost_weight": 0.1},
    )
    best = pf.optimal_policy(one, agents=1)
    assert best.value == pytest.approx(0.875 - 0.175)
    assert best.table(2).cure_spent.to_dict() == {(0, 1, 1): 1, (1, 0, 1): 0}


@pytest.mark.parametrize("seed", range(4))
def test_more_steps_or_money_never_hurt(seed):
    income, price = np.random.default_rng(seed).uniform(0.3, 1, 2)

    def value(income, steps):
        levers = {"slow": {**SLOW, "cost": f"{price} * level^1.5"}}
        policy = {"income": income, "objective": "share(S)"}
        return pf.optimal_policy(habit(levers=levers, policy=policy), steps=steps).value

    assert value(income, 2) <= value(income, 4) + 1e-9
    assert value(income, 4) <= value(1.5 * income, 4) + 1e-9


def test_flare_up_has_its_known_values():
    task = make_task("flare_up")
    assert schedule_value(task, task.idle_action) == pytest.approx(0.5338, abs=5e-5)
    assert solve(task).value == pytest.approx(0.7812, abs=5e-5)


TOTAL = {"observables": {"ever": "moved(S, I)"}, "policy": {"objective": "-ever"}}


@pytest.mark.parametrize(
    ("given", "options", "reason"),
    [
        (habit(), {"network": "regular:2"}, "network"),
        (habit(), {"level": "ode"}, "agents and mesa"),
        (habit(), {"draws": {"beta": [1, 2]}}, "draws"),
        (habit(), {"agents": 10**9}, "fewer agents"),
        (habit(), {"agents": 10**5}, "operations"),
        (habit((None, "S", "1")), {}, "births"),
        (habit(**TOTAL), {}, "running total"),
        (habit(push="(t > I)"), {}, "jumps"),
        (habit(policy={"objective": "S / I"}), {}, "not finite"),
        (habit(policy={**BUDGET, "cost_weight": "beta"}), {}, "cost_weight"),
        (habit(levers={"slow": {**SLOW, "cost": "1 - level"}}), {}, "must rise"),
        ("water_meters", {}, "head counts"),
    ],
)
def test_refusals_say_why(given, options, reason):
    task = make_task(given, **options)
    with pytest.raises(NoExactSolution, match=reason):
        solve(task)


@pytest.mark.parametrize(
    "lever",
    [
        {"cost": "LEVEL", "set": {"beta": "beta * exp(-3 * LEVEL)"}},
        {"cost": "LEVEL^2", "set": {"beta": "beta * exp(-3 * LEVEL)"}},
        {"cost": "LEVEL", "from": "I", "to": "S", "success": "min(LEVEL, 1)"},
    ],
)
def test_the_optimum_does_not_depend_on_the_unit_of_a_level(lever):
    def solved(level):
        levers = {"it": json.loads(json.dumps(lever).replace("LEVEL", level))}
        policy = {"income": 0, "initial_budget": 1, "objective": "share(S)"}
        return pf.optimal_policy(habit(levers=levers, policy=policy, end=2), steps=4)

    plain, dear = solved("level"), solved("(30 * level)")
    assert dear.value == pytest.approx(plain.value, abs=1e-6)
    assert 30 * dear.table(1)["it_level"].max() == pytest.approx(plain.table(1)["it_level"].max())
