"""Levers, training, evaluation, optimal control and the environments."""

import numpy as np
from recording import fields, fingerprints
from registry import add, case
from subjects import doll, meters, sir, zoom

import peerfield as pf

LEVERS = {
    "distance": {"cost": "0.05 * level^2", "set": {"beta": "beta * (1 - 0.6 * level)"}},
    "protect": {"cost": 1, "from": "S", "to": "R", "success": 0.7},
}
POLICY = {"period": 2, "income": 0.05, "income_every": 2, "objective": "S", "running": "-I / 10"}
MODELS = {
    "transitions": lambda: sir(levers=LEVERS, policy=POLICY, end=6),
    "planned": lambda: meters().replace(end=1, step=0.25),
}
METHODS = {
    "schedule": {"method": "schedule"},
    "ppo": {"method": "ppo"},
    "recurrent": {"method": "ppo", "recurrent": True, "warm_start": False},
}


def trained(model, level, **options):
    policy = pf.train(model, level, episodes=100, seed=1, workers=1, checkpoint="kept", **options)
    return [policy, pf.evaluate(policy, 4, seed=2), fingerprints("kept")]


def train(kind, level, **options):
    return trained(MODELS[kind](), level, agents=100, **options)


def play(environment):
    rng = np.random.default_rng(3)
    seen = [environment.reset(seed=4)]
    for _ in range(2):
        action = rng.uniform(-1, 1, environment.action_space.shape)
        seen.append(environment.step(action.astype(np.float32)))
    return seen


def single(kind, level):
    network = "regular:3" if level in ("pair", "degree") else None
    return play(pf.PolicyEnv(MODELS[kind](), level, agents=100, network=network))


def vector(kind, level):
    return play(pf.PolicyVectorEnv(MODELS[kind](), level, num_envs=3, agents=100))


def coupled(make):
    return play(pf.PolicyEnv(make(), levers=LEVERS, policy=POLICY, until=6))


def control(model):
    return fields(pf.optimal_control(model), "objective plan schedule converged")


for kind in MODELS:
    for level in ("ode", "agents"):
        for name, options in METHODS.items():
            add(f"policy/{name}_{kind}_{level}", train, kind, level, **options)
        add(f"policy/vector_{kind}_{level}", vector, kind, level)
    for level in ("ode", "agents", "mesa", "zoom"):
        add(f"policy/environment_{kind}_{level}", single, kind, level)
for level in ("sde", "pair", "degree"):
    add(f"policy/environment_transitions_{level}", single, "transitions", level)

add("policy/environment_own_zoom", coupled, zoom)
add("policy/environment_doll", coupled, doll)
add("policy/control_with_budget", control, "cocaine")
add("policy/control_with_prices", control, "tb_covid")


@case("policy/schedule_of_level")
def schedule_of_level():
    level = pf.level(sir(), "agents", agents=100)
    return trained(level, "agents", method="schedule", levers=LEVERS, policy=POLICY, until=6)


@case("policy/draws_and_another_level")
def draws_and_another_level():
    model = MODELS["transitions"]()
    draws = pf.sample_priors(model, 8)
    policy = pf.train(
        model, "ode", method="schedule", episodes=100, draws=draws, spending_penalty=0.1, workers=1
    )
    return [policy, pf.evaluate(policy, 4, level="agents", agents=100)]
