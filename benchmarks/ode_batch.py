"""20,000 solutions of the cocaine model, yearly for 20 years, on one core."""

import numpy as np
from scipy.integrate import odeint
from timing import print_table, race

import peerfield as pf

ROWS, CHECKED = 20_000, 500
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


def main() -> None:
    rows = np.random.default_rng(0).random((ROWS, 3)) * [0.19, 0.12, 0.12]
    columns = dict(zip(("beta", "gamma", "sigma"), rows.T, strict=True))
    model = pf.load("cocaine")
    exact = np.array(
        [
            odeint(slope, START, TIMES, tuple(r), rtol=1e-13, atol=1e-14)
            for r in rows[:CHECKED].tolist()
        ]
    )

    def ours(tolerance: float | None) -> np.ndarray:
        result = pf.run(model, parameters=columns, tolerance=tolerance, workers=1)
        return np.stack([result[state][:CHECKED] for state in model.states], axis=-1)

    def theirs(_: int) -> np.ndarray:
        return np.array(
            [odeint(slope, START, TIMES, tuple(row)) for row in rows.tolist()][:CHECKED]
        )

    # The loosest tolerance at which we are at least as accurate as odeint at its defaults.
    allowed = np.abs(theirs(0) - exact).max()
    equal = next(
        t
        for t in (1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8)
        if np.abs(ours(t) - exact).max() <= allowed
    )
    contestants = {
        f"Peerfield, tolerance {equal:g}": lambda _: ours(equal),
        "Peerfield, default": lambda _: ours(None),
        "odeint in a loop": theirs,
    }
    timings = race(contestants, rounds=3)
    remarks = {
        name: f"{t.median / ROWS * 1e6:.1f} µs each, largest error "
        f"{np.abs(t.answers[0] - exact).max():.1e}"
        for name, t in timings.items()
    }
    print_table(__doc__, timings, remarks)
