"""Drawn attributes, seeding, subgroups and targets among agents."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from tests.helpers import assert_frequencies, assert_mean, model

AGENTS = {"agents": 20_000, "mesa": 600}


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("normal(a, 0.5)", stats.norm(2, 0.5)),
        ("uniform(-a, max(a, 3))", stats.uniform(-2, 5)),
        ("lognormal(0.1, 1 / a)", stats.lognorm(0.5, scale=np.exp(0.1))),
        ("beta(a, 5)", stats.beta(2, 5)),
        ("gamma(a, 3)", stats.gamma(2, scale=3)),
        ("exponential(rate = a)", stats.expon(scale=0.5)),
        ("loguniform(1, 10 * a)", stats.loguniform(1, 20)),
        ("weibull(a, 3)", stats.weibull_min(2, scale=3)),
    ],
)
@pytest.mark.parametrize("level", AGENTS)
def test_attributes_have_their_distribution_in_rates_and_in_subgroups(level, text, distribution):
    low, high = distribution.ppf([0.2, 0.7])
    definition = model(
        {"S": 1, "A": 0},
        ("S", "A", f"x < {high}"),
        step=1,
        attributes={"x": text},
        parameters={"a": 7},
        observables={
            "low": f"subgroup(total, where = x < {low})",
            "all": f"share(A, where = x < {low})",
        },
    )
    result = pf.run(definition, level, agents=AGENTS[level], until=1, parameters={"a": 2})
    assert result["all"][0].tolist() == [0, 1]
    assert (result.scales["low"], result.scales["all"]) == ("size", "share")
    shares = np.diff([0, result["low"][0, 1], result["A"][0, 1], 1])
    assert_frequencies(
        np.repeat(range(3), np.rint(shares * AGENTS[level]).astype(int)), [0.2, 0.5, 0.3]
    )


@pytest.mark.parametrize(("sd", "end"), [(0.10, 0.0077), (0.12, 0.0402), (0.13, 1)])
def test_granovetter(sd, end):
    thresholds = {"theta": f"normal(0.25, {sd})"}
    riot = model({"S": 1, "A": 0}, ("S", "A", "peers(A) >= theta"), attributes=thresholds)
    result = pf.run(riot, "agents", agents=100_000, replicates=8, times=[300])
    assert_mean(result["A"][:, 0], end, slack=5e-5)  # The figures have four decimals.


@pytest.mark.parametrize("network", [None, "regular:2"])
@pytest.mark.parametrize("level", AGENTS)
def test_newcomers_draw_afresh(level, network):
    """If they took over from the frail who left, the frail would never become fewer."""
    definition = model(
        {"S": 1},
        ("S", None, "frail * (1 + 0.001 * peers(S)) / 1.001"),
        (None, "S", 0.3),
        attributes={"frail": "bernoulli(0.3)"},
        observables={"frail_ones": "subgroup(S, where = frail)"},
    )
    result = pf.run(definition, level, agents=100, network=network, replicates=12, times=[0, 2])
    assert_mean(result["frail_ones"], [0.3, 0.09 + 0.21 * np.exp(-2)])


@pytest.mark.parametrize("level", AGENTS)
def test_attributes_follow_their_parameters_and_go_along_with_people(level):
    definition = model(
        {"S": 1, "A": 0},
        ("S", "A", "x > 5"),
        attributes={"x": "uniform(mu, mu + 1)"},
        parameters={"mu": 0},
        observables={"upper": "subgroup(total, where = x > mu + 0.5)"},
    )
    here, there = (pf.level(definition, name, agents=50) for name in (level, "agents"))
    here.reset(1)
    there.reset(2)
    upper = here.observe()["upper"]
    there.remove({"S": 50})
    there.add(here.remove({"S": 50}))
    here.add(there.remove({"S": 50}))
    here.advance(1)
    assert here.observe() == {"S": 1, "A": 0, "upper": upper}
    here.set_inputs({"mu": 4.5})
    here.advance(100)
    assert here.observe()["A"] == pytest.approx(upper)


def seeded(**keys):
    observables = {
        f"{state}{degree}": f"subgroup({state}, where = degree() == {degree})"
        for state in "IR"
        for degree in (1, 2, 3)
    }
    return model({"S": 3, "R": 1, "I": 2}, ("I", "R", 1), observables=observables, **keys)


@pytest.mark.parametrize("strata", [None, {"names": ["a", "b"]}])
@pytest.mark.parametrize("level", AGENTS)
def test_states_take_the_highest_scores_in_turn(level, strata):
    tree = nx.Graph([(0, 1), (0, 2), (0, 3), (1, 4), (2, 5)])
    definition = seeded(seeding={"I": "degree()", "R": "-degree()"}, strata=strata)
    result = pf.run(definition, level, network=tree, replicates=60, times=[0])
    found = {name: set(result[name][:, 0]) for name in ("I1", "I2", "I3", "R1")}
    assert found == {"I1": {0}, "I2": {1}, "I3": {1}, "R1": {1}}
    if strata:
        assert_frequencies(result["I3.a"][:, 0], [0.5, 0.5])


@pytest.mark.parametrize("level", AGENTS)
def test_a_target_is_reached_first_and_moved_at_random(level):
    tree = nx.Graph([(0, 1), (0, 2), (0, 3), (1, 4), (2, 5)])
    lever = {"from": "S", "to": "R", "cost": 1, "target": "degree()"}
    definition = seeded(levers={"reach": lever}).with_values(S=6, I=0, R=0)
    running = pf.level(definition, level, network=tree)
    degrees = []
    for seed in range(90):
        running.reset(seed)
        running.move_targeted("S", "R", 1, 3, definition.interventions.levers[0].score)
        degrees.append(sum(degree * running.observe()[f"R{degree}"] for degree in (1, 2, 3)))
    assert_frequencies(degrees, [0, 0, 2 / 3, 1 / 3])


@pytest.mark.bounds
def test_copies_run_as_single_levels_do():
    definition = pf.Model(
        states={"S": 0.9, "I": 0.1},
        parameters={"s": 0.5},
        attributes={"x": "gamma(2, s)"},
        seeding={"I": "x"},
        transitions=[
            pf.Transition("S", "I", "x * peers(I)"),
            pf.Transition("I", "S", after="gamma(2, s)"),
        ],
        ties=[{"between": ["S", "I"], "rate": "s", "action": "rewire"}],
        observables={"high": "share(I, where = x > 1)"},
        levers={"cure": {"from": "I", "to": "S", "cost": 1, "target": "degree() + x"}},
    )
    score = definition.interventions.levers[0].score
    single = pf.level(definition, "agents", agents=200, network="er:4")
    copies = single.copies_at_once(True, 1)
    scales = np.array([0.6, 0.8, 1.0])
    copies.reset(np.arange(3), {}, None)
    copies.move_targeted("I", "S", np.full(3, 4.0), np.full(3, 6.0), score)
    copies.advance(1, {})
    copies.advance(3, {"s": scales})
    for row, scale in enumerate(scales):
        single.reset(row)
        single.move_targeted("I", "S", 4, 6, score)
        single.advance(1)
        single.set_inputs({"s": scale})
        single.advance(3)
        assert single.observe() == {name: values[row] for name, values in copies.observe().items()}


@pytest.mark.parametrize("level", AGENTS)
def test_arguments_without_a_meaning_are_refused(level):
    definition = model(
        {"S": 1, "A": 0},
        ("S", "A", "x > 0"),
        attributes={"x": "normal(0, sd)"},
        parameters={"sd": 1},
    )
    simulator = pf.simulator(definition, level, agents=5)
    batch = simulator.simulate({"sd": np.array([1.0, -1.0])}, np.array([1.0]), np.arange(2))
    assert list(batch.failures) == [1]
    running = simulator.level()
    running.reset()
    with pytest.raises(pf.PeerfieldError, match="sd >= 0 in x"):
        running.set_inputs({"sd": -1})
