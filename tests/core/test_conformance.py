"""What every Level and every Simulator must do, a user's own included."""

import copy
import math
import pickle

import cloudpickle
import numpy as np
import pytest

import peerfield as pf
from peerfield.agents.mesa.compat import mesa
from peerfield.simulation.registry import LEVELS
from tests.helpers import model

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

RATE = {"r": pf.Parameter(0.3, "uniform(0, 1)")}
DECAY = model(
    {"S": 150, "I": 50},
    ("S", "I", "r * peers(S, I)"),
    parameters=RATE,
    time_unit="day",
    observables={"new": "moved(S, I)", "days": "accumulated(I)"},
    levers={"treat": {"cost": 1, "from": "I", "to": "S"}},
    end=4,
)


class Bare:
    """Satisfies `Level`, and has nothing else."""

    time_unit, time, whole_people = "day", 0.0, False
    parameters = RATE

    @property
    def variables(self):
        return {"S": "size", "I": "size", "ratio": "number"}

    def reset(self, seed=0, values=None):
        self.time, self.people = 0.0, {"S": 150.0, "I": 50.0}
        self.r = (values or {}).get("r", 0.3)

    def advance(self, until):
        self.move("S", "I", self.people["S"] * -math.expm1(-self.r * (until - self.time)))
        self.time = until

    def counts(self):
        return dict(self.people)

    def observe(self):
        return {**self.people, "ratio": self.people["S"] / 7}

    def set_inputs(self, values):
        self.r = values.get("r", self.r)

    def add(self, people):
        for state, persons in people.counts.items():
            self.people[state] += persons

    def remove(self, counts):
        self.add(pf.People({state: -persons for state, persons in counts.items()}))
        return pf.People(dict(counts))

    def move(self, source, target, persons):
        self.add(pf.People({source: -persons, target: persons}))


class Town(mesa.Model):
    def __init__(self, r=0.3, rng=None):
        super().__init__(rng=rng)
        self.r = r
        for state in "S" * 150 + "I" * 50:
            mesa.Agent(self).state = state

    def step(self):
        for agent in self.agents:
            if agent.state == "S" and self.random.random() < -math.expm1(-self.r):
                agent.state = "I"


def slopes(t, y, p):
    return {"S": -p["r"] * y["S"], "I": p["r"] * y["S"]}


def named(level):
    tied = level in ("pair", "degree")
    return pf.level(DECAY, level, network="regular:4" if tied else None)


def doll():
    inner = pf.Part("inner", pf.level(DECAY, "agents", agents=40), 1)
    return pf.RussianDoll(pf.Part("outer", named("ode"), 1, [inner]))


MAKERS = {name: lambda name=name: named(name) for name in LEVELS} | {
    "agents on a network": lambda: pf.level(DECAY, "agents", network="regular:4"),
    "mesa on a network": lambda: pf.level(DECAY, "mesa", network="regular:4"),
    "FunctionLevel": lambda: pf.FunctionLevel(slopes, {"S": 150, "I": 50}, RATE, time_unit="day"),
    "MesaLevel": lambda: pf.MesaLevel(
        Town, RATE, time_unit="day", states={"S": "S", "I": "I"}, create=mesa.Agent
    ),
    "Zoom": lambda: pf.Zoom({"a": named("agents"), "b": Bare()}, [pf.Switch("a", "b", at=2)]),
    "RussianDoll": doll,
    "a user's own": Bare,
}


@pytest.fixture(params=MAKERS)
def level(request):
    made = MAKERS[request.param]()
    made.reset(1)
    return made


def assert_decayed(remaining, exposure):
    """Of 150 in each run, within five standard errors of the binomial mean."""
    staying = math.exp(-exposure)
    error = math.sqrt(150 * staying * (1 - staying) / np.size(remaining))
    assert abs(np.mean(remaining) - 150 * staying) < 5 * error


@pytest.mark.quick
@pytest.mark.bounds
def test_it_keeps_its_people_and_its_time(level):
    assert isinstance(level, pf.Level)
    level.advance(4)
    assert level.time == 4
    assert level.observe().keys() == level.variables.keys()
    assert sum(level.counts().values()) == pytest.approx(200)
    assert_decayed(level.counts()["S"], 1.2)


def test_a_reset_repeats_the_run_and_forgets_inputs(level):
    level.advance(3)
    first = level.observe()
    level.set_inputs({"r": 0})
    level.advance(4)
    assert level.counts()["S"] == pytest.approx(first["S"])
    level.reset(1)
    level.advance(3)
    assert level.observe() == first


@pytest.mark.bounds
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_as_the_original_does(level, clone):
    level.advance(1)
    level.set_inputs({"r": 0.5})
    before, twin = level.observe(), clone(level)
    twin.advance(3)
    assert level.observe() == before
    level.advance(3)
    assert twin.observe() == level.observe()


