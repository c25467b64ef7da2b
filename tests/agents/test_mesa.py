"""`ContagionModel` as a Mesa model that users extend."""

import gc
import weakref

import networkx as nx
import numpy as np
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
