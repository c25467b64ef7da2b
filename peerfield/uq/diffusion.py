"""Estimating a model's noise from data, by the Euler-Maruyama likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from peerfield.data.observations import Observations, match
from peerfield.data.table import Table, read_table
from peerfield.meanfield.sde import SdeSimulator
from peerfield.model.expression import leaves
from peerfield.model.protocols import Floats
from peerfield.simulation.running import run
from peerfield.support.errors import PeerfieldError, listing
from peerfield.uq.subject import prepare


def fit_noise(
    model: Any,
    data: Any,
    estimate: Sequence[str] | None = None,
    *,
    observe: Mapping[str, str] | None = None,
    priors: Mapping[str, str] | None = None,
    agents: int | None = None,
) -> pd.DataFrame:
    """Rows of parameter, estimate, lower, upper and se. By default, of the noise's own parameters.

    Each observed change is taken to be one Euler-Maruyama step of the level `sde`, with no survey
    error, so times must be close compared with the rates. The data give every state; or all but
    one, which is then the rest of the ODE's total. Shares are scaled by that total too.
    """
    subject = prepare(model, "sde", agents=agents, priors=priors, estimate=estimate)
    if estimate is None:
        noise = subject.simulator.process.noise  # type: ignore[attr-defined]
        own = {node.value for node in leaves([*noise.states, *noise.rates], "parameter")}
        subject = prepare(
            model,
            "sde",
            agents=agents,
            priors=priors,
            estimate=[name for name in subject.space.names if name in own],
        )
    simulator, space = subject.simulator, subject.space
    assert isinstance(simulator, SdeSimulator)
    table, states = data if isinstance(data, Table) else read_table(data), simulator.model.states
    times, sizes, seen = _sizes(
        simulator, match(table, dict.fromkeys(states, "size"), simulator.model, observe=observe)
    )
    solver, steps = simulator.engine, np.diff(times)
    points = simulator.unknowns(sizes)

    def loss(point: Floats) -> float:
        constants = solver.constants(
            simulator.process.leaf_values(dict(zip(space.names, point, strict=True))), 1
        )[0]
        drift, amplitudes = (
            np.empty((len(steps), len(seen))),
            np.empty((len(steps), len(solver.effects))),
        )
        for index, (time, y) in enumerate(zip(times[:-1], points, strict=False)):
            drift[index] = solver.derivative(time, y, constants)[seen]
            solver.noise.call(0, time, y, constants[solver.split :], y, amplitudes[index])
        pushes = amplitudes[:, :, None] * solver.effects[:, seen]
        if not (
            np.isfinite(pushes).all() and np.isfinite(drift).all() and space.allows(point[None])[0]
        ):
            return np.inf
        # The noise may span fewer directions than there are states; only those count.
        rank = np.linalg.matrix_rank(solver.effects[:, seen])
        variances, axes = np.linalg.eigh(pushes.transpose(0, 2, 1) @ pushes * steps[:, None, None])
        misses = np.einsum(
            "ts,tsk->tk",
            np.diff(sizes[:, seen], axis=0) - drift * steps[:, None],
            axes[..., -rank:],
        )
        variances = np.maximum(variances[:, -rank:], 1e-200)
        return float(0.5 * (misses**2 / variances + np.log(variances)).sum())

    start = min([space.own, *space.sample(50, np.random.default_rng(0), "lhs")], key=loss)
    best = optimize.minimize(
        loss,
        start,
        method="Nelder-Mead",
        bounds=list(zip(space.low, space.high, strict=True)),
        options={"xatol": 1e-6 * space.width.min(), "fatol": 1e-7},
    ).x
    nudges = np.diag(1e-3 * (np.abs(best) + 1e-3 * space.width))
    curvature = np.array(
        [
            [
                loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)
                for a in nudges
            ]
            for b in nudges
        ]
    )
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).min() <= 0:
        raise PeerfieldError(
            f"the data cannot determine {listing(space.names)}, or the best values lie on a bound. "
            "Widen the priors, or estimate fewer."
        )
    errors = 2 * np.diag(nudges) * np.sqrt(np.diag(np.linalg.inv(curvature)))
    reach = stats.norm.ppf(0.975) * errors
    bounds = {
        "lower": np.maximum(best - reach, space.low),
        "upper": np.minimum(best + reach, space.high),
    }
    return pd.DataFrame({"parameter": space.names, "estimate": best, **bounds, "se": errors})


def _sizes(simulator: SdeSimulator, data: Observations) -> tuple[Floats, Floats, list[int]]:
    """The complete times, every state's size then, and which states were observed."""
    model, data = simulator.model, data.at(data.observed.all(axis=1))
    missing = [state for state in model.states if state not in data.variables]
    if len(missing) > 1 or len(data.times) < 3:
        raise PeerfieldError(
            "this needs three or more times with every state but one; the data have "
            f"{len(data.times)}, and lack {listing(missing) or 'none'}."
        )
    seen, sizes = (
        [model.states.index(name) for name in data.variables],
        np.zeros((len(data.times), len(model.states))),
    )
    total = (
        run(model, times=data.times).total if missing or any(data.as_shares) else np.ones((1, 1))
    )
    assert total is not None
    sizes[:, seen] = data.values * np.where(data.as_shares, total.T, 1)
    for state in missing:
        sizes[:, model.states.index(state)] = total[0] - sizes.sum(axis=1)
    return data.times, sizes, seen
