"""`MesaLevel` with the many ways in which people write Mesa models. All are synthetic."""

import threading
from collections import deque

import pytest

import peerfield as pf
from peerfield.agents.mesa.compat import mesa

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def level_of(step, reporter="x", build=lambda model: None, **options):
    class Model(mesa.Model):
        def __init__(self, k=2, given=None, rng=None):
            super().__init__(rng=rng)
            self.k, self.given, self.x, self.day = k, given, 0, 0
            self.datacollector = mesa.DataCollector({"x": reporter, "day": "day"})
            build(self)

        def step(self):
            step(self)

    return pf.MesaLevel(Model, **options)


def collect(model):
    model.datacollector.collect(model)


def series(level, until=3):
    return pf.run(level, until=until)["x"][0].tolist()


def test_each_run_has_its_own_fixed_values():
    queue = [[1, 2, 3, 4]]
    level = level_of(
        lambda m: m.given[0].pop(),
        lambda m: len(m.given[0]),
        parameters={"k": 1.5},
        fixed={"given": queue},
    )
    assert pf.run(level, until=2, replicates=2)["x"].tolist() == [[4, 3, 2]] * 2
    assert queue == [[1, 2, 3, 4]]
    with pytest.warns(pf.PeerfieldWarning, match="given cannot be copied"):
        level_of(collect, fixed={"given": threading.Lock()})


@pytest.mark.parametrize(
    ("reporter", "expected"), [("x", [0, 2, 4, 6]), (lambda m: m.x + m.steps, [0, 3, 6, 9])]
)
def test_collecting_before_acting_does_not_lag(reporter, expected):
    def step(model):
        model.day += 1
        collect(model)
        model.x += 2

    assert series(level_of(step, reporter)) == expected


def test_looking_does_not_empty_a_counter():
    def flush(model):
        count, model.x = model.x, 0
        return count

    def step(model):
        model.x += 1
        if model.steps % 3 == 0:
            collect(model)

    assert series(level_of(step, flush, collect), 6) == [0, 1, 2, 3, 1, 2, 3]


def test_a_reporter_that_cannot_be_undone_is_left_to_the_model():
    fixed = {"given": deque(range(99))}
    with pytest.warns(pf.PeerfieldWarning, match="Reporting x changes"):
        level = level_of(collect, lambda m: m.given.popleft(), collect, fixed=fixed)
    assert series(level) == [1, 2, 3, 4]  # Mesa spends the 0 on checking the reporter.


@pytest.mark.parametrize("rows", [1, 3])
def test_the_start_is_after_the_burn_in(rows):
    def burn_in(model):
        for _ in range(rows):
            collect(model)
        model.x = 7

    assert series(level_of(collect, build=burn_in), 1) == [7, 7]


class Reads(mesa.Model):
    def __init__(self, rng=None, **options):
        super().__init__(rng=rng)
        self.x = options.get("x", 1)
        self.x *= 2


class HandsOn(mesa.Model):
    def __init__(self, **options):
        super().__init__(**options)
        self.x = 1


class Drops(mesa.Model):
    def __init__(self, rng=None, **options):
        super().__init__(rng=rng)
        self.x = 1


@pytest.mark.parametrize(("model", "expected"), [(Reads, 6), (HandsOn, 3), (Drops, 3)])
def test_a_parameter_reaches_a_model_with_kwargs(model, expected):
    assert pf.MesaLevel(model, {"x": 3}).observe() == {"x": expected}


def test_a_parameter_reaches_a_contagion_model():
    level = pf.MesaLevel(pf.ContagionModel, {"q": 0.9}, fixed={"model": "bass", "agents": 20})
    assert level.world.parameters["q"] == 0.9


@pytest.mark.parametrize("use", [range, {2: 0, 3: 0}.__getitem__])
def test_a_whole_number_is_rounded_or_asked_for(use):
    with pytest.warns(pf.PeerfieldWarning, match="rounded"):
        assert level_of(lambda m: use(m.k), parameters={"k": 2.6}).world.k == 3
    late = level_of(lambda m: m.steps > 4 and use(m.k), parameters={"k": 2.6})
    with pytest.raises(pf.PeerfieldError, match=r"k = 2\.6.*annotate it as `int`"):
        late.advance(5)


def test_the_seed_goes_where_it_has_an_effect():
    class Both(mesa.Model):
        def __init__(self, seed=42, rng=None):
            super().__init__(seed=seed)
            self.x = self.random.random()

    class Neither(Both):
        def __init__(self, rng=None):
            super().__init__(seed=0)

    level = pf.MesaLevel(Both)
    level.reset(2**32 + 5)
    assert level.observe() == {"x": Both(seed=5).x}
    with pytest.warns(pf.PeerfieldWarning, match="the same in every run"):
        pf.MesaLevel(Neither)
