"""`MesaLevel` keeps to Mesa's own semantics. The models here are synthetic."""

import copy
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import peerfield as pf
from peerfield.agents.mesa.compat import mesa

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

needs_scenarios = pytest.mark.skipif(
    not hasattr(mesa.Model, "scenario"), reason="this Mesa has no scenarios"
)


def series(level, name, until=4):
    return pf.run(level, until=until)[name][0].tolist()


class Shop(mesa.Model):
    def __init__(self, daily=10, limit=1000.0, rng=None):
        super().__init__(rng=rng)
        self.daily = daily
        self._limit = limit
        self.sales = 0

    def step(self):
        self.sales += self.daily
        self.running = self.sales < self._limit


class Counted(Shop):
    def __init__(self, **options):
        super().__init__(**options)
        self.datacollector = mesa.DataCollector({"sales": "sales"})


class ClearsAfterCollecting(Counted):
    def step(self):
        super().step()
        self.datacollector.collect(self)
        self.sales = 0


class CollectsFirst(Counted):
    def step(self):
        """As in Mesa's tutorial."""
        self.datacollector.collect(self)
        super().step()


class CollectsOnce(Counted):
    def __init__(self, **options):
        super().__init__(**options)
        self.datacollector.collect(self)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (ClearsAfterCollecting, [0, 3, 3, 3, 3]),
        (CollectsFirst, [0, 3, 6, 9, 12]),
        (CollectsOnce, [0, 3, 6, 9, 12]),
        (Counted, [0, 3, 6, 9, 12]),
    ],
)
def test_each_way_of_collecting_gives_the_values_of_its_time(model, expected):
    assert series(pf.MesaLevel(model, {"daily": 3}), "sales") == expected


def test_a_model_that_stops_keeps_its_last_values():
    level = pf.MesaLevel(Shop, {"daily": 10}, fixed={"limit": 20})
    assert series(level, "sales") == [0, 10, 20, 20, 20]
    level.advance(5)
    with pytest.warns(pf.PeerfieldWarning, match="stopped `running`"):
        level.set_inputs({"daily": 1})


class Walk(mesa.Model):
    """Draws from every generator, also in its reporter."""

    def __init__(self, seed=None):
        super().__init__(seed=seed)
        self.x = np.random.random()  # noqa: NPY002
        self.datacollector = mesa.DataCollector({"x": self.noisy}, {"id": "unique_id"})

    def noisy(self):
        return self.x + self.random.random() + self.rng.random() + random.random()

    def step(self):
        mesa.Agent(self)
        self.x += np.random.random() + random.random()  # noqa: NPY002
        self.datacollector.collect(self)


@pytest.mark.parametrize("seed", range(5))
def test_pieces_looks_and_copies_leave_the_seeded_run_as_it_is(seed):
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    own = Walk(seed)
    for _ in range(8):
        own.step()
    outside = random.getstate()
    level = pf.MesaLevel(Walk)
    level.reset(seed)
    for time in [*np.sort(np.random.default_rng(seed).uniform(0, 8, 5)), 8]:
        level.observe()
        level = copy.deepcopy(level)
        level.advance(time)
    assert level.world.datacollector.model_vars == own.datacollector.model_vars
    assert level.world.datacollector._agent_records == own.datacollector._agent_records
    assert random.getstate() == outside


