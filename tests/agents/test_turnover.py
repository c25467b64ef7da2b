"""Births and deaths on a network keep its ties sound."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import peerfield as pf
from peerfield.agents.compiled.engine import Engine, Run
from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.data.networks.population import network
from tests.helpers import (
    FALSE_ALARM,
    assert_same_mean,
    model,
)

BOTH = pytest.mark.parametrize("level", ["agents", "mesa"])


def turnover(births, step=None):
    moves = [(None, "S", f"{births} * total"), ("S", "I", "contacts(I)"), ("I", "S", "peers(S)")]
    return model({"S": 0.8, "I": 0.2}, *moves, ("S", None, 0.2), ("I", None, 0.4), end=3, step=step)


@pytest.mark.quick
@pytest.mark.bounds
@given(
    st.integers(0, 999),
    st.booleans(),
    st.sampled_from([0, 0.3, 0.9]),
    st.sampled_from([None, 0.01]),
)
def test_ties_and_tallies_stay_consistent_through_turnover(seed, directed, births, step):
    graph = nx.gnm_random_graph(60, 120, seed=seed, directed=directed)
    nx.set_edge_attributes(graph, {tie: 0.1 * (1 + sum(tie) % 7) for tie in graph.edges}, "weight")
    engine = Engine(turnover(births, step), network(graph))
    constants = engine.code.constants({AGENTS_PER_UNIT: 60.0}, 1)[0]
    run = Run(engine, engine.new_population(len(constants), 60))
    run.begin(constants, np.array([0.8, 0.2]), 60, seed)
    run.record(np.array([3.0]), np.zeros((1, 7)))
    population, infected_seen, arcs = run.population, {}, set()
    living = np.flatnonzero(population.state[: population.scalars["places"][0]] < 2)
    for person in living:
        for end in range(population.place[person]["first"], population.place[person]["last"]):
            if (viewer := population.neighbour[end]) != person:
                assert (viewer, person) not in arcs
                assert population.mate[population.mate[end]] == end
                assert population.owner[population.mate[end]] == viewer
                arcs.add((viewer, person))
                infected_seen[viewer] = (
                    infected_seen.get(viewer, 0) + population.weight[end] * population.state[person]
                )
    assert arcs
    assert {viewer for viewer, _ in arcs} <= set(living)
    assert population.tallies[living, 0].tolist() == [
        infected_seen.get(person, 0) for person in living
    ]
    assert (
        np.bincount(population.state[living], minlength=2).tolist()
        == population.counts[:2].tolist()
    )


@pytest.mark.quick
@pytest.mark.bounds
@BOTH
@pytest.mark.parametrize(("births", "deaths"), [(0.5, 0.5), (0.4, 0), (0, 0.4)])
@pytest.mark.parametrize("directed", [False, True])
def test_turnover_does_not_wear_the_degree_down(level, births, deaths, directed):
    graph = nx.random_regular_graph(4, 300, seed=1)
    moves = [
        (None, "A", f"{births} * total"),
        ("A", None, deaths),
        ("A", "Odd", "contacts(A, Odd) != 4"),
    ]
    result = pf.run(
        model({"A": 1, "Odd": 0}, *moves, end=3),
        level,
        network=graph.to_directed() if directed else graph,
    )
    assert result["A"][0, -1] != 1
    assert result["Odd"][0, -1] == 0


@pytest.mark.parametrize("directed", [False, True])
def test_both_levels_agree_under_turnover(directed):
    graph = nx.gnm_random_graph(40, 70, seed=3, directed=directed)
    compiled, readable = (
        pf.run(turnover(0.3), level, network=graph, replicates=runs, workers=1)["I"]
        for level, runs in (("agents", 3000), ("mesa", 200))
    )
    assert_same_mean(compiled, readable)
    assert stats.levene(compiled[:, -1], readable[:, -1]).pvalue > FALSE_ALARM
