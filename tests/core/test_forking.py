"""A fork goes on from where its original stands, with chance of its own. Models are synthetic."""

import mesa
import numpy as np
import pytest

import peerfield as pf
from peerfield.core.forking import fork
from peerfield.simulation.copies import LevelCopies
from tests.helpers import model

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

CHURN = model(
    {"A": 30, "B": 30},
    ("A", "B", "0.5 + peers(B)"),
    ("B", "A", 1),
    observables={"time_in_A": "accumulated(A)"},
)


class Walk(mesa.Model):
    def __init__(self, rng=None):
        super().__init__(rng=rng)
        self.by_python = self.by_numpy = self.by_global = 0.0

    def step(self):
        self.by_python += self.random.random()
        self.by_numpy += self.rng.random()
        self.by_global += np.random.random()  # noqa: NPY002


def planned(level):
    return pf.level("water_meters", level, agents=30)


LEVELS = {
    "sde": lambda: pf.level(CHURN, "sde"),
    "agents": lambda: pf.level(CHURN, "agents", network="regular:4"),
    "mesa": lambda: pf.level(CHURN, "mesa", network="regular:4"),
    "zoom": lambda: pf.level(CHURN, "zoom"),
    "collaboration": lambda: pf.Collaboration({"town": pf.level(CHURN, "agents")}, every=1),
    "own mesa": lambda: pf.MesaLevel(Walk),
}


def later(level):
    level.advance(4)
    return np.array(list(level.observe().values()))


@pytest.mark.parametrize("name", LEVELS)
def test_forks_differ_by_their_seed_alone_and_leave_the_original_be(name):
    level, untouched = LEVELS[name](), LEVELS[name]()
    level.advance(2)
    untouched.advance(2)
    forks = [fork(level, seed) for seed in (1, 1, 2)]
    assert forks[0].observe() == level.observe()
    first, same, other = map(later, forks)
    original = later(level)
    assert np.array_equal(first, same)
    assert np.array_equal(original, later(untouched))
    for rival in (other, original):
        assert (first != rival).sum() >= (3 if name == "own mesa" else 1)


def test_planned_agents_meet_other_people_in_each_fork():
    level = planned("agents")
    level.advance(level.start + level.time_step)
    forks = [fork(level, seed) for seed in (1, 1, 2)]
    for one in forks:
        one.advance(one.time + 20 * one.time_step)
    first, same, other = (one.populations.agents.traits for one in forks)
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


GROWING = model(
    {"A": 20, "B": 20},
    (None, "A", 30),
    ("A", "B", "0.5 + peers(B)"),
    observables={"time_in_A": "accumulated(A)"},
)


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize(
    "make", [LEVELS["sde"], lambda: pf.level(GROWING, "agents", network="regular:4")]
)
def test_selecting_keeps_each_copys_run_and_sends_its_repeats_their_own_way(make, at_once):
    level = make()
    ends = []
    for rows in ([0, 1, 2], [0, 2, 2, 2]):
        copies = level.particles_at_once(1) if at_once else LevelCopies(level, 1)
        copies.reset(np.arange(3), {}, None)
        assert not copies.attempt(2, {})
        before = copies.traced()
        copies.select(np.array(rows), 10 + np.arange(len(rows)))
        assert np.array_equal(copies.traced(), before[:, rows])
        assert not copies.attempt(4, {})
        ends.append(copies.traced())
    assert np.array_equal(ends[1][:, :2], ends[0][:, [0, 2]])
    assert np.unique(ends[1], axis=1).shape[1] == 4
