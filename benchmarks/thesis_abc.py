"""The thesis's ABC run: cocaine_graded, 1,000 particles, to a tolerance of 0.0066, on all cores."""

import logging
import tempfile
import warnings

import numpy as np
from scipy.integrate import odeint
from timing import print_table, race

import peerfield as pf

MODEL = pf.load("cocaine_graded")
DATA = (
    pf.read_table(MODEL.data_file)
    .to_frame()
    .pivot(index="time", columns="variable", values="value")[list(MODEL.states)]
)
TIMES = DATA.index.to_numpy()
SHARES = DATA.to_numpy()
SHOWN = ("beta", "gamma", "sigma")
TOLERANCE = 0.0066


def uniform_range(prior: str) -> tuple[float, float]:
    low, high = prior.removeprefix("uniform(").removesuffix(")").split(",")
    return float(low), float(high)


RANGES = {name: uniform_range(parameter.prior) for name, parameter in MODEL.parameters.items()}


def slope(y: np.ndarray, t: float, *rates: float) -> list[float]:
    mu, d_n, d1, d2, d3, beta, gamma, sigma, epsilon = rates
    n, co, cr, cb = y.tolist()
    total = n + co + cr + cb
    starting = beta * n * (co + cr + cb) / total
    return [
        mu * total - d_n * n - starting + epsilon * cb,
        starting - (d1 + gamma) * co,
        gamma * co - (d2 + sigma) * cr,
        sigma * cr - (d3 + epsilon) * cb,
    ]


def distance_at(unit: dict[str, float]) -> dict[str, float]:
    """pyABC's kernel needs the parameters rescaled to [0, 1]."""
    if not unit["d_c1"] <= unit["d_c2"] <= unit["d_c3"]:
        return {"distance": np.inf}
    rates = tuple(low + (high - low) * float(unit[name]) for name, (low, high) in RANGES.items())
    sizes = odeint(slope, SHARES[0], TIMES, rates)
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    return {"distance": np.sqrt(np.mean((shares - SHARES) ** 2))}


def with_pyabc(_: int) -> list[float]:
    import pyabc

    class FlooredQuantile(pyabc.QuantileEpsilon):
        def __call__(self, t: int) -> float:
            return max(min(super().__call__(t), 1), TOLERANCE)

    logging.getLogger("ABC").setLevel(logging.ERROR)
    prior = pyabc.Distribution(**{name: pyabc.RV("uniform", 0, 1) for name in RANGES})
    run = pyabc.ABCSMC(
        distance_at,
        prior,
        lambda x, _: x["distance"],
        population_size=1000,
        eps=FlooredQuantile(1, alpha=0.3),
    )
    with tempfile.TemporaryDirectory() as folder:
        run.new(f"sqlite:///{folder}/run.db", {"distance": 0})
        points, weights = run.run(minimum_epsilon=TOLERANCE).get_distribution()
    return [
        RANGES[name][1] * np.quantile(points[name], 0.5, weights=weights, method="inverted_cdf")
        for name in SHOWN
    ]


def with_peerfield(seed: int) -> list[float]:
    with warnings.catch_warnings(action="ignore", category=pf.PeerfieldWarning):
        fit = pf.fit(MODEL, method="abc-smc", tolerances=TOLERANCE, seed=seed)
    return [fit.estimates[name] for name in SHOWN]


def main() -> None:
    timings = race({"Peerfield": with_peerfield, "pyABC with odeint": with_pyabc}, rounds=1)
    ours, theirs = (np.mean(timing.answers, axis=0) for timing in timings.values())
    if np.abs(ours - theirs).max() > 0.003:
        raise SystemExit(f"pyABC disagrees: medians {theirs} against our {ours}")
    remarks = {name: f"medians {np.round(t.answers[-1], 4)}" for name, t in timings.items()}
    print_table(__doc__, timings, remarks)
