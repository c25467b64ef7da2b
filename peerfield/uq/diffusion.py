"""Estimating a model's noise from data, by the Euler-Maruyama likelihood."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import optimize, stats

from peerfield.data.tables.observations import Observations, match
from peerfield.data.tables.table import Table, read_table
from peerfield.data.tables.timing import line_up
from peerfield.expressions.kinds import Kind
from peerfield.expressions.tree import leaves
from peerfield.meanfield.sde import SdeSimulator
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.simulation.running import run
from peerfield.simulation.setting import Setting
from peerfield.support.arrays import Floats
from peerfield.support.differences import jacobians
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.files import PathLike
from peerfield.uq.forward_model import forward_model
from peerfield.uq.numerics import TINY
from peerfield.uq.space import ParameterSpace

Loss = Callable[[Floats], float]

_LEAST_TIMES = 3
_LEAST_VARIANCE = 1e-200
_STARTS = 50
_DECADES = 12
_SIMPLEX = 0.1  # Of each parameter's size: the first simplex's edges.
_STEP = 0.02  # Of a standard error.


def fit_noise(
    model: Model | PathLike,
    data: object,
    estimate: Sequence[str] | None = None,
    *,
    observe: Mapping[str, str] | None = None,
    priors: Mapping[str, str] | None = None,
    agents: int | None = None,
) -> pd.DataFrame:
    """Estimate the noise of a model's stochastic differential equations from one observed path.

    Each observed change is taken to be one Euler-Maruyama step of the level `sde`, with no survey
    error, so times must be close compared with the rates.

    Parameters
    ----------
    model : Model, str or path
        A model, its bundled name or its file.
    data : path, DataFrame, dict or Table
        Three or more times with every state; or with all but one, which is then the rest of the
        ODE's total. Shares are scaled by that total too.
    estimate : list of str, optional
        Estimate only these parameters and those in `priors`. By default, those in `priors` and
        those of the model's `[noise]` that have a prior.
    observe : dict, optional
        For each state, the column that observes it. By default, like names match.
    priors : dict, optional
        Priors by parameter, besides or in place of the model's. They give only bounds and starts.
    agents : int, optional
        The number of people, as for `run`.

    Returns
    -------
    DataFrame
        Rows of parameter, estimate, lower, upper (95 %) and se.

    Examples
    --------
    >>> model = pf.Model(
    ...     name="decay",
    ...     states={"A": 1, "B": 0},
    ...     parameters={"sigma": 0.01},
    ...     transitions=[{"from": "A", "to": "B", "rate": 0.01}],
    ...     noise={"A": "sigma"},
    ... )
    >>> data = {"time": [0, 1, 2, 3, 4], "A": [1, 0.97, 0.98, 0.95, 0.96]}
    >>> found = pf.fit_noise(model, data, priors={"sigma": "uniform(0, 1)"})
    >>> found["estimate"].round(2).tolist()
    [0.02]
    """
    table = data if isinstance(data, Table) else read_table(data)
    model, table = line_up(load(model), table, observe, priors=priors)
    for index in model.process.waits:
        raise PeerfieldError(
            f"fit_noise takes each step from the states' sizes alone, which do not say how long "
            f"people have waited for the `after` of {model.process.moves[index].label}. Use fit "
            "at the level sde."
        )

    def at_level_sde(names: Sequence[str] | None) -> tuple[SdeSimulator, ParameterSpace]:
        forward = forward_model(model, "sde", agents=agents, priors=priors, estimate=names)
        assert isinstance(forward.simulator, SdeSimulator)
        return forward.simulator, forward.space

    simulator, space = at_level_sde(estimate)
    if estimate is None:
        noise = simulator.process.noise
        in_noise = {leaf.value for leaf in leaves([*noise.states, *noise.rates], "parameter")}
        simulator, space = at_level_sde([name for name in space.names if name in in_noise])
    kinds: dict[str, Kind] = dict.fromkeys(simulator.model.states, "size")
    observations = match(table, kinds, simulator.model, observe=observe)
    warn(*observations.warnings)

    loss = _EulerMaruyamaLoss(simulator, space, observations)
    best = _minimise(loss, space)
    errors = _standard_errors(loss, best, space)
    half_widths = stats.norm.ppf(0.975) * errors
    return pd.DataFrame(
        {
            "parameter": space.names,
            "estimate": best,
            "lower": np.maximum(best - half_widths, space.low),
            "upper": np.minimum(best + half_widths, space.high),
            "se": errors,
        }
    )


class _EulerMaruyamaLoss:
    """Minus the log-likelihood of the observed increments, but for a constant."""

    def __init__(self, simulator: SdeSimulator, space: ParameterSpace, data: Observations) -> None:
        if (np.diff(data.times) == 0).any():
            raise PeerfieldError(
                "a diffusion is estimated from the steps of one path, so it needs one value for "
                "each time. Leave --keep-repeats out, and pick one survey."
            )
        data = data.at(data.observed.all(axis=1))
        sizes = _all_sizes(simulator.model, data)
        self._simulator = simulator
        self._space = space
        self._seen = [simulator.model.states.index(name) for name in data.variables]
        self._times = data.times[:-1]
        self._unknowns = simulator.unknowns(sizes)[:-1]
        self._durations = np.diff(data.times)
        self._increments = np.diff(sizes[:, self._seen], axis=0)

    def __call__(self, point: Floats) -> float:
        if not self._space.allows(point[None])[0]:
            return np.inf
        drift, diffusion = self._coefficients(point)
        if not (np.isfinite(diffusion).all() and np.isfinite(drift).all()):
            return np.inf
        covariances = diffusion.transpose(0, 2, 1) @ diffusion * self._durations[:, None, None]
        variances, axes = np.linalg.eigh(covariances)
        # The noise may span fewer directions than there are states; only those count.
        rank = np.linalg.matrix_rank(self._simulator.engine.effects[:, self._seen])
        residuals = self._increments - drift * self._durations[:, None]
        along_axes = np.einsum("ts,tsk->tk", residuals, axes[..., -rank:])
        variances = np.maximum(variances[:, -rank:], _LEAST_VARIANCE)
        return float(0.5 * (along_axes**2 / variances + np.log(variances)).sum())

    def _coefficients(self, point: Floats) -> tuple[Floats, Floats]:
        """The drift by step and observed state, and the diffusion by step, source and state."""
        solver = self._simulator.engine
        values = dict(zip(self._space.names, point, strict=True))
        constants = solver.constants(self._simulator.process.leaf_values(values), 1)[0]
        drift = np.empty(self._increments.shape)
        amplitudes = np.empty((len(self._times), len(solver.effects)))
        for step, (time, y) in enumerate(zip(self._times, self._unknowns, strict=True)):
            drift[step] = solver.derivative(time, y, constants)[self._seen]
            solver.noise.call(
                0, time, y, constants[solver.noise_constants_at :], y, amplitudes[step]
            )
        return drift, amplitudes[:, :, None] * solver.effects[:, self._seen]


def _all_sizes(model: Model, data: Observations) -> Floats:
    """By time and state, from data with no gaps."""
    missing = [state for state in model.states if state not in data.variables]
    if len(missing) > 1 or len(data.times) < _LEAST_TIMES:
        raise PeerfieldError(
            "this needs three or more times with every state but one; the data have "
            f"{len(data.times)}, and lack {listing(missing) or 'none'}."
        )
    seen = [model.states.index(name) for name in data.variables]
    sizes = np.zeros((len(data.times), len(model.states)))
    sizes[:, seen] = data.values
    if missing or any(data.as_shares):
        total = run(Setting.of(model).build("ode"), times=data.times).total
        assert total is not None
        sizes[:, seen] *= np.where(data.as_shares, total.T, 1)
        if missing:
            sizes[:, model.states.index(missing[0])] = total[0] - sizes.sum(axis=1)
    return sizes


def _minimise(loss: Loss, space: ParameterSpace) -> Floats:
    """By Nelder-Mead, from the best of draws that reach down to tiny values."""
    rng = np.random.default_rng(0)
    draws = space.sample(_STARTS, rng, "lhs")
    origin = np.clip(0, space.low, space.high)
    tiny = origin + (draws - origin) * 10 ** -rng.uniform(0, _DECADES, draws.shape)
    mixed = np.where(rng.random(draws.shape) < 0.5, draws, tiny)
    best: Floats = min([space.own, *draws, *tiny, *mixed], key=loss)
    # The second search starts afresh, in units that suit where the first one ended.
    for _ in range(2):
        unit = np.minimum(np.where(best == origin, np.inf, np.abs(best - origin)), space.width)
        unit = np.where(best + _SIMPLEX * unit > space.high, -unit, unit)
        best = _nelder_mead(loss, best, unit)
    return best


def _nelder_mead(loss: Loss, start: Floats, unit: Floats) -> Floats:
    simplex = _SIMPLEX * np.eye(len(start) + 1, len(start), -1)
    found = optimize.minimize(
        lambda offset: loss(start + offset * unit),
        np.zeros(len(start)),
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-7},
    )
    return np.asarray(start + found.x * unit)


def _standard_errors(loss: Loss, best: Floats, space: ParameterSpace) -> Floats:
    """From the Hessian, over steps that are a small part of each standard error."""
    undetermined = PeerfieldError(
        f"the data cannot determine {listing(space.names)}, or the best values lie on a bound. "
        "Widen the priors, or estimate fewer."
    )
    room = np.minimum(best - space.low, space.high - best)
    if (room <= 0).any():
        raise undetermined
    widest = np.minimum(room, space.width) / 4
    steps = _STEP * widest
    for _ in range(2):
        curvatures = np.abs(np.diag(_hessian(loss, best, steps)))
        steps = np.fmin(_STEP / np.sqrt(curvatures + TINY), widest)
    hessian = _hessian(loss, best, steps)
    # Where the loss still falls, the search has only been stopped by a bound.
    gradient = _gradients(loss, best[None], steps)[0]
    still_falls = (np.abs(gradient) > _STEP * np.sqrt(np.abs(np.diag(hessian)))).any()
    scaled = hessian * np.outer(steps, steps)
    if still_falls or not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled).min() <= 0:
        raise undetermined
    return np.asarray(steps * np.sqrt(np.diag(np.linalg.inv(scaled))))


def _gradients(loss: Loss, points: Floats, steps: Floats) -> Floats:
    def losses(rows: Floats) -> Floats:
        return np.array([[loss(row)] for row in rows])

    return jacobians(losses, points, steps)[:, 0]


def _hessian(loss: Loss, point: Floats, steps: Floats) -> Floats:
    return np.asarray(jacobians(lambda rows: _gradients(loss, rows, steps), point[None], steps)[0])
