"""Layers, timed contacts, rewiring and the event log's sources, against the master equation."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import peerfield as pf
from peerfield.data.networks.timetable import Timetable
from tests.agents.tie_chain import I, S, TieChain
from tests.helpers import assert_frequencies, assert_mean, model

RUNS = {"agents": 6000, "mesa": 350}
FIRST = (I, S, S, S)
HOME = [(0, 1), (1, 2), (0, 3)]
WORK = [(0, 2, 0.0, 0.7, 2.0), (2, 3, 0.4, 1.5, 1.0), (0, 1, 0.7, 1.1, 0.5), (0, 2, 1.1, 9.0, 1.0)]
BREAKS = (0, 0.4, 0.7, 1.1, 1.5)
END = 2.0


def network_of(directed):
    home = pf.Network.from_ties(4, *zip(*HOME, strict=True), directed=directed)
    u, v, begins, ends, weights = map(np.array, zip(*WORK, strict=True))
    timetable = Timetable(u.astype(np.int32), v.astype(np.int32), begins, ends, weights)
    work = replace(pf.Network.from_ties(4, u, v, weights), timetable=timetable)
    union = (home.matrix() + work.matrix()).tocoo()
    once = directed | (union.row < union.col)
    ties = pf.Network.from_ties(
        4, union.row[once], union.col[once], union.data[once], directed=directed
    )
    return replace(ties, layers={"home": home, "work": work}, states=np.array(list("ISSS")))


def adaptive(*rules):
    force = "0.1 + 1.5 * peers(I, layer = home) + 0.8 * contacts(I, layer = work) + 0.2*contacts(I)"
    ties = [{**rule, "layer": "home"} for rule in rules]
    return model({"S": 3, "I": 1}, ("S", "I", force), ("I", "S", 0.6), end=END, ties=ties)


def exact(directed, rules):
    def tie(a, b):
        return (a, b) if directed else (min(a, b), max(a, b))

    def arcs(home):
        return [*home] if directed else [*home, *((b, a) for a, b in home)]

    def hazards(states, home, time):
        at_work = [(a, b, w) for a, b, begins, ends, w in WORK if begins <= time < ends]
        at_work += [(b, a, w) for a, b, w in at_work]
        for person, state in enumerate(states):
            if state == I:
                yield person, S, -1, 0.6
                continue
            yield person, I, -1, 0.1
            seen = [b for a, b in arcs(home) if a == person]
            yield from ((person, I, b, 1.5 / len(seen) + 0.2) for b in seen if states[b])
            yield from ((a, I, b, w) for a, b, w in at_work if a == person and states[b])

    def rewirings(states, home):
        for rule in rules:
            first, second = ("SI".index(name) for name in rule["between"])
            fitting = [(a, b) for a, b in arcs(home) if (states[a], states[b]) == (first, second)]
            rate = rule["rate"] / (2 if first == second and not directed else 1)
            for a, b in fitting:
                if rule["action"] == "drop":
                    yield home - {tie(a, b)}, rate
                    continue
                wanted = ["SI".index(name) for name in rule.get("to", rule["between"][:1])]
                free = [c for c in range(4) if c != a and tie(a, c) not in home]
                free = [c for c in free if states[c] in wanted]
                yield from ((home - {tie(a, b)} | {tie(a, c)}, rate / len(free)) for c in free)

    return TieChain(FIRST, HOME, hazards, rewirings, BREAKS).solve(END)


def logs(definition, level, network, runs, until):
    simulator = pf.simulator(definition, level, network=network).logging_events()
    batch = simulator.simulate({}, np.array([until]), np.arange(runs))
    assert not batch.failures
    return batch, list(batch.events.values())


AVOID = {"between": ["S", "I"], "rate": 1.5, "action": "rewire"}
DROP = {"between": ["I", "I"], "rate": 0.9, "action": "drop"}
WANDER = {"between": ["S", "S"], "rate": 1.2, "action": "rewire", "to": ["S", "I"]}


@pytest.mark.parametrize("level", RUNS)
@pytest.mark.parametrize(
    ("directed", "rules"), [(False, []), (False, [AVOID, DROP, WANDER]), (True, [AVOID, WANDER])]
)
def test_states_and_sources_follow_the_master_equation(level, directed, rules):
    chances, infections = exact(directed, rules)
    batch, events = logs(adaptive(*rules), level, network_of(directed), RUNS[level], END)
    infected = np.ones(len(events), int)
    caused = np.zeros((len(events), 4, 5))
    for run, log in enumerate(events):
        infected[run] ^= np.bitwise_xor.reduce(1 << log["person"], initial=0)
        caught = log[log["move"] == 0]
        np.add.at(caused[run], (caught["person"], caught["source"]), 1)
    assert_frequencies(infected, chances)
    assert not caused[:, infections == 0].any()
    common = infections * len(events) > 20
    assert_mean(caused[:, common], infections[common])
    assert batch.values["I"][:, 0].tolist() == [int(bits).bit_count() for bits in infected]


@pytest.mark.parametrize("level", RUNS)
@pytest.mark.bounds
def test_neither_the_log_nor_pauses_nor_copying_change_a_run(level):
    definition = adaptive(AVOID, DROP)
    simulator = pf.simulator(definition, level, network=network_of(False))
    seeds = np.arange(12)
    plain = simulator.simulate({}, np.linspace(0, END, 21), seeds).values["I"]
    logged = simulator.logging_events().simulate({}, np.array([END]), seeds).values["I"]
    assert plain[:, -1].tolist() == logged[:, 0].tolist()
    running = simulator.level()
    for seed in seeds.tolist():
        running.reset(seed)
        running.advance(0.9)
        for other in (copy.deepcopy(running), pickle.loads(pickle.dumps(running))):
            other.advance(END)
            assert other.counts()["I"] == plain[seed, -1]


@pytest.mark.parametrize("level", RUNS)
def test_what_changing_ties_exclude_is_refused(level):
    ties = network_of(False)
    dying = adaptive().replace(transitions=[pf.Transition("I", None, "contacts(I)")])
    anywhere = adaptive().replace(ties=[DROP])
    for definition, network, words in [
        (dying, ties, "cannot arrive or leave"),
        (adaptive().replace(step=0.01), ties, "continuous time"),
        (anywhere, ties, "follow a timetable"),
        (adaptive(), "er:2", "has no layers"),
        (model({"S": 3, "I": 1}, ("S", "I", 1), ties=[DROP]), None, "needs a network"),
    ]:
        with pytest.raises(pf.PeerfieldError, match=words):
            pf.run(definition, level, network=network)
    running = pf.level(adaptive(), level, network=ties)
    running.reset()
    with pytest.raises(pf.PeerfieldError, match="cannot arrive or leave"):
        running.remove({"S": 1})
    with pytest.raises(pf.PeerfieldError, match="cannot arrive or leave"):
        running.add(pf.People({"S": 1}))
    assert running.counts() == {"S": 3, "I": 1}


def test_dropping_ties_gives_the_final_size_of_a_shorter_contact():
    """Ties that end at 0.2 transmit with the chance 0.6 / 1.8, so percolation gives 0.6571."""
    sir = model(
        {"S": 0.995, "I": 0.005, "R": 0},
        ("S", "I", "0.6 * contacts(I)"),
        ("I", "R", 1),
        ties=[{"between": ["S", "I"], "rate": 0.2, "action": "drop"}],
    )
    result = pf.run(sir, "agents", agents=20_000, network="regular:5", replicates=16, times=[200])
    assert_mean(result["R"][:, 0], 0.6571)
