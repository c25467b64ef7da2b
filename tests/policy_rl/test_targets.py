"""Levers that choose whom to move, against closed forms. All inputs are synthetic."""

import networkx as nx
import numpy as np
import pytest

import peerfield as pf
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import make_task
from tests.helpers import assert_frequencies, assert_mean

LEVELS = ["agents", "mesa"]
RUNS = {"agents": 500, "mesa": 60}


def star():
    """Ten people, of whom one leaf is infected."""
    graph = nx.star_graph(9)
    nx.set_node_attributes(graph, {node: "I" if node == 1 else "S" for node in graph}, "state")
    return graph


def vaccination(target="degree()", doses=1, success=1, **keys):
    """Whoever can be infected is, long before the end."""
    lever = {"from": "S", "to": "V", "cost": 1, "success": success, "target": target}
    definition = {
        "states": {"S": 9, "I": 1, "V": 0},
        "transitions": [{"from": "S", "to": "I", "rate": "50 * contacts(I)"}],
        "end": 1,
        "levers": {"vaccine": {key: value for key, value in lever.items() if value is not None}},
        "policy": {"period": 1, "income": doses, "objective": "-I"},
    }
    return pf.Model(**definition | keys)


def objectives(model, level, action, runs=None, **options):
    episodes = EpisodeBatch(make_task(model, level, **options))
    runs = runs or RUNS[level]
    episodes.reset(np.arange(runs))
    while not episodes.done:
        episodes.step(np.tile(np.array(action, float), (runs, 1)))
    return episodes.objective


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize("level", LEVELS)
def test_vaccinating_the_hub_of_a_star_stops_the_spread(level):
    def infected(model, runs=None):
        return -objectives(model, level, [1, 0], runs, network=star())

    assert (infected(vaccination(), 10) == 1).all()
    # The hub and one leaf are reached, and each vaccine takes by itself.
    chances = np.bincount([1, 9, 10], [0.6, 0.4 * 0.6, 0.4 * 0.4])
    assert_frequencies(infected(vaccination(doses=2, success=0.6)), chances)
    at_random = np.bincount([1, 9], [1 / 9, 8 / 9])
    with pytest.warns(pf.PeerfieldWarning, match="target of vaccine is the same for all"):
        assert_frequencies(infected(vaccination("S + 2")), at_random)


@pytest.mark.parametrize("level", LEVELS)
def test_a_target_sees_the_parameters_that_a_lever_has_just_set(level):
    levers = vaccination("sign * degree()", parameters={"sign": -1}).to_dict()["levers"]
    levers["advice"] = {"cost": 0, "set": {"sign": "2 * level - 1"}}
    model = vaccination(levers=levers, parameters={"sign": -1})
    assert (objectives(model, level, [1, 0, 0], 10, network=star()) == -1).all()


@pytest.mark.parametrize("level", LEVELS)
def test_the_highest_of_a_drawn_attribute_are_reached_without_a_network(level):
    model = vaccination(
        "risk",
        doses=3,
        states={"S": 10, "I": 0, "V": 0},
        attributes={"risk": "uniform(0, 1)"},
        transitions=[{"from": "S", "to": "I", "rate": "50 * (risk > 0.5)"}],
    )
    chances = [176, 210, 252, 210, 120, 45, 10, 1]  # Binomial(10, 1/2), less three.
    assert_frequencies(-objectives(model, level, [1, 0]), np.array(chances) / 1024)


def test_the_equations_reach_the_highest_of_a_drawn_attribute():
    model = vaccination(
        "risk",
        doses=3,
        success=0.5,
        states={"S": 10, "I": 0, "V": 0},
        attributes={"risk": "uniform(0, 1)"},
        transitions=[{"from": "S", "to": "I", "rate": "risk"}],
    )
    unprotected = 10 / np.e
    spared = 0.5 * 10 * (0.3 + np.exp(-1) - np.exp(-0.7))
    assert -objectives(model, "ode", [1, 0], 1) == pytest.approx(unprotected - spared, rel=1e-3)


def test_a_ready_made_level_is_given_targets_or_refuses_them():
    model = vaccination()
    keys = {key: model.to_dict()[key] for key in ("levers", "policy")}
    bare = vaccination(levers={})
    level = pf.level(bare, "agents", network=star())
    assert (objectives(level, "agents", [1, 0], 10, **keys) == -1).all()

    mixed = bare.replace(transitions=[{"from": "S", "to": "I", "rate": "share(I)"}])
    parts = {name: pf.level(mixed, "agents") for name in "ab"}
    for coupled in (
        pf.Zoom(parts, [pf.Switch("a", "b", when="I > 5")]),
        pf.RussianDoll(pf.Part("a", parts["a"], 1)),
        pf.level(mixed, "zoom"),
    ):
        with pytest.raises(pf.PeerfieldError, match="remove the `target` of vaccine"):
            make_task(coupled, until=1, **keys)
    with pytest.raises(pf.PeerfieldError, match="pair cannot hold levers with a `target`"):
        make_task(model, "pair", network="regular:4")
    with pytest.raises(pf.PeerfieldError, match=r"levers\.vaccine\.target: .* needs a network"):
        make_task(mixed, **keys)


def test_the_exact_solver_holds_a_target_only_among_people_who_are_alike():
    mixed = {"transitions": [{"from": "S", "to": "I", "rate": "2 * share(I)"}]}
    with pytest.warns(pf.PeerfieldWarning, match="the same for all"):
        constant = pf.optimal_policy(vaccination(3, **mixed))
    assert constant.value == pf.optimal_policy(vaccination(None, **mixed)).value
    with pytest.raises(pf.PeerfieldError, match="no exact solution"):
        pf.optimal_policy(vaccination("risk", attributes={"risk": "uniform(0, 1)"}, **mixed))


def test_a_target_survives_files_and_strata(tmp_path):
    model = vaccination("S * degree()")
    model.save(tmp_path / "model.toml")
    loaded = pf.load(tmp_path / "model.toml")
    assert loaded.to_dict()["levers"]["vaccine"]["to"] == "V"
    assert loaded.interventions.levers[0].score is model.interventions.levers[0].score

    lever = {"from": "S.a", "to": "V.a", "cost": 1, "target": "S * risk"}
    split = vaccination(
        doses=2,
        states={"S": 8, "I": 0, "V": 0},
        strata={"names": ["a", "b"]},
        attributes={"risk": "uniform(0, 1)"},
        transitions=[{"from": "S", "to": "I", "rate": "50 * (risk > 0.5)"}],
        levers={"vaccine": lever},
    )
    # Of four at even odds, 2 are at risk, and 6 / 16 are left so after two doses.
    assert_mean(-objectives(pf.Model(**split.to_dict()), "agents", [1, 0]), 2 + 6 / 16)


def test_a_saved_policy_and_its_baselines_keep_the_target(tmp_path):
    policy = pf.train(vaccination(), network=star(), method="schedule", episodes=200)
    pf.save(pf.evaluate(policy, 4), tmp_path)
    assert "first reaches those with the highest" in (tmp_path / "report.html").read_text()
    means = pf.evaluate(tmp_path, 20).table.set_index("policy")["mean"]
    assert means[["learned", "constant", "rule", "nothing"]].tolist() == [-1, -1, -1, -10]
