"""Policies on subgroups, waiting times, drawn attributes and ties that change. All synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from peerfield.data.networks.timetable import Timetable
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import make_task
from tests.helpers import assert_frequencies, assert_mean

LEVELS = ["agents", "mesa"]
RUNS = {"agents": 1000, "mesa": 60, "ode": 2}


def steered(states, transitions, sets, policy, **keys):
    """The lever costs its level, and the action [m, 1 - m] buys the level m."""
    return pf.Model(
        **{"end": 1, **keys},
        states=states,
        transitions=transitions,
        levers={"lever": {"cost": "level", "set": sets}},
        policy={"period": 1, "income": 1, **policy},
    )


def started(model, level, runs=None, **options):
    episodes = EpisodeBatch(make_task(model, level, **options))
    return episodes, episodes.reset(np.arange(runs or RUNS[level]))


def played(model, level, levels, **options):
    episodes, _ = started(model, level, **options)
    for strength in levels:
        share = strength / episodes.budget.balance
        episodes.step(np.column_stack([share, 1 - share]))
    assert episodes.done
    return episodes.objective


def surveyed_town(observe, survey):
    """Of 20 people, 5 are women, of whom 3 have adopted. So have 3 men."""
    women = np.arange(20) < 5
    states = np.where(np.isin(np.arange(20), [0, 1, 2, 5, 6, 7]), "A", "S")
    table = replace(
        pf.Network.from_ties(20, [], []), mixed=True, states=states, attributes={"f": 1.0 * women}
    )
    observables = {
        "women": "share(A, where = f)",
        "all_women": "subgroup(total, where = f)",
        "adopting_women": "subgroup(A, where = f)",
        "adopting_men": "subgroup(A, where = not f)",
        "recent": "moved(S, A, over = 1) * women",
    }
    model = steered(
        {"S": 14, "A": 6},
        [{"from": "S", "to": "A", "rate": "p * f"}],
        {"p": "level"},
        {"objective": "2 * women", "observe": observe, "survey": survey},
        parameters={"p": 0},
        attributes={"f": 0},
        observables=observables,
    )
    return model, table


@pytest.mark.parametrize("level", LEVELS)
def test_an_objective_and_a_reading_of_a_subgroup(level):
    model, table = surveyed_town(["women", "adopting_men"], None)
    assert np.allclose(started(model, level, 2, network=table)[1], [1, 3 / 5, 3 / 20, 1])
    assert_mean(played(model, level, [0.5], network=table), 2 - 2 * 0.4 * np.exp(-0.5))


@pytest.mark.quick
@pytest.mark.parametrize("level", LEVELS)
def test_a_subgroups_share_comes_from_its_part_of_the_sample(level):
    model, table = surveyed_town(["women", "all_women", "adopting_women", "adopting_men", "A"], 8)
    share, *parts = started(model, level, network=table)[1][:, 1:6].T
    women, adopting_women, adopting_men, adopting = np.rint(8 * np.array(parts))
    np.testing.assert_array_equal(adopting_women + adopting_men, adopting)
    np.testing.assert_allclose(share, adopting_women / np.maximum(women, 1))
    assert_frequencies(women, stats.hypergeom(20, 5, 8).pmf(range(6)))
    assert_frequencies(adopting_women, stats.hypergeom(20, 3, 8).pmf(range(4)))


def test_what_cannot_be_seen_of_subgroups_is_refused():
    with pytest.raises(pf.PeerfieldError, match="both `over` and `where`"):
        surveyed_town(["recent"], None)
    model, table = surveyed_town(["women"], 8)
    many = {f"group{index}": f"share(A, where = f > {index / 10})" for index in range(7)}
    policy = {"objective": "A", "observe": list(many), "survey": 8}
    with pytest.raises(pf.PeerfieldError, match="at most 6 different `where` conditions"):
        pf.PolicyEnv(model.replace(observables=many, policy=policy), network=table)


@pytest.mark.parametrize("level", LEVELS)
def test_a_lever_shifts_a_drawn_attribute_for_rates_and_subgroups(level):
    model = steered(
        {"S": 20, "A": 0},
        [{"from": "S", "to": "A", "rate": "50 * (zeal > 1)"}],
        {"mean": "level"},
        {"objective": "share(A)", "running": "keen"},
        parameters={"mean": 0},
        attributes={"zeal": "normal(mean, 1)"},
        observables={"keen": "subgroup(total, where = zeal > 1) / 20"},
        end=2,
    )
    # People keep their ranks, so the weaker second period finds nobody new.
    first, second = stats.norm.sf([0.2, 0.7])
    assert_mean(played(model, level, [0.8, 0.3]), 2 * first + second)


@pytest.mark.parametrize("level", [*LEVELS, "ode"])
def test_a_lever_cannot_set_what_no_distribution_has(level):
    model = steered(
        {"S": 20, "A": 0},
        [{"from": "S", "to": "A", "rate": "zeal > 1"}],
        {"sd": "1 - 2 * level"},
        {"objective": "A"},
        parameters={"sd": 1},
        attributes={"zeal": "normal(0, sd)"},
    )
    with pytest.raises(pf.PeerfieldError, match="sd >= 0"):
        played(model, level, [0.9])


@pytest.mark.parametrize("level", LEVELS)
def test_waits_run_on_between_periods_and_begin_when_a_lever_moves_someone(level):
    model = pf.Model(
        states={"S": 10, "V": 0, "R": 0},
        transitions=[{"from": "V", "to": "R", "after": "gamma(3, 0.5)"}],
        end=3,
        levers={"vaccine": {"from": "S", "to": "V", "cost": 0.5}},
        policy={"period": 1, "income": 1, "objective": "R"},
    )
    assert_mean(played(model, level, [1, 1, 1]), 2 * stats.gamma(3, 0, 0.5).cdf([3, 2, 1]).sum())
    with pytest.raises(pf.PeerfieldError, match="no exact solution: with `after`"):
        pf.optimal_policy(model)


def couples():
    """Five pairs, each with one infected."""
    network = pf.Network.from_ties(10, range(5), range(5, 10))
    return replace(network, states=np.array(["I"] * 5 + ["S"] * 5))


def infection(rate, sets, **keys):
    moves = [{"from": "S", "to": "I", "rate": rate}]
    return steered({"S": 5, "I": 5}, moves, sets, {"objective": "S"}, end=2, **keys)


@pytest.mark.parametrize("level", LEVELS)
def test_a_lever_sets_the_rate_at_which_ties_are_dropped(level):
    rule = {"between": ["S", "I"], "rate": "w", "action": "drop"}
    model = infection("contacts(I)", {"w": "2 * level"}, parameters={"w": 0}, ties=[rule])
    caught_later = (1 - np.exp(-3)) / 3
    assert_mean(played(model, level, [0, 1], network=couples()), 5 / np.e * (1 - caught_later))


@pytest.mark.parametrize("level", LEVELS)
def test_a_lever_closes_one_layer_whose_contacts_are_timed(level, tmp_path):
    home = couples()
    pairs = np.arange(5, dtype=np.int32)
    spells = Timetable(pairs, pairs + 5, np.full(5, 0.5), np.full(5, 1.25), np.ones(5))
    layers = {"home": replace(home, states=None)}
    layers["work"] = replace(layers["home"], timetable=spells)
    network = replace(home, weights=np.full(10, 2.0), layers=layers)
    rate = "0.1 * contacts(I, layer = home) + b * contacts(I, layer = work)"
    model = infection(rate, {"b": "1 - level"}, parameters={"b": 1})
    exposure = 0.1 * 2 + 0.5 * 0.8 + 0.25 * 0.4
    assert_mean(played(model, level, [0.2, 0.6], network=network), 5 * np.exp(-exposure))
