"""The forest of who influenced whom, from synthetic logs and runs."""

from dataclasses import replace

import networkx as nx
import pandas as pd
import pytest

import peerfield as pf
from tests.helpers import model

STATES = {"S": 0.8, "I": 0.2, "R": 0}
SIRS = model(
    STATES, ("S", "I", "0.1 + 0.6 * peers(I)"), ("I", "R", 0.5), ("R", "I", "0.3 * peers(I)"),
    ("I", "S", 0.3),
)  # fmt: skip


def told(*rows):
    events = pd.DataFrame(rows, columns=["time", "person", "from", "to", "source"])
    return replace(pf.run(SIRS), events=events.assign(replicate=0))


def test_each_adoption_has_its_own_node_and_a_seed_is_a_root():
    forest = told(
        (1, "b", "S", "I", "a"),
        (2, "a", "I", "S", None),
        (3, "a", "S", "I", "b"),
        (4, "c", "S", "I", "a"),
        (5, "d", "S", "I", None),
    ).influence_tree()
    assert list(nx.topological_sort(forest.subgraph(set(forest) - {("d", 0)}))) == [
        ("a", 0), ("b", 0), ("a", 1), ("c", 0)
    ]  # fmt: skip
    assert forest.nodes["a", 0] == {"person": "a", "time": 0, "transition": None}
    assert forest.nodes["d", 0] == {"person": "d", "time": 5, "transition": "S -> I"}
    assert forest.number_of_edges() == 3


def test_a_source_who_recovers_in_the_same_step_still_counts_as_before():
    rows = [(1, "a", "S", "I", None), (2, "a", "I", "S", None), (2, "b", "S", "I", "a")]
    assert list(told(*rows).influence_tree().edges) == [(("a", 0), ("b", 0))]


def test_a_relapse_that_is_not_chosen_does_not_pass_for_the_first_adoption():
    result = told(
        (1, "b", "S", "I", "a"),
        (2, "b", "I", "R", None),
        (3, "b", "R", "I", "a"),
        (4, "c", "S", "I", "b"),
    )
    first = {(("a", 0), ("b", 0)), (("b", 1), ("c", 0))}
    assert set(result.influence_tree(transition="S->I").edges) == first
    assert set(result.influence_tree().edges) == {*first, (("a", 0), ("b", 1))}
    assert result.peer_shares()["transition"].tolist() == ["S -> I", "R -> I"]
    with pytest.raises(pf.PeerfieldError, match="unknown transition 'S -> R'"):
        result.influence_tree(transition="S -> R")
    with pytest.raises(pf.PeerfieldError, match="no replicate 1"):
        result.influence_tree(1)
    with pytest.raises(pf.PeerfieldError, match="no event log"):
        pf.run(SIRS).peer_shares()


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("keys", [{}, {"strata": {"names": ["x", "y"]}}])
def test_every_source_hangs_on_their_latest_adoption(step, keys):
    result = pf.run(SIRS.replace(step=step, **keys), "agents", agents=40, events=True)
    forest = result.influence_tree(transition=["S -> I", "R -> I"])
    assert nx.is_branching(forest)
    assert forest.number_of_edges() == result.events["source"].count() > 10
    adoptions = result.events[result.events["to"].str.startswith("I")]
    for source, adopter in forest.edges:
        is_earlier = adoptions["time"] < forest.nodes[adopter]["time"]
        times = adoptions["time"][is_earlier & (adoptions["person"] == source[0])]
        assert forest.nodes[source]["time"] == max(times, default=0)


def test_a_vast_forest_is_drawn_in_part_and_says_so(monkeypatch):
    monkeypatch.setattr("peerfield.figures.influence.MOST_DRAWN", 10)
    (axes,) = pf.run("bass", "agents", agents=30, events=True).plot_influence().axes
    assert axes.get_title("left").endswith("the first 10")
    assert sum(len(marks.get_offsets()) for marks in axes.collections[1:]) == 10
