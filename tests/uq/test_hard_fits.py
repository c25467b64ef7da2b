"""Fits that survive exceptions, runs that blow up, and priors that are far too wide."""

import numpy as np
import pytest
from scipy import integrate, optimize

import peerfield as pf
from peerfield.agents.mesa.compat import mesa
from peerfield.simulation.foreign import mesa_level
from tests.helpers import model
from tests.straight_line import rows

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

QUICK = {
    "least-squares": {"starts": 2},
    "max-likelihood": {"starts": 2},
    "mcmc": {"chains": 8, "warmup": 100, "draws": 100},
    "abc-smc": {"particles": 100},
    "bootstrap": {"samples": 60, "starts": 2},
    "swarm": {"starts": 2, "iterations": 30, "samples": 20},
}

TIMES = np.arange(1.0, 9)
SHARES = 0.05 * np.exp(0.3 * TIMES) + np.random.default_rng(0).normal(0, 0.01, 8)
DATA = {"t": TIMES, "users": SHARES}
(RATE,), ((VARIANCE,),) = optimize.curve_fit(lambda t, r: 0.05 * np.exp(r * t), TIMES, SHARES, 0.3)
PRIOR = {"r": "uniform(0, 1)"}
PARAMETERS = {"r": pf.Parameter(prior=PRIOR["r"])}


def fragile(rate):
    """Fails over half of the prior, its default of 0.5 included."""
    if np.any(rate > 0.45):
        raise RuntimeError("solver gave up")
    return rate


def function(p, times):
    return {"users": 0.05 * np.exp(fragile(p["r"]) * times)}


class Vectorised:
    parameters = PARAMETERS
    random = False

    def __init__(self):
        self.variables = {"users": "share"}

    def simulate(self, rows, times, seeds):
        return pf.Batch({"users": 0.05 * np.exp(np.outer(fragile(rows["r"]), times))})


class Stepped(pf.BaseLevel):
    time_unit = "day"
    start = 0
    parameters = PARAMETERS

    def __init__(self):
        self.variables = {"users": "share"}

    def counts(self):
        return {}

    def observe(self):
        return {"users": 0.05 * np.exp(fragile(self.inputs["r"]) * self.time)}

    def _reset(self, seed):
        pass

    _advance = _inputs_changed = _reset


class FailsInStep(mesa.Model):
    def __init__(self, r=0.1, rng=None):
        super().__init__(rng=rng)
        self.r = r
        self.users = 0.05

    def step(self):
        self.users *= np.exp(fragile(self.r))


class FailsWhenBuilt(FailsInStep):
    def __init__(self, r=0.1, rng=None):
        super().__init__(fragile(r), rng)


@pytest.mark.parametrize(
    ("simulator", "method"),
    [
        *((Vectorised(), method) for method in QUICK),
        *((function, method) for method in QUICK if method != "swarm"),
        (Stepped(), "least-squares"),
        (Stepped(), "abc-smc"),
        (FailsInStep, "least-squares"),
        (mesa_level(FailsWhenBuilt, PARAMETERS), "abc-smc"),
    ],
)
def test_an_exception_is_a_counted_failure(simulator, method):
    options = {"sample_size": 1000, "units": "shares"} if method == "swarm" else {}
    if simulator is FailsInStep:
        options = {"replicates": 2}
    with pytest.warns(pf.PeerfieldWarning, match="failed.*RuntimeError: solver gave up"):
        fit = pf.fit(simulator, DATA, priors=PRIOR, method=method, **QUICK[method], **options)
    assert fit.estimates["r"] == pytest.approx(RATE, abs=3 * np.sqrt(VARIANCE))
    assert 0 < fit.statistics["failures"] < fit.statistics["simulations"]
    assert np.isfinite(fit.forecast(times=[9], noise=True)["upper"]).tolist() == [True]


def test_runs_that_fail_by_chance_do_not_spoil_the_mean_of_the_others():
    def unlucky(p, times, rng):
        if rng.random() < 0.2:
            raise RuntimeError("unlucky")
        return {"users": 0.05 * np.exp(p["r"] * times)}

    fit = pf.fit(unlucky, DATA, priors=PRIOR)
    assert fit.estimates["r"] == pytest.approx(RATE, abs=0.1 * np.sqrt(VARIANCE))


