"""`run`: each feature of a model at each level. Where a level refuses, its message is compared."""

from functools import partial

from registry import add, case
from subjects import PEOPLE, sir, ties, town

import peerfield as pf

LEVELS = ("ode", "sde", "pair", "degree", "agents", "mesa", "zoom")
TURNOVER = [
    pf.Transition(None, "S", "0.08 * total"),
    pf.Transition("S", None, "0.05"),
    pf.Transition("I", None, "0.1"),
]
STRATA = {
    "names": ["young", "old"],
    "shares": [0.4, 0.6],
    "contacts": [[0.8, 0.2], [0.3, 0.7]],
    "flows": [{"matrix": [[0, 0.05], [0, 0]]}],
}
OBSERVABLES = {
    "cases": "moved(S, I)",
    "recent": "moved(S, I, over = 2)",
    "cost": "accumulated(12 * I + t / 10, discount = 0.03)",
    "ever": "share(I, R)",
    "reported": {"value": "0.8 * I", "kind": "size"},
}
JUMPS = "beta * peers(I) * if(t < 2.5, 1, 0.4) * (1 + (mod(t, 3) < 1)) + 0.02 * (1 + sin(t))"
MODELS = {
    "plain": sir,
    "turnover": partial(sir, more=TURNOVER),
    "strata": partial(sir, strata=STRATA, parameters={"beta": [0.8, 0.4], "gamma": 0.2}),
    "threshold": partial(sir, "beta * (peers(I) > 0.08) + 0.2 * (peers(I) >= 0.5)"),
    "jumps": partial(sir, JUMPS),
    "observables": partial(sir, observables=OBSERVABLES),
}
BY_GROUP = "beta * (peers(I, group = school) + peers(I, group = school, role = teacher)) / 2"
NETWORKS = {
    "directed": (sir, partial(ties, directed=True)),
    "weighted": (partial(sir, "beta * contacts(I) / 4"), partial(ties, weighted=True)),
    "directed_turnover": (MODELS["turnover"], partial(ties, directed=True, weighted=True)),
    "groups": (partial(sir, BY_GROUP, more=TURNOVER), partial(town, connected=False)),
    "attributes": (partial(sir, "beta * risk * peers(I)", attributes={"risk": 1}), town),
    "initial_states": (sir, town),
}
# In these, x moves with the time and the state, and stays within 0.1 to 1.9.
EXPRESSIONS = {
    "arithmetic": ["x + 1", "2 - x", "-x + 2", "x * pi / 3", "x^2", "x**1.5", "pow(x, 3)"],
    "order": ["x < 0.5", "x <= 0.6", "x > 0.4", "x >= 0.7", "floor(t) == 2", "floor(t) != 3"],
    "logic": ["1 < t <= 4", "t > 1 and x < 0.8", "t < 2 or x > 0.9", "not (t > 3)"],
    "choices": ["if(x > 0.5, 1, x)", "min(x, 0.6)", "max(x, 0.6)", "clip(x, 0.4, 0.8)"],
    "rounding": ["abs(x - 0.6)", "ceil(x)", "floor(2 * x)", "mod(t, 1.5)"],
    "growth": ["exp(-x)", "ln(1 + x)", "log(2 + x)", "log10(1 + x)", "sqrt(x)"],
    "curves": ["sin(x)", "cos(x / 2)", "tanh(x)", "logistic(x)", "erf(x)", "dawson(x)"],
    "people": ["I / total", "share(I, R)", "peers(S, R)", "contacts(I)"],
}


def run(model, level, network=None, **options):
    usual = {"agents": PEOPLE, "replicates": 1 if level in ("ode", "pair", "degree") else 2}
    if level == "zoom":
        usual["switch_at"] = 16 if len(model.states) == 3 else 6  # Strata hold fewer people.
    return pf.run(model, level, network=network, seed=3, workers=1, **(usual | options))


def feature(make_model, level, network, **keys):
    model = make_model(**keys)
    network = network() if callable(network) else network
    try:
        return run(model, level, network)
    except pf.PeerfieldError as error:
        return {"refused": str(error)}


