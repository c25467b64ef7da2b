"""Estimating a model's noise from data, by the Euler-Maruyama likelihood."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from peerfield.data.tables.observations import Observations, match
from peerfield.data.tables.table import Table, read_table
from peerfield.data.tables.timing import line_up
from peerfield.expressions.kinds import Kind
from peerfield.expressions.tree import leaves
from peerfield.meanfield.sde import SdeSimulator
from peerfield.model.file import load
from peerfield.simulation.running import run
from peerfield.simulation.setting import Setting
from peerfield.support.arrays import Floats
from peerfield.support.differences import jacobians
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.uq.space import Space
from peerfield.uq.subject import prepare

Loss = Callable[[Floats], float]

_STARTS = 50
_DECADES = 12
_SIMPLEX = 0.1
_STEP = 0.02  # Of a standard error.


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
    table = data if isinstance(data, Table) else read_table(data)
    model, table = line_up(load(model), table, observe, priors=priors)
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
    kinds: dict[str, Kind] = dict.fromkeys(simulator.model.states, "size")
    observations = match(table, kinds, simulator.model, observe=observe)
    warn(*observations.warnings)
    times, sizes, seen = _sizes(simulator, observations)
    solver, steps = simulator.engine, np.diff(times)
    points = simulator.unknowns(sizes)

    def loss(point: Floats) -> float:
        if not space.allows(point[None])[0]:
            return np.inf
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
        if not (np.isfinite(pushes).all() and np.isfinite(drift).all()):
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

    best = _least(loss, space)
    hessian, nudges = _hessian(loss, best, space)
    curvature = hessian * np.outer(nudges, nudges)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).min() <= 0:
        raise PeerfieldError(
            f"the data cannot determine {listing(space.names)}, or the best values lie on a bound. "
            "Widen the priors, or estimate fewer."
        )
    errors = nudges * np.sqrt(np.diag(np.linalg.inv(curvature)))
    reach = stats.norm.ppf(0.975) * errors
    bounds = {
        "lower": np.maximum(best - reach, space.low),
        "upper": np.minimum(best + reach, space.high),
    }
    return pd.DataFrame({"parameter": space.names, "estimate": best, **bounds, "se": errors})


def _least(loss: Loss, space: Space) -> Floats:
    """By Nelder-Mead, from the best of draws that reach down to tiny values."""
    rng = np.random.default_rng(0)
    draws = space.sample(_STARTS, rng, "lhs")
    anchor = np.clip(0, space.low, space.high)
    tiny = anchor + (draws - anchor) * 10 ** -rng.uniform(0, _DECADES, draws.shape)
    mixed = np.where(rng.random(draws.shape) < 0.5, draws, tiny)
    best = min([space.own, *draws, *tiny, *mixed], key=loss)
    # The second search starts afresh, in units that suit where the first one ended.
    for _ in range(2):
        unit = np.minimum(np.where(best == anchor, np.inf, np.abs(best - anchor)), space.width)
        unit = np.where(best + _SIMPLEX * unit > space.high, -unit, unit)
        found = optimize.minimize(
            lambda x, start=best, unit=unit: loss(start + x * unit),
            np.zeros(len(space)),
            method="Nelder-Mead",
            options={
                "initial_simplex": _SIMPLEX * np.eye(len(space) + 1, len(space), -1),
                "xatol": 1e-6,
                "fatol": 1e-7,
            },
        )
        best = best + found.x * unit
    return np.asarray(best)


def _hessian(loss: Loss, best: Floats, space: Space) -> tuple[Floats, Floats]:
    """The second derivatives, and their steps: a small part of each standard error.

    They are NaN for a point on a bound.
    """

    def losses(points: Floats) -> Floats:
        return np.array([[loss(point)] for point in points])

    def gradients(points: Floats) -> Floats:
        return jacobians(losses, points, steps)[:, 0]

    room = np.minimum(best - space.low, space.high - best)
    widest = np.minimum(room, space.width) / 4
    steps = _STEP * widest
    if (room <= 0).any():
        return np.full((len(best), len(best)), np.nan), steps
    for _ in range(2):
        bends = np.abs(np.diag(jacobians(gradients, best[None], steps)[0]))
        steps = np.fmin(_STEP / np.sqrt(bends + 1e-300), widest)
    hessian = jacobians(gradients, best[None], steps)[0]
    # Where the loss still falls, the search has only been stopped by a bound.
    falls = np.abs(gradients(best[None])[0]) > _STEP * np.sqrt(np.abs(np.diag(hessian)))
    return np.where(falls.any(), np.nan, hessian), steps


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
        run(Setting.of(model).build("ode"), times=data.times).total
        if missing or any(data.as_shares)
        else np.ones((1, 1))
    )
    assert total is not None
    sizes[:, seen] = data.values * np.where(data.as_shares, total.T, 1)
    for state in missing:
        sizes[:, model.states.index(state)] = total[0] - sizes.sum(axis=1)
    return data.times, sizes, seen