@pytest.mark.parametrize("method", QUICK)
def test_a_simulator_that_always_fails_is_an_error(method):
    options = {"sample_size": 1000, "units": "shares", **QUICK[method]}
    for simulator in (function, Vectorised()):
        with pytest.raises(pf.PeerfieldError, match=r"any of the parameter values.*gave up"):
            pf.fit(simulator, DATA, priors={"r": "uniform(0.5, 1)"}, method=method, **options)


def test_ctrl_c_and_a_broken_contract_still_stop_a_fit():
    def interrupted(p, times):
        if p["r"] > 0.9:
            raise KeyboardInterrupt
        return function(p, times)

    def short(p, times):
        return {"users": times[: -1 if p["r"] > 0.9 else None]}

    class Transposed(Vectorised):
        def simulate(self, rows, times, seeds):
            return pf.Batch({"users": np.outer(times, rows["r"])})

    with pytest.raises(KeyboardInterrupt):
        pf.fit(interrupted, DATA, priors=PRIOR)
    with pytest.raises(pf.PeerfieldError, match=r"^the function must return one value"):
        pf.fit(short, DATA, priors=PRIOR)
    with pytest.raises(pf.PeerfieldError, match=r"^simulate must return users with a row"):
        pf.fit(Transposed(), DATA)


def test_abc_finds_the_few_runs_that_do_not_blow_up():
    times = np.arange(1.0, 7)
    sizes = 10 / (1 - 0.1 * times) + np.random.default_rng(0).normal(0, 0.1, 6)
    (exact,), ((variance,),) = optimize.curve_fit(
        lambda t, k: 10 / (1 - 10 * k * t), times, sizes, 0.01
    )
    parameters = {"k": pf.Parameter(prior="uniform(0, 0.1)")}
    exploding = model({"X": 10}, (None, "X", "k * X^2"), parameters=parameters)
    fit = pf.fit(exploding, {"t": times, "X": sizes}, method="abc-smc", particles=100)
    assert fit.estimates["k"] == pytest.approx(exact, abs=np.sqrt(variance))


@pytest.fixture(scope="module")
def epidemic():
    """Synthetic cases among 50 million, with scipy's estimates and errors."""

    def infected(times, b, g):
        def slopes(y, t):
            return [-1e-8 * b * y[0] * y[1], (1e-8 * b * y[0] - g) * y[1]]

        return integrate.odeint(slopes, [5e7, 100], [0, *times], rtol=1e-11)[1:, 1]

    times = np.arange(5.0, 85, 5)
    cases = infected(times, 1, 0.2) + np.random.default_rng(0).normal(0, 5e4, 16)
    best, covariance = optimize.curve_fit(infected, times, cases, [1, 0.2], epsfcn=1e-10)
    units = np.array([1e-8, 1])
    return {"t": times, "I": cases}, best * units, np.sqrt(np.diag(covariance)) * units


@pytest.mark.parametrize("method", ["least-squares", "mcmc", "abc-smc", "bootstrap"])
def test_a_tiny_rate_is_found_under_a_wide_prior(method, epidemic):
    data, best, errors = epidemic
    nation = model(
        {"S": 5e7, "I": 100, "R": 0},
        ("S", "I", "b * I"),
        ("I", "R", "g"),
        parameters=dict.fromkeys("bg", pf.Parameter(prior="uniform(0, 1)")),
    )
    fit = pf.fit(nation, data, method=method, **QUICK[method])
    table = rows(fit).loc[["b", "g"]]
    exact = method == "least-squares"
    assert (np.abs(table["estimate"] - best) < (0.01 if exact else 1) * errors).all()
    # A sample of about 50 independent draws has its sd to within a tenth.
    assert table["se"].to_numpy() == pytest.approx(errors, rel=1e-3 if exact else 0.5, abs=0)
    assert not any("bound" in warning or "determine" in warning for warning in fit.warnings)


def test_the_swarm_finds_a_tiny_rate_too():
    class Saturating(Vectorised):
        def simulate(self, rows, times, seeds):
            return pf.Batch({"users": -np.expm1(-1e7 * np.outer(rows["r"], times))})

    data = {"t": TIMES, "users": -np.expm1(-0.1 * TIMES)}
    options = {"sample_size": 1000, "units": "shares", **QUICK["swarm"]}
    row = rows(pf.fit(Saturating(), data, method="swarm", **options)).loc["r"]
    assert 0.5e-8 < row["lower"] < 1e-8 < row["upper"] < 2e-8