def expressions(formulas, level):
    """Each formula as a part of a rate, and as an observable if it can be one."""
    terms = " + ".join(f"({formula})" for formula in formulas)
    shown = [formula for formula in formulas if not formula.startswith(("peers", "contacts"))]
    model = sir(
        f"0.04 * ({terms})",
        parameters={"gamma": 0.2, "x": "0.1 + t / 10 + share(I)"},
        observables={f"value{index}": formula for index, formula in enumerate(shown)},
    )
    return run(model, level, "er:4")


def bundled(name, level):
    model = pf.load(name)
    span = min(model.end - model.start, 0.5 if model.step and model.step < 1 else 20)
    if level == "ode" and name != "water_meters":
        span = model.end - model.start
    if level != "ode" and name == "two_species":
        span = 2
    return run(model, level, agents=400, until=model.start + span, every=span / 2)


def rows(level):
    network = "regular:3" if level in ("pair", "degree") else None
    values = {"beta": [0.3, 0.6, 0.9], "gamma": [0.3, 0.2, 0.1]}
    return run(sir(), level, network, parameters=values, replicates=1, times=[0, 0.7, 3, 8])


def stiff(level):
    fast = "2e5" if level == "ode" else "40"
    model = sir(recovery=f"gamma * {fast}", more=[pf.Transition("R", "I", fast)])
    return run(model, level, "regular:3" if level in ("pair", "degree") else None)


def noise(**keys):
    return run(sir(**keys), "sde", every=0.37)


for level in LEVELS:
    for name, make in MODELS.items():
        add(f"run/{name}_{level}_mixed", feature, make, level, None)
        add(f"run/{name}_{level}_network", feature, make, level, "regular:3")
        if level in ("ode", "agents", "mesa", "zoom") or name == "plain":
            add(f"run/{name}_{level}_discrete_mixed", feature, make, level, None, step=0.5)
            add(f"run/{name}_{level}_discrete_network", feature, make, level, "er:4", step=0.5)
    for recipe in ("regular:4", "er:3", "ba:2", "ws:4:0.2"):
        add(f"run/{recipe.split(':')[0]}_{level}", feature, sir, level, recipe)
    for name, (make, network) in NETWORKS.items():
        add(f"run/{name}_{level}", feature, make, level, network)
        if level in ("agents", "mesa"):
            add(f"run/{name}_{level}_discrete", feature, make, level, network, step=0.5)
    add(f"run/rows_{level}", rows, level)
    add(f"run/stiff_{level}", stiff, level)

for level in ("ode", "agents", "mesa"):
    for name, formulas in EXPRESSIONS.items():
        add(f"run/expressions_{name}_{level}", expressions, formulas, level)

for name in pf.bundled_models():
    for level in ("ode", "agents"):
        add(f"run/bundled_{name}_{level}", bundled, name, level)

add("run/noise_on_state", noise, noise={"I": "0.02 * I"})
add("run/noise_on_rate", noise, more=[pf.Transition("R", "S", "0.1", noise="0.05")])
add("run/noise_of_both_kinds", noise, noise={"I": "0.02"}, demographic_noise=True)


@case("run/summaries")
def summaries():
    result = run(sir(observables=OBSERVABLES), "agents", replicates=8)
    return [result.to_frame(), result.band(shares=True), result.mean(), result.summary()]


@case("run/tolerance")
def tolerance():
    return run(sir(), "ode", tolerance=1e-4)


@case("run/many_rows")
def many_rows():
    return pf.run("cocaine", parameters=pf.sample_priors("cocaine", 70), every=10, workers=1)


@case("run/own_mesa_class")
def own_mesa_class():
    world = pf.ContagionModel(sir(), agents=PEOPLE, network="er:4", seed=1)
    world.agents.select(at_most=30).do("scale_rate", ("S", "I"), 0.2)
    world.step()
    world.set_parameters(beta=0.9)
    world.add_person("I")
    next(iter(world.agents)).remove()
    world.run_model()
    return world.datacollector.get_model_vars_dataframe()
