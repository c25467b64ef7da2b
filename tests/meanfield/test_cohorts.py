"""`ode` and `sde` with personal attributes and people who have no contacts; the birth rule."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import peerfield as pf
from peerfield.core.features import FEATURES
from tests.helpers import assert_mean, model


def people(**columns):
    size = len(next(iter(columns.values())))
    return pf.read_network(nodes=pd.DataFrame({"id": range(size), **columns}))


TWO_PACES = people(pace=np.repeat([0.1, 2.0], [3000, 1000]))
DECAY = model({"A": 1, "B": 0}, ("A", "B", "pace"), attributes={"pace": 0}, end=2)


def survivors(t, slow=0.75, fast=0.25):
    return slow * np.exp(-0.1 * t) + fast * np.exp(-2 * t)


def cascade(deviation, size, **keys):
    thresholds = stats.norm.ppf((np.arange(size) + 0.5) / size, 0.25, deviation)
    riot = model(
        {"S": 1, "A": 0}, ("S", "A", "share(A) >= theta"), attributes={"theta": 0}, end=200, **keys
    )
    return pf.simulator(riot, network=people(theta=thresholds)), thresholds


@pytest.mark.parametrize(
    ("deviation", "size", "keys"),
    [
        *[(deviation, 5000, {"step": 1}) for deviation in (0.1, 0.12, 0.13)],
        (0.12, 12_000, {"step": 1}),
        (0.12, 500, {}),
    ],
)
def test_granovetters_thresholds(deviation, size, keys):
    simulator, thresholds = cascade(deviation, size, **keys)
    share = 0.0
    for _ in range(200):
        share = np.mean(thresholds <= share)
    merged = size > 10_000
    widest_class = np.pi / 2 / 10_000
    found = pf.run(simulator, times=[200])["A"][0, 0]
    assert found == pytest.approx(share, abs=2 * widest_class if merged else 1e-6)
    assert any("merges nearby values of theta" in text for text in simulator.cautions) == merged


@pytest.mark.quick
@pytest.mark.bounds
def test_classes_decay_at_their_own_rates_in_every_row():
    scaled = model(
        {"A": 1, "B": 0},
        ("A", "B", "k * pace * (t > 0.5)"),
        attributes={"pace": 0},
        parameters={"k": 1},
        observables={"gone": "moved(A, B)"},
    )
    k = np.linspace(0.1, 2, 70)
    result = pf.run(scaled, network=TWO_PACES, parameters={"k": k}, times=[1, 3])
    exact = survivors(k[:, None] * (result.times - 0.5))
    assert result["A"] == pytest.approx(exact, rel=1e-6)
    assert result["gone"] == pytest.approx(1 - exact, rel=1e-6)


def test_a_table_gives_each_class_its_own_initial_states():
    table = people(pace=[0.1, 2, 2, 2], state=list("AABB"))
    result = pf.run(DECAY, network=table)
    assert result["A"][0] == pytest.approx(survivors(result.times, 0.25, 0.25))


def test_people_with_no_contacts_stay_apart():
    graph = nx.cycle_graph(6)
    graph.add_nodes_from(range(6, 10))
    result = pf.run(model({"S": 0.9, "A": 0.1}, ("S", "A", "peers(A)")), network=graph)
    assert result["A"][0] == pytest.approx(0.04 + 0.6 / (1 + 9 * np.exp(-result.times)))


@pytest.mark.bounds
def test_a_personal_threshold_on_contacts():
    nodes = pd.DataFrame({"id": range(10), "need": [1] * 3 + [2] * 7})
    ring = pf.read_network(nx.cycle_graph(10), nodes=nodes)
    rule = model({"S": 0.9, "A": 0.1}, ("S", "A", "contacts(A) >= need"), attributes={"need": 0})
    result = pf.run(rule, network=ring)
    exact = integrate.odeint(
        lambda s, t: -s * stats.binom.sf([0, 1], 2, 1 - s.sum()), [0.27, 0.63], result.times
    )
    assert result["S"][0] == pytest.approx(exact.sum(axis=1), abs=1e-6)


@pytest.mark.bounds
@pytest.mark.parametrize("step", [None, 0.25])
@pytest.mark.parametrize("births", ["0.1", "1.5", "if(t < 2, 0, 0.8)"])
def test_newcomers_take_over_leavers_attributes(births, step):
    turnover = model(
        {"A": 1}, ("A", None, "pace"), (None, "A", births), attributes={"pace": 0}, step=step
    )
    options = {"network": TWO_PACES, "times": [1, 3, 5]}
    agents = pf.run(turnover, "agents", replicates=20, **options)["A"]
    assert_mean(agents, pf.run(turnover, **options)["A"][0])


def test_newcomers_who_replace_nobody_are_in_no_group():
    homes = pd.DataFrame({"person": range(4), "kind": "home", "group": "h"})
    growing = model(
        {"S": 1, "Z": 0}, ("S", "Z", "peers(S, Z, group = home)"), (None, "S", 0.5), end=3
    )
    result = pf.run(growing, network=pf.read_network(groups=homes))
    assert result["Z"][0] == pytest.approx(1 - np.exp(-result.times))


def test_a_running_level_moves_removes_and_adds_by_class():
    level = pf.level(DECAY, network=TWO_PACES)
    level.advance(1)
    left = np.array([3000, 1000]) * np.exp([-0.1, -2])
    gone = np.array([3000, 1000]) - left
    level.move("B", "A", gone.sum() / 4)
    level.remove({"B": gone.sum() / 2})
    level.add(pf.People({"A": gone.sum() / 2 + 400}))
    level.advance(2)
    assert level.counts()["A"] == pytest.approx(survivors(1, *(left + 0.75 * gone + [300, 100])))


def test_a_level_that_takes_over_is_told_who_is_where():
    # Half of the slow have moved, the fast have left, and 100 fast people have come since.
    states = np.repeat([0, 1, 2, 0], [1500, 1500, 1000, 100])
    paces = np.repeat([0.1, 2.0], [3000, 1100])
    level = pf.level(DECAY, network=TWO_PACES)
    memory = {"people": lambda: (states, {"pace": paces})}
    level.take_over(1, pf.People({"A": 1600, "B": 1500}), memory)
    level.add(pf.People({"A": 50}))
    level.advance(2)
    assert level.counts()["A"] == pytest.approx(survivors(1, 1500, 150))


def test_classes_follow_the_model_through_a_copy():
    plain = pf.simulator(model({"A": 1, "B": 0}, ("A", "B", 1)), network=TWO_PACES)
    other = pickle.loads(pickle.dumps(plain.with_model(DECAY)))
    assert pf.run(other, times=[2])["A"][0, 0] == pytest.approx(survivors(2))


@pytest.mark.bounds
@pytest.mark.parametrize(
    ("rate", "step", "message"), [("1 - pace", None, "is negative"), ("pace", 1, "add up to 2")]
)
def test_a_bad_rate_in_one_class_is_not_averaged_away(rate, step, message):
    bad = model({"A": 1, "B": 0}, ("A", "B", rate), attributes={"pace": 0}, step=step)
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.run(bad, network=TWO_PACES)


@pytest.mark.bounds
def test_sde_has_the_binomial_moments_of_each_class():
    result = pf.run(DECAY, "sde", network=TWO_PACES, replicates=1000, times=[1, 2])
    chances = np.exp(-np.outer(result.times, [0.1, 2]))
    mean = survivors(result.times)
    assert_mean(result["A"], mean)
    assert_mean((result["A"] - mean) ** 2, chances * (1 - chances) @ [3000, 1000] / 4000**2, 0)


def two_degrees(size):
    ends = np.repeat(np.arange(size), np.where(np.arange(size) % 5, 1, 6))
    ends = np.random.default_rng(0).permutation(ends)
    return pf.Network.from_ties(size, ends[::2], ends[1::2])


@pytest.mark.bounds
@pytest.mark.parametrize("births", ["0.05", "0.8", "if(t < 1.5, 0, 0.5)"])
def test_newcomers_take_over_leavers_ties(births):
    # Everyone leaves in proportion to their degree, for which both closures are exact.
    turnover = model({"A": 1}, ("A", None, "0.2 * contacts(A)"), (None, "A", births))
    options = {"network": two_degrees(4000), "times": [1, 3, 5]}
    agents = pf.run(turnover, "agents", replicates=20, **options)["A"]
    for level in ("pair", "degree"):
        assert_mean(agents, pf.run(turnover, level, **options)["A"][0])


def test_pair_gives_the_ties_of_those_removed_to_those_added():
    leaving = model({"A": 1, "B": 0}, ("A", "B", "k * contacts(A, B)"), parameters={"k": 0.3})
    network = two_degrees(1000)
    level = pf.level(leaving, "pair", network=network)
    level.advance(1)
    level.add(pf.People({"A": level.remove({"B": level.counts()["B"]}).total}))
    level.advance(2)
    assert level.counts()["A"] == pytest.approx(np.exp(-0.3 * network.degrees).sum())


@pytest.mark.parametrize("level", ["ode", "sde", "pair", "degree"])
def test_each_level_declares_every_feature_and_says_what_it_approximates(level):
    simulator = pf.simulator("sir", level, network="ws:4:0.1", agents=200)
    assert (simulator.name, set(simulator.support)) == (level, set(FEATURES))
    assert [text for text in simulator.cautions if "approximates a network" in text]
    random = pf.simulator("sir", level, network="regular:4", agents=5000)
    assert bool(random.cautions) == (level in ("ode", "sde"))
