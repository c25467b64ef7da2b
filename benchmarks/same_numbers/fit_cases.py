"""Calibration, model selection and sensitivity, with each kind of simulator."""

import numpy as np
import subjects
from recording import fingerprints, folder_contents
from registry import add, case
from subjects import meters, sir

import peerfield as pf

INFECTED = [0.146, 0.181, 0.246, 0.268, 0.309, 0.301]
SHARES = {"time": [1, 2, 3, 4, 5, 6], "I": INFECTED}
SURVEYS = SHARES | {"R": [0.02, 0.06, 0.095, 0.155, 0.2, 0.275], "sample_size": [1000] * 6}
CALENDAR = {"year": [2011, 2012, 2013, 2014, 2015, 2016], "I": [0.1, *INFECTED[:5]]}
ADOPTERS = {"time": [0.25, 0.5, 0.75, 1], "adopted": [0.2, 0.33, 0.39, 0.45]}
# No run is as far off as the first tolerance, so one generation is enough.
ABC = {"method": "abc-smc", "particles": 20, "tolerances": [1000]}
METHODS = {
    "least_squares": {"method": "least-squares", "starts": 2},
    "max_likelihood": {"method": "max-likelihood", "starts": 2},
    "mcmc": {"method": "mcmc", "chains": 2, "draws": 60, "warmup": 60},
    "abc": {"method": "abc-smc", "particles": 60},
    "abc_likelihood": {"method": "abc-smc", "particles": 60, "noise": 0.01},
    "abc_tolerances": {"method": "abc-smc", "particles": 60, "tolerances": [0.1, 0.03]},
    "bootstrap": {"method": "bootstrap", "samples": 30, "starts": 2},
    "bootstrap_parametric": {"method": "bootstrap", "samples": 30, "resample": "parametric"},
    "swarm": {"method": "swarm", "starts": 2, "particles": 10, "iterations": 10, "samples": 10},
}


def simulator(level, network=None):
    return lambda: pf.simulator(sir(), level, agents=100, network=network)


SIMULATORS = {
    **{level: simulator(level) for level in ("ode", "sde", "agents", "zoom")},
    **{level: simulator(level, "regular:3") for level in ("pair", "degree")},
    "mesa": lambda: pf.simulator(sir(), "mesa", agents=20),
    "level_ode": lambda: pf.level(sir()),
    "level_agents": lambda: pf.level(sir(), "agents", agents=100),
    "own_zoom": subjects.zoom,
    "doll": subjects.doll,
    "collaboration": subjects.collaboration,
    "function": lambda: pf.FunctionSimulator(subjects.curve, sir().parameters),
    "random_function": lambda: pf.FunctionSimulator(subjects.noisy_curve, sir().parameters),
    "own_simulator": subjects.OwnSimulator,
    "function_level": subjects.function_level,
    "mesa_level": subjects.mesa_level,
    "planned_ode": lambda: pf.simulator(meters(), "ode"),
    "planned_agents": lambda: pf.simulator(meters(), "agents"),
    "planned_mesa": lambda: pf.simulator(meters(), "mesa", agents=15),
}


def fit(model, data, **options):
    return pf.fit(model, data, seed=7, workers=1, **options)


def with_forecasts(model, data, **options):
    found = fit(model, data, **options)
    return [found, found.forecast(every=2), found.forecast(every=2, noise=True)]


def data_for(kind, data=SHARES):
    if kind.startswith("planned"):
        return ADOPTERS
    if kind == "collaboration":
        return {"b.I" if name == "I" else name: column for name, column in data.items()}
    return data


def of_simulator(kind, data):
    """The checkpoint's fingerprints depend on the simulator's class name."""
    found = fit(SIMULATORS[kind](), data_for(kind, data), checkpoint="kept", **ABC)
    return [found, fingerprints("kept")]


def standing_in(kind, data):
    found = fit(sir(), data, level=SIMULATORS[kind](), checkpoint="kept", **ABC)
    return [found, fingerprints("kept")]


def selection(kind):
    models = [SIMULATORS[kind](), SIMULATORS[kind]()]
    found = pf.select_model(models, data_for(kind), odds=[1, 2], seed=7, workers=1, **ABC)
    return [found.table, found.fits]


