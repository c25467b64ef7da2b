"""A model that is run in pieces, or wrapped in a coupled system, is still the same model."""

import copy
import pickle
from dataclasses import replace

import numpy as np

import peerfield as pf

from ..case import EQUATIONS, SPAN
from ..comparing import difference, equal, require, same_distribution
from ..trials import accepted, check, excused_by, may_refuse, noting, only_if
from .wording import kept_as_agents

_REPLICATES = {"sde": 24, "agents": 24, "zoom": 16, "mesa": 10}


def _relative(sizes):
    """To the first total, since coupled systems count persons whatever the model's units."""
    first = sum(values[:, :1] for values in sizes.values())
    return {state: values / first for state, values in sizes.items()}


def _alone(case, level):
    sample = replace(case, switch_at=None).sampler(level, case.model.states)
    return lambda replicates, seed: _relative(sample(replicates, seed))


def _wrapped(case, system, prefix=""):
    def sample(replicates, seed):
        result = pf.run(system, times=case.times, replicates=replicates, seed=seed, workers=1)
        return _relative({state: result[prefix + state] for state in case.model.states})

    return sample


def _agree(case, level, sampler, dice, slack=0.0):
    same_distribution(_alone(case, level), sampler, level, dice, slack, _REPLICATES.get(level))


@check(0.12)
def in_pieces(case, level, dice):
    running = case.level(level)
    stops = np.union1d(case.times, dice.rng.uniform(case.times[0], case.times[-1], 3))

    def sample(replicates, seed):
        rows = []
        for replicate in range(1 if level in EQUATIONS else replicates):
            running.reset(seed + replicate)
            for time in stops:
                running.advance(time)
                if time in case.times:
                    rows.append([running.counts()[state] for state in case.model.states])
        counts = np.reshape(rows, (-1, len(case.times), len(case.model.states)))
        return _relative(dict(zip(case.model.states, np.moveaxis(counts, 2, 0), strict=True)))

    _agree(case, level, sample, dice)


@check(0.1)
def copied_while_running(case, level, dice):
    running = case.level(level)
    running.reset(dice.seed())
    running.advance(case.times[2])
    twin = pickle.loads(pickle.dumps(running)) if dice.chance(0.5) else copy.deepcopy(running)
    equal({"time": running.time, **running.observe()}, {"time": twin.time, **twin.observe()})
    for each in (running, twin):
        each.advance(case.times[-1])
    equal(running.observe(), twin.observe())


@check(0.12)
def in_a_zoom(case, level, dice):
    """From a level to its like. A switch forgets who is where, so it needs people to be alike."""
    only_if(level != "zoom" or not case.has("strata"), "a Zoom of so large a zoom is slow")
    switch = pf.Switch("first", "second", when="I < 0")
    second = case
    if case.has("flows") and case.population.network is None:
        switch = pf.Switch("first", "second", at=case.times[dice.pick(1, 2)])
        if level == "ode" and dice.chance(0.5):
            second = case.among(size=10 * case.population.size)
    levels = {"first": case.level(level), "second": second.level(level)}
    with may_refuse(when=second is not case):
        zoom = pf.Zoom(levels, [switch], every=2)
    with excused_by(".* without knowing how long people have been", when=case.has("after")):
        _agree(case, level, _wrapped(case, zoom), dice)


@check(0.1)
def in_a_collaboration(case, level, dice):
    """Beside a level with another clock, which counts things that are not people."""
    unit = dice.pick("day", "week", "year")
    stock = pf.FunctionLevel(lambda t, y, p: {"goods": 0}, {"goods": 50}, time_unit=unit)
    levels = {"own": case.level(level), "other": dice.pick(stock, case.level(level))}
    system = pf.Collaboration(levels, [], every=2, exchange=dice.pick("parallel", "sequential"))
    _agree(case, level, _wrapped(case, system, "own."), dice)


@check(0.1, ["ode", "agents"])
def through_a_port(case, level, dice):
    """What arrives depends on the receiving port's unit, and not on how the source is written."""
    sink = pf.FunctionLevel(
        lambda t, y, p: {"z": 0}, {"z": 0}, {"x": 0}, time_unit=case.model.time_unit
    )
    sender = case.adding("observables", part="share(I)").level(level)
    source, wanted = dice.pick("a.I", "a.part", "a.I + a.S - a.S"), dice.pick("share", "persons")
    ports = {"b.x": wanted}
    if source != "a.I + a.S - a.S" and dice.chance(0.5):
        ports[source] = "share"
    system = pf.Collaboration(
        {"a": sender, "b": sink}, [pf.Link(source, "b.x")], ports=ports, every=2
    )
    counts = system["a"].counts()
    persons = sum(count for state, count in counts.items() if state.partition(".")[0] == "I")
    system.advance(case.times[1])
    with noting(f"from {source} with the ports {ports}"):
        right = persons / sum(counts.values()) if wanted == "share" else persons
        equal({"x": right}, {"x": system["b"].inputs["x"]})


def _doll(case, child, level, step):
    size = case.population.size
    inner = pf.Part("inner", pf.level(child.model, level, agents=size // 2), step)
    return pf.RussianDoll(pf.Part("outer", pf.level(case.model, level, agents=size), step, [inner]))


@check(0.15, ["ode", "sde", "agents", "mesa", "zoom"])
def in_a_doll(case, level, dice):
    """Two halves that mix freely are one population, wherever the first cases are."""
    only_if(case.has("flows") and case.population.network is None, "its people are not alike")
    only_if(level != "sde" or not case.has("noise"), "each part has declared noise of its own")
    kept_as_agents(case, level)
    # Noise is cut short at zero, which a part of a few people would feel.
    case = case.among(size=case.population.size * (100 if level == "sde" else 2))
    accepted(case, "ode")
    child = flat = case
    if not case.has("turnover", "strata", "seeding") and dice.chance(0.6):
        first = {state: float(size[0, 0]) for state, size in _alone(case, "ode")(1, 0).items()}
        empty = {state: float(state == "S") for state in first}
        child = case.changed(states={s: case.unit * empty[s] for s in first})
        flat = case.changed(states={s: case.unit * (first[s] + empty[s]) / 2 for s in first})
    right = _alone(flat, "ode")(1, 0)

    def gap(step):
        with may_refuse(when=case.has("strata")):
            found = _wrapped(case, _doll(case, child, "ode", step))(1, 0)
        return max(np.abs(found[state] - right[state]).max() for state in right), found

    step = case.definition.get("step", SPAN / 20)
    coarse, found = gap(step)
    if level != "ode":
        # Parts see each other only once a step, which costs what it costs the equations.
        slack = 0 if case.has("discrete") else coarse + 2 / case.population.size
        _agree(flat, level, _wrapped(case, _doll(case, child, level, step)), dice, slack)
    elif case.has("discrete"):
        equal(right, found)
    elif difference(right, found):
        # An error of first order would fall to an eighth. A fault would stay.
        fine, _ = gap(step / 8)
        require(fine < max(coarse / 3, 1e-4), f"finer steps take the gap from {coarse} to {fine}")
