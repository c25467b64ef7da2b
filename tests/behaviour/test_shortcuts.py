"""The compiled agents' shortcuts leave every seeded number as it is without them."""

import numpy as np
import pytest

import peerfield as pf
from peerfield.behaviour.agents import CompiledPopulations
from peerfield.behaviour.people_kernels import followers_of

pytestmark = [pytest.mark.quick, pytest.mark.bounds]

SEEDS = np.array([7, 3, 7, 7, 3, 11, 7])
TRAINING = {"train_share": 0.2, "train_level": 0.3}


def synthetic_model(**keys):
    """Support goes to a skill, which is capped either way, and runs out."""
    model = pf.load("water_meters").with_values(threshold_mean=0.5, aid=0.6, yearly_budget=7)
    own = model.to_dict()
    levers = {**own["levers"], "aid": {"supports": ["technical"], "cost": "level"}}
    return model.replace(behaviour={**own["behaviour"], **keys}, levers=levers)


def played(model, seeds, values, later=None, workers=1):
    populations = CompiledPopulations(model, 60, None, workers)
    populations.reset(seeds, TRAINING | values)
    history = []
    for time in (0.02, 0.3, 1.0, 2.0, 5.0):
        populations.advance(time)
        history.append(np.column_stack([populations.agents.adopted, populations.traced().T]))
        if time == 0.3:
            populations.set_inputs(later or {})
    return np.hstack([*history, populations.agents.traits.reshape(len(seeds), -1)])


@pytest.mark.parametrize("contacts", [0, 1, 5])
@pytest.mark.parametrize("reversible", [False, True])
def test_running_sums_give_the_decisions_of_a_full_check_at_every_meeting(contacts, reversible):
    # A cap on opinions turns the running sums off. With no support for a topic it binds nobody.
    model = synthetic_model(contacts=contacts, reversible=reversible)
    seeds = np.arange(40)
    assert np.array_equal(played(model, seeds, {"cap": 0}), played(model, seeds, {"cap": 1}))


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("values", "later"),
    [
        ({}, {"aid": np.linspace(0, 1, 7), "mu": np.linspace(0.1, 0.5, 7)}),
        ({}, {"p_interact": np.array([0.1, 0.1, 0.2, 0.1, 0, 1, 0.2])}),
        ({"threshold_mean": np.linspace(0.4, 0.7, 7)}, {}),
        ({"threshold_mean": 0.4 + SEEDS / 50}, {}),
    ],
)
def test_rows_with_one_seed_run_as_they_do_alone(values, later, workers, monkeypatch):
    monkeypatch.setattr("peerfield.behaviour.agents._TURNS_A_THREAD", 1)
    model = synthetic_model()
    together = played(model, SEEDS, values, later, workers)
    for row in range(len(SEEDS)):
        own, own_later = ({k: v[[row]] for k, v in each.items()} for each in (values, later))
        assert np.array_equal(together[row], played(model, SEEDS[[row]], own, own_later)[0])


def test_more_meetings_than_one_lot_holds_are_all_held():
    def final_traits(times):
        populations = CompiledPopulations(synthetic_model(), 400, None)
        populations.reset(np.array([5, 5]), {"p_interact": 1, "mu": 0.001})
        for time in times:
            populations.advance(time)
        return populations.agents.traits

    assert np.array_equal(final_traits([0.5]), final_traits(np.linspace(0, 0.5, 11)))


def test_followers_are_the_contacts_the_other_way_round():
    rng = np.random.default_rng(0)
    degrees = rng.integers(0, 5, 12)
    offsets = np.concatenate([[0], degrees.cumsum()]).astype(np.int32)
    contacts = rng.integers(0, 12, (3, degrees.sum()), np.int32)
    sources = np.repeat(np.arange(12), degrees)
    for own, cuts, followers in zip(contacts, *followers_of(offsets, contacts), strict=True):
        for person in range(12):
            found = followers[cuts[person] : cuts[person + 1]]
            assert sorted(found) == list(sources[own == person])