@pytest.mark.bounds
@pytest.mark.parametrize("name", ["ode", "agents", "mesa", "zoom"])
def test_a_copy_of_planned_behaviour_goes_on_too(name):
    level = pf.level(pf.load("water_meters").with_values(aid=0.5), name, agents=60)
    level.advance(level.time + 0.5)
    twins = [copy.deepcopy(level), pickle.loads(cloudpickle.dumps(level))]
    for each in (*twins, level):
        each.advance(each.time + 0.5)
    assert twins[0].observe() == twins[1].observe() == level.observe()


@pytest.mark.quick
@pytest.mark.bounds
def test_people_can_be_moved_taken_and_given(level, request):
    level.move("S", "I", 10)
    assert level.counts() == pytest.approx({"S": 140, "I": 60})
    if "degree" in request.node.name:
        with pytest.raises(pf.PeerfieldError, match="cannot add or remove"):
            level.remove({"I": 20})
        return
    taken = level.remove({"I": 20})
    assert (taken.total, level.counts()["I"]) == pytest.approx((20, 40))
    level.add(taken)
    assert level.counts() == pytest.approx({"S": 140, "I": 60})


def test_it_works_in_every_pattern(level):
    alone = pf.Collaboration({"x": level}, every=1)
    assert_decayed(pf.run(alone, until=4)["x.S"][0, -1], 1.2)
    there_and_back = [pf.Switch("a", "b", at=1), pf.Switch("b", "a", at=3)]
    zoom = pf.Zoom({"a": named("ode"), "b": level}, there_and_back)
    result = pf.run(zoom, until=4, replicates=10)
    assert_decayed(np.resize(result["S"][:, -1], 10), 1.2)
    assert result.total == pytest.approx(200)
    outer = pf.Part("all", pf.level(DECAY, agents=1000), 1, [pf.Part("x", level, 1, openness=0)])
    assert_decayed(pf.run(pf.RussianDoll(outer), until=4)["x.S"][0, -1], 1.2)


def test_a_collaboration_takes_over_at_the_right_time():
    def both():
        return pf.Collaboration({"x": named("ode"), "y": Bare()}, every=1)

    zoom = pf.Zoom({"a": both(), "b": both()}, [pf.Switch("a", "b", at=2)])
    end = pf.run(zoom, until=4).mean().iloc[-1]
    assert list(end[["x.S", "y.S"]]) == pytest.approx([150 * math.exp(-1.2)] * 2)


@pytest.mark.quick
def test_it_takes_a_policy(level):
    levers = {"stop": {"cost": "level", "set": {"r": "r * (1 - level)"}}}
    env = pf.PolicyEnv(level, levers=levers, policy={"objective": "S"}, until=2)
    env.reset(seed=0)
    for _ in range(2):
        *_, ledger = env.step([1, -1])
    assert (ledger["objective"], ledger["total_spent"]) == pytest.approx((150, 2))


class BareSimulator:
    parameters, random = RATE, False

    @property
    def variables(self):
        return {"S": "number"}

    def simulate(self, rows, times, seeds):
        return pf.Batch({"S": 150 * np.exp(-np.outer(rows.get("r", [0.3] * len(seeds)), times))})


def binomial(p, times, rng):
    return {"S": (rng.exponential(size=(150, 1)) >= p["r"] * times).sum(axis=0)}


SIMULATORS = MAKERS | {
    f"simulator at {name}": lambda name=name: named(name).simulator
    for name in LEVELS
    if name != "zoom"
}
SIMULATORS |= {
    "simulator at zoom": lambda: pf.simulator(DECAY, "zoom"),
    "a function": lambda: pf.FunctionSimulator(binomial, RATE),
    "a user's simulator": BareSimulator,
}


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_run_depends_on_its_own_row_and_seed_alone(name):
    simulator = SIMULATORS[name]()
    runs = [
        pf.run(simulator, parameters={"r": rates}, times=[0.0, 2.0, 4.0], workers=workers)["S"]
        for rates, workers in (([0.1, 0.5], 1), ([0.9, 0.5, 0.2], 2))
    ]
    assert np.array_equal(runs[0][1], runs[1][1])
    assert runs[0][:, 0] == pytest.approx(150)
    assert_decayed(runs[0][0, -1], 0.4)
    assert_decayed(runs[0][1, -1], 2)


@pytest.mark.quick
@pytest.mark.parametrize("name", SIMULATORS)
def test_it_decays_at_its_rate(name):
    # One run of 150 people, as above, cannot show a rate that is off by a third.
    remaining = pf.run(SIMULATORS[name](), times=[4.0], replicates=40, workers=1)["S"]
    if np.ptp(remaining) == 0:
        assert remaining == pytest.approx(150 * math.exp(-1.2), rel=1e-5)
    else:
        assert_decayed(remaining, 1.2)


@pytest.mark.quick
@pytest.mark.parametrize("name", ["ode", "FunctionLevel", "a user's own", "a user's simulator"])
def test_it_can_be_fitted(name):
    times = np.arange(1.0, 5)
    fit = pf.fit(SIMULATORS[name](), {"time": times, "S": 150 * np.exp(-0.2 * times)}, starts=1)
    assert fit.estimates["r"] == pytest.approx(0.2, rel=1e-3)
