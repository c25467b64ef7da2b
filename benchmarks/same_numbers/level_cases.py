"""Steering a running Level."""

import copy
import pickle

from registry import add
from run_cases import OBSERVABLES, TURNOVER
from subjects import PEOPLE, meters, sir, town

import peerfield as pf


def look(level):
    return {"time": level.time, "counts": level.counts(), "observed": level.observe()}


def steer(level, source="S", target="I", inputs=None, span=1):
    """Do all that a Level allows, and look at it after each step."""
    inputs = inputs or {"beta": 0.9}
    seen = {}
    level.reset(5)
    level.advance(span)
    seen["advance"] = look(level)
    level.set_inputs(inputs)
    level.advance(2 * span)
    seen["set"] = look(level)
    level.move(source, target, 3)
    seen["move"] = look(level)
    people = level.remove({source: 4, target: 2})
    level.advance(3 * span)
    seen["remove"] = [copy.deepcopy(people), look(level)]
    level.add(people)
    level.add(pf.People({source: 3}))
    seen["add"] = look(level)
    for name, one in {"copy": copy.deepcopy(level), "original": level}.items():
        one.advance(5 * span)
        seen[name] = look(one)
    level.reset(6, inputs)
    level.advance(2 * span)
    seen["reset"] = look(level)
    return seen


def transitions(name, network, **keys):
    model = sir(more=TURNOVER, observables=OBSERVABLES, **keys)
    return steer(pf.level(model, name, agents=PEOPLE, network=network, seed=1))


def attributes(name):
    model = sir("beta * risk * peers(I)", attributes={"risk": 1})
    return steer(pf.level(model, name, network=town()))


def planned(name):
    level = pf.level(meters(), name, agents=PEOPLE)
    return steer(level, "waiting", "adopted", {"aid": 0.2}, span=0.25)


def pickled(name):
    level = pf.level(sir(), name, agents=PEOPLE, network="regular:3", seed=1)
    level.advance(2)
    level.set_inputs({"beta": 0.9})
    level = pickle.loads(pickle.dumps(copy.deepcopy(level)))
    level.advance(5)
    return look(level)


for name in ("ode", "sde", "pair", "degree", "agents", "mesa", "zoom"):
    add(f"level/{name}_pickled", pickled, name)
    if name != "degree":  # It cannot add or remove people.
        add(f"level/{name}_network", transitions, name, "regular:3")
    if name not in ("pair", "degree"):
        add(f"level/{name}_mixed", transitions, name, None)
        add(f"level/{name}_attributes", attributes, name)

for name in ("ode", "agents", "mesa", "zoom"):
    add(f"level/{name}_discrete", transitions, name, "er:4", step=0.5)
    add(f"level/{name}_planned", planned, name)