def test_threads_do_not_share_the_global_generators():
    def last(seed):
        return pf.run(pf.MesaLevel(Walk), until=60, seed=seed)["x"][0, -1]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(last, range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert together == [last(seed) for seed in range(4)]


class Sized(mesa.Model):
    def __init__(self, n, looks=2, speed=1, radius: int = 1, wrap=True, rng=None):
        super().__init__(rng=rng)
        self.made = len(range(n))
        self.looks = looks
        self.speed = speed
        self.radius = radius
        self.wrap = wrap

    def step(self):
        self.looks = len(range(self.looks))


def test_only_what_must_be_whole_is_rounded():
    values = {"n": 4.6, "looks": 3.2, "speed": 0.4, "radius": 1.7, "wrap": 0}
    with pytest.warns(pf.PeerfieldWarning, match="rounded") as caught:
        level = pf.MesaLevel(Sized, values)
    level.advance(1)
    assert level.observe() == {"made": 5, "looks": 3, "speed": 0.4, "radius": 2, "wrap": 0}
    assert [str(one.message).split()[2] for one in caught] == ["n", "looks", "radius"]


def test_a_whole_number_can_be_fitted():
    synthetic = {"time": [1, 2], "made": [7, 7]}
    options = {"method": "abc-smc", "particles": 20, "tolerances": 0.5}
    with pytest.warns(pf.PeerfieldWarning, match="n as a whole number"):
        fit = pf.fit(Sized, synthetic, priors={"n": "uniform(2, 12)"}, **options)
    (row,) = fit.parameters.itertuples()
    assert 6.5 <= row.lower < row.upper <= 7.5


class Ages(mesa.Model):
    def __init__(self, rng=None):
        super().__init__(rng=rng)
        self.age = None
        self.records = mesa.DataCollector({"age": "age", "twice": lambda model: 2 * model.age})

    def step(self):
        self.age = 3.0
        self.records.collect(self)


def test_a_value_that_is_not_there_yet_is_nan_with_a_warning():
    with pytest.warns(pf.PeerfieldWarning, match="no value for (age|twice)"):
        result = pf.run(pf.MesaLevel(Ages), until=1)
    np.testing.assert_equal([result["age"][0], result["twice"][0]], [[np.nan, 3], [np.nan, 6]])


class Herd(mesa.Model):
    def __init__(self, rng=None):
        super().__init__(rng=rng)
        for _ in range(5):
            mesa.Agent(self).state = "in"
        self.births = 0
        self.datacollector = mesa.DataCollector({"all": lambda m: len(m.agents), "new": "births"})

    def step(self):
        self.births = 2
        self.datacollector.collect(self)
        self.births = 0


def test_people_who_leave_show_in_the_collected_row_at_once():
    level = pf.MesaLevel(Herd, states={"in": "in"})
    level.advance(1)
    level.remove({"in": 2})
    assert level.observe() == {"all": 3, "new": 2, "in": 3}


class Alarm(mesa.Model):
    def __init__(self, simulator, rng=None):
        super().__init__(rng=rng)
        self.rung = 0
        simulator.setup(self)
        simulator.schedule_event_absolute(self.ring, 2)

    def ring(self):
        self.rung += 1


@pytest.mark.parametrize("kind", [None, "ABMSimulator", "DEVSimulator"])
def test_each_run_gets_a_simulator_whose_events_happen(kind):
    from mesa.experimental import devs

    fixed = {"simulator": vars(devs)[kind]()} if kind else {}
    result = pf.run(pf.MesaLevel(Alarm, fixed=fixed), until=3, replicates=2)
    assert result["rung"].tolist() == [[0, 0, 1, 1]] * 2


@needs_scenarios
def test_values_reach_the_scenario_that_the_model_would_use():
    from mesa.experimental.scenarios import Scenario

    class Prices(Scenario):
        price: float = 1.0
        units: int = 1

    class Stall(mesa.Model):
        def __init__(self, scenario=None):
            super().__init__(scenario=Prices(units=3) if scenario is None else scenario)
            self.takings = 0

        def step(self):
            self.takings += self.scenario.price * len(range(self.scenario.units))

    assert series(pf.MesaLevel(Stall, {"price": 2}), "takings", 1) == [0, 6]
    level = pf.MesaLevel(Stall, {"price": 2}, fixed={"scenario": Prices(units=5)})
    level.advance(1)
    with pytest.warns(pf.PeerfieldWarning, match="reads it from its scenario"):
        level.set_inputs({"price": 10})
    level.advance(2)
    assert level.observe() == {"takings": 60}


class Forgetful(mesa.Model):
    def __init__(self, seed=None):
        super().__init__()
        self.x = 0


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pf.MesaLevel(Shop, {"dayly": 1}), "not used.*Did you mean 'daily'"),
        (lambda: pf.MesaLevel(Shop, fixed={"rng": 1}), "rng in `fixed` is not used"),
        (lambda: pf.MesaLevel(Shop, {"limit": 5}).set_inputs({"limit": 6}), "has no effect"),
        (lambda: pf.MesaLevel(Forgetful), "does not pass its seed on"),
    ],
)
def test_what_has_no_effect_is_named(attempt, message):
    with pytest.warns(pf.PeerfieldWarning, match=message):
        attempt()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pf.MesaLevel(Shop()), "Give the class itself"),
        (lambda: pf.MesaLevel(Sized), "Sized needs n"),
        (lambda: pf.MesaLevel(Shop, fixed={"limt": 1}), "Did you mean 'limit'"),
        (lambda: pf.MesaLevel(Shop, {"daily": 1}, fixed={"daily": 2}), "in both"),
        (lambda: pf.MesaLevel(Shop, {"dayly": {"prior": "beta(1, 1)"}}), "Did you mean 'daily'"),
    ],
)
def test_what_does_not_suit_the_class_is_refused(attempt, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        attempt()