def sensitivity(method, level):
    agents = 100 if level == "agents" else None
    return pf.sensitivity(sir(), "R", method=method, samples=64, level=level, agents=agents)


for name, options in METHODS.items():
    add(f"fit/method_{name}", lambda options: with_forecasts(sir(), SURVEYS, **options), options)

for likelihood in ("gaussian", "poisson", "negative-binomial", "binomial", "multinomial"):
    add(
        f"fit/likelihood_{likelihood}",
        lambda **options: with_forecasts(sir(), SURVEYS, method="max-likelihood", **options),
        likelihood=likelihood,
        starts=2,
    )

for name, options in {
    "least_squares": {"starts": 1, "replicates": 8},
    "mcmc": {"method": "mcmc", "chains": 2, "draws": 30, "warmup": 30, "replicates": 4},
    "abc": {"method": "abc-smc", "particles": 40, "tolerances": [0.15, 0.08]},
}.items():
    add(
        f"fit/agents_{name}",
        lambda options: with_forecasts(sir(), SHARES, level="agents", agents=300, **options),
        options,
    )

for kind in SIMULATORS:
    add(f"fit/simulator_{kind}", of_simulator, kind, SHARES)
    add(f"fit/select_{kind}", selection, kind)
for kind in ("ode", "agents", "zoom", "level_ode", "own_zoom", "doll", "mesa_level"):
    add(f"fit/calendar_{kind}", of_simulator, kind, CALENDAR)
for kind in ("agents", "level_ode", "own_zoom", "function", "own_simulator"):
    add(f"fit/stand_in_{kind}", standing_in, kind, SHARES)
    add(f"fit/stand_in_calendar_{kind}", standing_in, kind, CALENDAR)
for method in ("prcc", "sobol"):
    for level in ("ode", "agents"):
        add(f"fit/sensitivity_{method}_{level}", sensitivity, method, level)
for method in ("lhs", "sobol"):
    add(f"fit/sample_priors_{method}", pf.sample_priors, "cocaine", 16, method, seed=2)

add("fit/calendar_model", lambda: with_forecasts(sir("beta * peers(I) * (t < 4)"), CALENDAR))
add("fit/separate_noise", lambda: fit(sir(), SURVEYS, noise="separate", starts=2))
add("fit/initial_size", lambda: fit(sir(), SHARES, priors={"I": "uniform(0, 0.3)"}, starts=2))
add("fit/plain_function", lambda: with_forecasts(sir(), SHARES, level=subjects.curve, starts=2))
add("fit/mesa_class", lambda: fit(sir(), SHARES, level=subjects.Village, **ABC))
add("fit/level_by_least_squares", lambda: with_forecasts(pf.level(sir()), SHARES, starts=1))


@case("fit/backtest_and_profile")
def backtest_and_profile():
    found = fit("cocaine", None, hold_out=2, starts=2)
    return {
        "fit": found,
        "backtest": [found.backtest, found.backtest_scores],
        "profile": found.profile("beta"),
        "components": found.principal_components(),
        "sensitivity": pf.sensitivity(found, "Cb", at=2020, samples=64),
    }


@case("fit/savage_dickey")
def savage_dickey():
    return fit(sir(), SHARES, **METHODS["mcmc"]).savage_dickey("beta", 0.6)


@case("fit/saved")
def saved():
    found = fit(pf.simulator(sir()), SHARES, starts=2)
    return folder_contents(pf.save(found, "out"))


@case("fit/select_models")
def select_models():
    models = [sir(name="peers"), sir("beta / 5", name="alone")]
    found = pf.select_model(models, SHARES, particles=40, tolerances=0.06, seed=7, workers=1)
    return [found.table, found.fits]


@case("fit/noise")
def noise():
    model = sir(parameters={"beta": 0.6, "gamma": 0.2, "sigma": 0.02}, noise={"I": "sigma"})
    times = np.linspace(0, 4, 41)
    path = pf.run(model, "sde", times=times, seed=1)
    data = {"time": times, **{state: path[state][0] for state in "SIR"}}
    return pf.fit_noise(model, data, priors={"sigma": "uniform(0, 0.2)"})
