"""`ContagionModel` as a Mesa model that users extend."""

import copy
import gc
import multiprocessing
import pickle
import weakref

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import peerfield as pf
from peerfield.agents.mesa.compat import mesa
from tests.helpers import assert_frequencies, model


@pytest.mark.quick
def test_it_is_a_mesa_model_with_one_agent_a_person():
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda n: f"member {n}")
    world = pf.ContagionModel(pf.load("bass").replace(end=6), network=graph, seed=1)
    world.run_model()
    table = world.datacollector.get_model_vars_dataframe()
    assert isinstance(world, mesa.Model)
    assert {person.label for person in world.agents} == set(graph)
    assert table["time"].tolist() == list(range(7))
    assert (
        table["adopted"].iloc[-1] == sum(person.state == "adopted" for person in world.agents) > 0
    )
    assert all({other.label for other in p.neighbours} == set(graph[p.label]) for p in world.agents)


def test_subclasses_can_extend_people_and_steps():
    class Diarist(pf.Person):
        adopted_at = None

        def on_transition(self, transition):
            self.adopted_at = self.model.now

    class Ban(pf.ContagionModel):
        person_class = Diarist

        def step(self):
            if self.now == 5:
                self.set_parameters(p=0, q=0)
            super().step()

    world = Ban("bass", agents=400)
    world.run_model()
    times = [person.adopted_at for person in world.agents if person.state == "adopted"]
    assert len(times) > 50
    assert 4.5 < max(times) < 5


def test_a_scaled_rate_stays_exact():
    decay, survivors = model({"A": 5, "B": 0}, ("A", "B", 0.1, "quit"), end=2), []
    for seed in range(400):
        world = pf.ContagionModel(decay, seed=seed)
        world.step()
        world.agents.do("scale_rate", "quit", 9)
        world.step()
        survivors.append(world.counts["A"])
    assert_frequencies(np.array(survivors), stats.binom.pmf(range(6), 5, np.exp(-1)))


@pytest.mark.quick
def test_people_can_be_moved_added_and_removed():
    world = pf.ContagionModel(
        model({"S": 1, "I": 0}, ("S", "I", "50 * contacts(I)")), agents=30, network="regular:4"
    )
    world.step()
    assert world.counts == {"S": 30, "I": 0}
    next(iter(world.agents)).remove()
    world.add_person("S").state = "I"
    world.step()
    assert world.counts == {"S": 0, "I": 30}
    assert {degree for _, degree in world.graph.degree} == {4}


def test_a_finished_model_is_freed():
    reference = weakref.ref(pf.ContagionModel("sir", agents=10))
    gc.collect()
    assert reference() is None


def batch(settings, **options):
    settings = {"model": "sir", "agents": 300, "I0": 0.2, **settings}
    rows = mesa.batch_run(
        pf.ContagionModel,
        settings,
        max_steps=8,
        data_collection_period=1,
        display_progress=False,
        **options,
    )
    runs = pd.DataFrame(rows).sort_values(["RunId", "Step"]).groupby("RunId")
    return [tuple(run["I"]) for _, run in runs]


@pytest.mark.filterwarnings("ignore:The `iterations` keyword")
def test_batch_run_differs_between_iterations_and_repeats_when_seeded():
    start_method = multiprocessing.get_start_method(allow_none=True)
    try:
        assert len(set(batch({}, iterations=3))) == 3
        seeded = batch({"rng": [1, 2, 3]})
        assert len(set(seeded)) == 3
        assert batch({"rng": [1, 2, 3]}, number_processes=2) == seeded
    finally:  # Mesa's `batch_run` may set it for the whole process.
        multiprocessing.set_start_method(start_method, force=True)


def test_an_unseeded_run_can_be_repeated_from_its_seed():
    first = pf.ContagionModel("sir", agents=100, network="er:4")
    again = pf.ContagionModel("sir", agents=100, network="er:4", rng=first.seed)
    assert history(first) == history(again)
    with pytest.raises(pf.PeerfieldError, match="either seed or rng"):
        pf.ContagionModel("sir", seed=1, rng=1)
    with pytest.raises(pf.PeerfieldError, match="Did you mean 'beta'"):
        pf.ContagionModel("sir", betta=1)


def history(world):
    for _ in range(2):
        world.step()
    people = [(p.unique_id, p.state, [o.unique_id for o in p.neighbours]) for p in world.agents]
    return world.steps, world.datacollector.model_vars, people


def chain_of_groups(size):
    """Synthetic: each home overlaps the next through a workplace."""
    rows = [(person, "home", person // 2, "member") for person in range(size)]
    rows += [(person, "work", (person + 1) // 2, "member") for person in range(size)]
    return pf.read_network(groups=pd.DataFrame(rows, columns=["person", "kind", "group", "role"]))


@pytest.mark.parametrize(
    ("size", "network", "rate"),
    [
        (100, None, "share(I)"),
        (2000, "er:4", "0.1 * peers(I)"),
        (1000, chain_of_groups, "0.1 * (peers(I, group = home) + peers(I, group = work))"),
    ],
)
def test_a_copy_or_a_pickle_goes_on_as_the_original(size, network, rate):
    turnover = model({"S": 0.8, "I": 0.2}, ("S", "I", rate), ("I", None, 0.05), (None, "S", 0.01))
    network = network(size) if callable(network) else network
    world = pf.ContagionModel(turnover, agents=size, network=network, seed=1)
    world.step()
    copies = [copy.deepcopy(world), pickle.loads(pickle.dumps(world))]
    expected = history(world)
    assert all(history(other) == expected for other in copies)


@pytest.mark.parametrize("network", [None, "regular:4"])
def test_people_made_in_mesas_way_are_counted_and_move(network):
    decay = model({"A": 0, "B": 20}, ("A", "B", 50))
    world = pf.ContagionModel(decay, network=network, seed=1)
    world.step()
    made = [*pf.Person.create_agents(world, 5, "A"), pf.Person(world, "A")]
    assert world.counts == {"A": 6, "B": 20}
    assert all(len(person.neighbours) == (4 if network else 0) for person in made)
    world.step()
    assert world.counts == {"A": 0, "B": 26}
