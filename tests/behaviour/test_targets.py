"""Whom levers with a `target` reach in planned behaviour. All inputs are synthetic."""

import copy
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import peerfield as pf
from peerfield.behaviour.agents import CompiledPopulations
from peerfield.behaviour.mesa_agents import MesaPopulations
from peerfield.data.networks.timetable import Timetable
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import make_task
from tests.helpers import assert_frequencies, assert_mean

LEVELS = ["agents", "mesa"]
STAR = nx.star_graph(9)


def synthetic(target, adopted=0, **keys):
    """Whoever is taught adopts at their next meeting, and nobody else does."""
    teach = {"raises": ["skill"], "cost": 1} | ({} if target is None else {"target": target})
    definition = {
        "states": {"waiting": 10 - adopted, "adopted": adopted},
        "parameters": {"teach_share": 0.3, "teach_level": 1},
        "step": 1,
        "end": 1,
        "behaviour": {
            "contacts": 3,
            "meeting": 1,
            "convergence": 0,
            "confidence": 2,
            "threshold": 0.4,
            "attitude_weight": 0,
            "norm_weight": 0,
            "control_weight": 1,
            "topics": {"topic": {}},
            "constraints": {"skill": {"skill": 0, "weight": 1}},
        },
        "levers": {"teach": teach},
        "policy": {"period": 1, "income": 3, "objective": "adopted"},
    }
    return pf.Model(**definition | keys)


def after_a_step(level, model, seed, network=None, size=10):
    """Who has adopted, and who looks to whom."""
    engine = CompiledPopulations if level == "agents" else MesaPopulations
    populations = engine(model, size, network)
    populations.reset(np.array([seed]), {})
    populations.advance(1)
    if level == "agents":
        agents = populations.agents
        sources = np.repeat(np.arange(size), np.diff(agents.offsets))
        return agents.adopted[0], nx.DiGraph(zip(sources, agents.contacts[0], strict=True))
    people = populations.community.people
    graph = nx.DiGraph({people.index(u): [people.index(v) for v, _ in u.contacts] for u in people})
    return np.array([person.adopted for person in people]), graph


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    ("target", "measure"),
    [
        ("in_degree()", lambda graph: graph.in_degree),
        ("degree() == 6", lambda graph: {u: degree == 6 for u, degree in graph.degree}),
        ("pagerank()", lambda graph: nx.pagerank(graph, tol=1e-12, max_iter=1000)),
    ],
    ids=["in_degree", "degree", "pagerank"],
)
def test_the_highest_on_the_models_own_contacts_are_reached(level, target, measure):
    model = synthetic(target)
    for seed in range(3):
        adopted, graph = after_a_step(level, model, seed, size=20)
        measured = measure(graph)
        scores = np.array([measured[person] for person in range(20)], float)
        assert adopted.sum() == 6
        assert scores[adopted].min() >= scores[~adopted].max() - 1e-6


@pytest.mark.bounds
@pytest.mark.parametrize("level", LEVELS)
def test_the_hub_is_always_reached_and_equals_at_random(level):
    model = synthetic("degree()")
    star = pf.Network.from_networkx(STAR)
    adopted = np.array([after_a_step(level, model, seed, star)[0] for seed in range(100)])
    assert (adopted.sum(axis=1) == 3).all()
    assert_mean(adopted, [1] + [2 / 9] * 9)


@pytest.mark.parametrize("level", LEVELS)
def test_a_table_gives_the_scores_beside_the_models_own_contacts(level):
    ages = np.array([3.0, 9, 1, 8, 2, 7, 0, 4, 5, 6])
    table = replace(pf.Network.from_ties(10, [], []), mixed=True, attributes={"age": ages})
    adopted, _ = after_a_step(level, synthetic("age + in_degree() / 100"), 0, table)
    assert adopted.tolist() == (ages >= 7).tolist()


@pytest.mark.parametrize("level", LEVELS)
def test_a_states_name_reaches_its_people_first(level):
    def final(target, adopted):
        result = pf.run(synthetic(target, adopted), level, replicates=10, times=[1])
        assert (result["spent"] == 3).all()
        return result["adopted"][:, 0]

    assert (final("waiting", 6) == 9).all()
    assert (final("adopted", 2) == 3).all()


@pytest.mark.parametrize("level", LEVELS)
def test_a_drawn_attribute_stays_with_its_person(level):
    model = synthetic("zeal", attributes={"zeal": "normal(0, 1)"}, end=4)
    assert (pf.run(model, level, replicates=5, times=[4])["adopted"] == 3).all()
    assert_mean([after_a_step(level, model, seed)[0] for seed in range(60)], 0.3)


