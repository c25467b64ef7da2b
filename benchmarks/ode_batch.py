"""20,000 solutions of the cocaine model, yearly for 20 years, on one core."""

import numpy as np
from scipy.integrate import odeint
from timing import print_table, race

import peerfield as pf

ROWS = 20_000
CHECKED = 500  # The first rows, whose errors are measured.
TOLERANCES = (1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8)
TIMES = np.arange(1995.0, 2016)
START = [0.944, 0.034, 0.018, 0.004]


def slope(y: np.ndarray, t: float, beta: float, gamma: float, sigma: float) -> list[float]:
    n, co, cr, cb = y.tolist()
    total = n + co + cr + cb
    starting = beta * n * (co + cr + cb) / total
    return [
        0.01 * total - 0.008388 * n - starting + 0.0000456 * cb,
        starting - (0.01636 + gamma) * co,
        gamma * co - (0.01636 + sigma) * cr,
        sigma * cr - (0.01636 + 0.0000456) * cb,
    ]


def with_odeint(rows: np.ndarray, **tolerances: float) -> np.ndarray:
    solutions = [odeint(slope, START, TIMES, tuple(row), **tolerances) for row in rows.tolist()]
    return np.array(solutions[:CHECKED])


def main() -> None:
    rows = np.random.default_rng(0).random((ROWS, 3)) * [0.19, 0.12, 0.12]
    columns = dict(zip(("beta", "gamma", "sigma"), rows.T, strict=True))
    model = pf.load("cocaine")
    exact = with_odeint(rows[:CHECKED], rtol=1e-13, atol=1e-14)

    def ours(tolerance: float | None) -> np.ndarray:
        result = pf.run(model, parameters=columns, tolerance=tolerance, workers=1)
        return np.stack([result[state][:CHECKED] for state in model.states], axis=-1)

    def error(solutions: np.ndarray) -> float:
        return np.abs(solutions - exact).max()

    # The loosest tolerance at which we are at least as accurate as odeint at its defaults.
    allowed = error(with_odeint(rows))
    equal = next(tolerance for tolerance in TOLERANCES if error(ours(tolerance)) <= allowed)
    contestants = {
        f"Peerfield, tolerance {equal:g}": lambda _: ours(equal),
        "Peerfield, default": lambda _: ours(None),
        "odeint in a loop": lambda _: with_odeint(rows),
    }
    timings = race(contestants, rounds=3)
    remarks = {}
    for name, timing in timings.items():
        microseconds = timing.median / ROWS * 1e6
        remarks[name] = f"{microseconds:.1f} µs each, largest error {error(timing.answers[0]):.1e}"
    print_table(__doc__, timings, remarks)
