"""Who is named as the cause of a transition, for rates of many forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from peerfield.support import limits
from tests.agents.test_changing_ties import logs
from tests.helpers import assert_frequencies, model

RUNS = {"agents": 3000, "mesa": 120}
NONE = 5  # The position of "no source" among the chances.


def star(weights=None):
    """Person 0 looks to two in A, one in B and one in its own state, who never moves."""
    ties = pf.Network.from_ties(5, [0] * 4, [1, 2, 3, 4], weights, directed=True)
    free = np.array([1.0, 0, 0, 0, 0])
    return replace(ties, states=np.array(list("SAABS")), attributes={"free": free})


def sources_of_the_hub(rate, level, network, **keys):
    states = {"S": 2, "A": 2, "B": 1, "D": 0}
    definition = model(states, ("S", "D", f"free * ({rate})"), attributes={"free": 0}, **keys)
    _, events = logs(definition, level, network, RUNS[level], 200.0)
    assert all(len(log) == 1 for log in events)
    return np.array([log["source"][0] for log in events]) % (NONE + 1)


@pytest.mark.parametrize(
    ("rate", "weights", "parts"),
    [
        ("0.5 + 2 * contacts(A) + contacts(B)", [1, 3, 2, 1], [0, 2, 6, 2, 0, 0.5]),
        ("contacts(A) + contacts(B) >= 2", None, [0, 1, 1, 1, 0, 0]),
        ("1 - peers(S)", None, [0, 1, 1, 1, 0, 0]),
        ("contacts(S, B)", None, [0, 0, 0, 1, 1, 0]),
        ("(0.5 + peers(A)) * (1 - 2 * peers(B))", None, [0, 1, 1, 0, 0, 2]),
        ("share(A) + peers(B)", None, [0, 0, 0, 0.25, 0, 0.4]),
        # Of the six orders of the three, the B completes a pair in four.
        ("contacts(A) >= 1 and contacts(B) >= 1", None, [0, 1, 1, 4, 0, 0]),
    ],
)
@pytest.mark.parametrize("level", RUNS)
def test_sources_have_their_part_in_the_rate(level, rate, weights, parts):
    sources = sources_of_the_hub(rate, level, star(weights))
    assert_frequencies(sources, np.array(parts) / sum(parts))


@pytest.mark.parametrize("step", [None, 0.25])
@pytest.mark.parametrize("level", RUNS)
@pytest.mark.bounds
def test_in_a_mixed_population_with_groups(level, step):
    people = pd.DataFrame({"id": range(5), "state": list("SAABS"), "free": [1, 0, 0, 0, 0]})
    groups = pd.DataFrame(
        {"person": [0, 1, 3], "kind": "club", "group": "x", "role": ["m", "m", "coach"]}
    )
    network = pf.read_network(None, nodes=people, groups=groups)
    rate = "0.1 + A / total + 0.3 * contacts(A, B, group = club, role = coach)"
    sources = sources_of_the_hub(rate, level, network, step=step)
    assert_frequencies(sources, np.array([0, 0.2, 0.2, 0.3, 0, 0.1]) / 0.8)


TURNOVER = [
    ("S", "I", "0.02 + 0.9 * peers(I)"),
    ("I", "S", 0.2),
    ("I", None, 0.2),
    (None, "S", "0.15 * total"),
]


@pytest.mark.parametrize("network", [None, "er:4"])
@pytest.mark.parametrize("step", [None, 0.5])
@pytest.mark.parametrize(("level", "agents"), [("agents", 1500), ("mesa", 40)])
@pytest.mark.bounds
def test_the_log_retells_the_run(level, agents, step, network):
    definition = model({"S": 1, "I": 0}, *TURNOVER, step=step)
    simulator = pf.simulator(definition, level, agents=agents, network=network)
    times = np.array([6.0, 12.0])
    batch = simulator.logging_events().simulate({}, times, np.array([3]))
    plain = simulator.simulate({}, times, np.array([3]))
    assert np.array_equal(batch.values["I"], plain.values["I"])

    state = dict.fromkeys(range(agents), "S")
    before = {}
    last_time = None
    newcomer = agents
    for time, person, move, source in batch.events[0].tolist():
        if step is None:
            before = state
        elif time != last_time:
            before = dict(state)
        last_time = time
        old, new, _ = TURNOVER[move]
        assert state.get(person) == old
        assert source == -1 or (move == 0 and before[source] == "I")
        if old is None:
            assert person == newcomer
            newcomer += 1
        state[person] = new
    assert (batch.events[0]["source"] >= agents).any()
    assert list(state.values()).count("I") == round(batch.values["I"][0, -1] * agents)


def test_identical_strata_leave_the_part_of_peers_as_it_is():
    sir = model({"S": 0.6, "I": 0.4}, ("S", "I", "0.2 + 0.5 * peers(I)"), step=1)
    split = sir.replace(strata={"names": ["a", "b"], "contacts": [[0.5, 0.5], [0.5, 0.5]]})
    simulator = pf.simulator(split, "agents", agents=10_000).logging_events()
    log = simulator.simulate({}, np.array([1.0]), np.array([0])).events[0]
    assert_frequencies(log["source"] >= 0, [0.5, 0.5])


@pytest.mark.parametrize("level", RUNS)
def test_a_log_over_the_limit_fails_its_run(level, monkeypatch):
    monkeypatch.setattr(limits, "LOGGED_EVENTS", 10)
    simulator = pf.simulator("bass", level, agents=50).logging_events()
    batch = simulator.simulate({}, np.array([simulator.model.end]), np.array([0]))
    assert "limit of 10 rows" in batch.failures[0]