@pytest.mark.quick
@pytest.mark.parametrize("level", LEVELS)
def test_a_constant_target_is_no_target(level):
    plain = pf.load("water_meters").with_values(train_share=0.2, train_level=0.2)
    plain = plain.replace(step=0.05, end=2).with_values(p_interact=1)
    levers = plain.to_dict()["levers"]
    levers["train"]["target"] = 7
    with pytest.warns(pf.PeerfieldWarning, match="target of train is the same for all"):
        constant = pf.run(plain.replace(levers=levers), level, replicates=3)
    np.testing.assert_array_equal(
        constant["adopted"], pf.run(plain, level, replicates=3)["adopted"]
    )


@pytest.mark.bounds
def test_episodes_in_a_batch_are_the_runs_of_single_levels():
    levers = pf.load("water_meters").to_dict()["levers"]
    levers["train"]["target"] = "waiting * (1 + in_degree()) + zeal"
    model = pf.load("water_meters").replace(levers=levers, attributes={"zeal": "uniform(0, 2)"})
    seeds = np.array([5, 2, 5, 9])
    episodes = EpisodeBatch(make_task(model))
    episodes.reset(seeds)
    while not episodes.done:
        episodes.step(np.tile([1, 0, 0, 0.25, 0, 0], (4, 1)))
    level = pf.level(model.with_values(train_share=0.4, train_level=0.25), "agents")
    for seed, objective in zip(seeds, episodes.objective, strict=True):
        level.reset(seed)
        level.advance(2)
        twin = copy.deepcopy(level)
        twin.advance(5)
        assert twin.observe()["adopted"] / 100 == objective


@pytest.mark.parametrize("level", LEVELS)
def test_a_lever_moves_its_successes_among_the_highest(level):
    # Everyone follows the hub, and one adopting leaf is too few for the hub.
    behaviour = synthetic(None).to_dict()["behaviour"] | {"norm_weight": 1, "control_weight": 0}
    lever = {"from": "waiting", "to": "adopted", "cost": 1.5, "success": 0.5, "target": "degree()"}
    model = synthetic(None, behaviour=behaviour, levers={"pay": lever}, parameters={})
    episodes = EpisodeBatch(make_task(model, level, network=STAR))
    episodes.reset(np.arange(100))
    episodes.step(np.tile([1.0, 0], (100, 1)))
    assert_frequencies(episodes.objective, [0.25, 0.25, *[0] * 8, 0.5])


def test_the_mean_field_refuses_a_target_once_it_is_used():
    model = synthetic("waiting")
    for attempt in (
        lambda: pf.simulator(model, "ode"),
        lambda: pf.run(model.with_values(teach_share=0), "ode", parameters={"teach_share": 0.3}),
        lambda: pf.run(model, "zoom"),
        lambda: pf.PolicyEnv(model.with_values(teach_share=0), "ode"),
    ):
        with pytest.raises(pf.PeerfieldError, match="cannot hold levers with a `target`"):
            attempt()
    assert not pf.run(model.with_values(teach_share=0), "ode")["adopted"].any()


@pytest.mark.parametrize("level", LEVELS)
def test_a_target_that_cannot_rank_is_refused(level):
    for target, network, message in [
        ("age", None, r"levers.teach.target: unknown attribute 'age'"),
        ("degree()", "mixed", "needs a network"),
        ("log(-degree())", None, "NaN"),
    ]:
        with pytest.raises(pf.PeerfieldError, match=message):
            pf.run(synthetic(target), level, network=network)
    running = pf.level(synthetic("in_degree()"), level)
    running.remove({"waiting": 1})
    with pytest.raises(pf.PeerfieldError, match="once people have joined or left"):
        running.advance(1)


@pytest.mark.parametrize("level", [*LEVELS, "ode"])
def test_nothing_about_people_and_ties_is_ignored(level):
    star = pf.Network.from_networkx(STAR)
    leaves = np.arange(1, 10, dtype=np.int32)
    spells = Timetable(0 * leaves, leaves, np.zeros(9), np.ones(9), np.ones(9))
    timed = replace(star, timetable=spells)
    with pytest.raises(pf.PeerfieldError, match="ties"):
        synthetic(None, ties=[{"between": ["waiting", "adopted"], "rate": 1, "action": "drop"}])
    for keys, network, what in [
        ({"seeding": {"adopted": "degree()"}}, None, r"\[seeding\]"),
        ({"observables": {"hubs": "share(adopted, where = degree() > 1)"}}, star, "observables"),
        ({}, timed, "timed contacts"),
    ]:
        with pytest.raises(pf.PeerfieldError, match=f"planned behaviour cannot hold {what}"):
            pf.simulator(synthetic(None, **keys), level, network=network)
    with pytest.warns(pf.PeerfieldWarning, match="Nothing uses zeal"):
        pf.simulator(synthetic(None, attributes={"zeal": "uniform(0, 1)"}), level)
    with pytest.warns(pf.PeerfieldWarning, match="the layers home, work all alike"):
        layered = replace(star, layers={"home": star, "work": star})
        pf.simulator(synthetic(None), level, network=layered)
