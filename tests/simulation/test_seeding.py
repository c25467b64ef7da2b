"""The search for seeds, on small synthetic networks."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from tests.helpers import margin, model

CHANCE = 0.6
# Two hubs that share their audience, and a lesser one apart: degree takes the first two.
GRAPH = nx.Graph(["ab", "ac", "ad", "ae", "bc", "bd", "fg", "fh"])
CASCADE = model(
    {"S": 7, "I": 1, "R": 0},
    ("S", "I", f"1 - {1 - CHANCE}^contacts(I)"),
    ("I", "R", 1),
    step=1,
    end=8,
)
AIM = {"state": "I", "maximise": "R", "network": GRAPH}


@cache
def outcomes_of_the_ties():
    """Kempe, Kleinberg and Tardos: a cascade reaches those joined to a seed by live ties."""
    found = []
    for live in product([False, True], repeat=len(GRAPH.edges)):
        graph = nx.create_empty_copy(GRAPH)
        graph.add_edges_from(tie for tie, is_live in zip(GRAPH.edges, live, strict=True) if is_live)
        chance = np.where(live, CHANCE, 1 - CHANCE).prod()
        found.append((chance, list(nx.connected_components(graph))))
    return found


def exact_spread(seeds):
    return sum(
        chance * sum(len(part) for part in parts if part & set(seeds))
        for chance, parts in outcomes_of_the_ties()
    )


def test_the_picks_are_the_best_by_brute_force_and_every_mean_is_exact():
    table = pf.best_seeds(CASCADE, 2, replicates=1000, **AIM).table
    pairs = {pair: exact_spread(pair) for pair in combinations(GRAPH, 2)}
    first, second = table["person"]
    # The two hubs differ by less than the runs can tell.
    assert exact_spread([first, second]) > max(pairs.values()) - margin(1) * table["value_se"][1]
    assert second in "fgh"
    values = [exact_spread(first), exact_spread([first, second])]
    expected = {
        "value": values,
        "gain": np.diff(values, prepend=0),
        "by_degree": [exact_spread("a"), exact_spread("ab")],
        "at_random": [np.mean([exact_spread(one) for one in GRAPH]), np.mean([*pairs.values()])],
    }
    for name, exact in expected.items():
        assert (abs(table[name] - exact) < margin(8) * table[f"{name}_se"]).all(), name


def test_workers_change_nothing(monkeypatch):
    whole = pf.best_seeds(CASCADE, 2, replicates=12, workers=1, **AIM).table
    monkeypatch.setattr("peerfield.simulation.seeding.greedy._PERSONS_A_TASK", 90)
    with ThreadPoolExecutor(2) as executor:
        for workers in (2, executor):
            found = pf.best_seeds(CASCADE, 2, replicates=12, workers=workers, **AIM)
            pd.testing.assert_frame_equal(found.table, whole)


SURE = model({"S": 4, "I": 1, "V": 0}, ("S", "I", "contacts(I) > 0"), step=1, end=8)


@pytest.mark.filterwarnings("ignore:.*no guarantee")
def test_minimising_keeps_the_states_of_a_table_and_hands_them_on():
    path = nx.path_graph("abcde")
    network = pf.read_network(path, nodes=pd.DataFrame({"person": ["a"], "state": "I"}))
    found = pf.best_seeds(
        SURE, 1, state="V", minimise="I", network=network, candidates=list("cde"), replicates=2
    )
    assert found.table.loc[0, ["person", "gain", "value"]].tolist() == ["c", -3, 2]
    again = pf.run(SURE, "agents", network=pf.read_network(path, nodes=found.people))
    assert again["I"][0, -1] == 2


@pytest.mark.filterwarnings("ignore:.*no guarantee")
@pytest.mark.parametrize(("seeding", "infected"), [({}, 4 / 5), ({"I": "-degree()"}, 1)])
def test_the_others_are_dealt_as_the_model_says(seeding, infected):
    found = pf.best_seeds(
        SURE.replace(seeding=seeding),
        1,
        state="V",
        minimise="I",
        network=nx.star_graph(4),
        replicates=100,
    )
    (row,) = found.table.to_dict("records")
    assert row["person"] == "0"
    assert abs(row["value"] - infected) <= margin(1) * row["value_se"] + 1e-9
    assert "deals people to I" in found.findings[1]


def test_drawn_attributes_and_subgroups_are_as_in_a_run():
    keen = model(
        {"S": 3, "I": 0},
        ("S", "I", "keen * contacts(I)"),
        attributes={"keen": "bernoulli(0.3)"},
        observables={"won": "subgroup(I, where = keen)"},
        end=1,
    )
    found = pf.best_seeds(
        keen, 1, state="I", maximise="won", network=nx.path_graph(3), candidates=1, replicates=300
    )
    (row,) = found.table.to_dict("records")
    assert abs(row["value"] - 0.3 * (1 + 2 * (1 - np.exp(-1)))) < margin(1) * row["value_se"]


def test_thresholds_and_picks_made_blind_are_warned_of():
    complex_one = model({"S": 1, "I": 0}, ("S", "I", "contacts(I) >= 2"))
    with pytest.warns(pf.PeerfieldWarning) as caught:
        pf.best_seeds(complex_one, 1, state="I", maximise="I", network=GRAPH, replicates=2)
    guarantee, blind = (str(one.message) for one in caught)
    assert "no guarantee" in guarantee
    assert "alike at pick 1" in blind


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"minimise": "R"}, "give one variable"),
        ({"maximise": "r"}, "unknown variable"),
        ({"state": "X"}, "unknown state"),
        ({"state": "S", "model": CASCADE.with_values(I=0)}, "everyone starts in S"),
        ({"count": 9}, "only 8 people"),
        ({"candidates": ["z"]}, "unknown person 'z'"),
        ({"network": None}, "needs people"),
        ({"level": "mesa"}, "only at the level agents"),
        ({"at": -1}, "after the model's start"),
        ({"model": "water_meters"}, "planned behaviour"),
        ({"model": CASCADE.replace(strata={"names": ["x", "y"]})}, "strata"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.best_seeds(**{"model": CASCADE, "count": 1, **AIM, **changes})


def test_the_command_writes_seeds_that_run_takes_and_repeats(cli, write, tmp_path):
    write("ties.csv", "from,to\n" + "".join(f"{one},{other}\n" for one, other in GRAPH.edges))
    CASCADE.save(tmp_path / "m.toml")
    common = ["m.toml", "--network", "ties.csv", "--level", "agents"]
    aim = ["--count", 1, "--state", "I", "--maximise", "R", "--among", "e,f", "--replicates", 9]
    assert "not chosen starts in S" in cli("seeds", *common, *aim, "--out", "s").output
    saved = pf.load_results("s")
    assert saved.repeat().people.values.tolist() == saved.tables["seeds"].values.tolist()
    assert "own states" in cli("run", *common, "--nodes", "s/seeds.csv").output


def test_the_five_of_highest_degree_reach_65_households_of_the_village(real_file):
    cascade = model(
        {"S": 177, "I": 5, "R": 0}, ("S", "I", "1 - 0.9^contacts(I)"), ("I", "R", 1), step=1, end=40
    )
    village = real_file("village1_adjacency.csv")
    seeded = cascade.replace(seeding={"I": "degree()"})
    reached = pf.run(seeded, "agents", network=village, replicates=1000, times=[40])["R"]
    assert abs(reached.mean() - 65.0) < margin(1) * np.sqrt(reached.var() / 1000 + 0.2**2)


def test_a_label_that_was_escaped_for_spreadsheets_is_read_back(tmp_path):
    graph = nx.relabel_nodes(nx.star_graph(3), {0: "@hub"})
    spread = model({"S": 1, "I": 0}, ("S", "I", "contacts(I)"), end=0.5)
    found = pf.best_seeds(spread, 1, state="I", maximise="I", network=graph, replicates=200)
    pf.save(found, tmp_path / "seeds")
    assert "'@hub" in (tmp_path / "seeds" / "seeds.csv").read_text()
    network = pf.read_network(graph, nodes=tmp_path / "seeds" / "seeds.csv")
    assert (network.size, network.states[0]) == (4, "I")


def test_the_table_of_seeds_gives_back_the_people_of_a_table(tmp_path):
    people = pd.DataFrame({"person": [f"p{i}" for i in range(12)], "keen": np.linspace(0, 1, 12)})
    spread = model(
        {"S": 1, "I": 0}, ("S", "I", "keen * contacts(I)"), attributes={"keen": 0}, end=1
    )
    network = pf.read_network("ba:1", nodes=people, seed=3)
    found = pf.best_seeds(spread, 1, state="I", maximise="I", network=network, replicates=50)
    pf.save(found, tmp_path / "seeds")
    again = pf.read_network("ba:1", nodes=tmp_path / "seeds" / "seeds.csv", seed=3)
    assert nx.utils.graphs_equal(again.to_networkx(), network.to_networkx())
    assert again.attributes["keen"] == pytest.approx(network.attributes["keen"])
    assert [again.labels[i] for i in np.flatnonzero(again.states == "I")] == [
        *found.table["person"]
    ]
