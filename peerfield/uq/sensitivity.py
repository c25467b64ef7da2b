"""Forward uncertainty: sampling the priors, and which parameters an output depends on."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.simulation.batches import simulate_all
from peerfield.simulation.foreign import guarded
from peerfield.simulation.running import check_output_size, warn_already_built
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, unknown
from peerfield.support.limits import whole_number
from peerfield.support.workers import Workers
from peerfield.uq.fit import Fit
from peerfield.uq.problem import measure
from peerfield.uq.subject import Subject, prepare

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("prcc", "sobol")


def sample_priors(
    model: Any,
    count: int,
    method: str = "lhs",
    *,
    priors: Mapping[str, str] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Draws by Latin hypercube (`lhs`), `sobol` or `random`, fit for `run(parameters=...)`."""
    space = prepare(model, priors=priors, to_run=False).space
    check_output_size(whole_number("the number of samples", count) * len(space))
    return pd.DataFrame(space.columns(space.sample(count, seeds.generator(seed, "priors"), method)))


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """`table` has a row for each parameter: prcc, t and p; or first_order and total, with bands."""

    method: str
    output: str
    time: float
    table: pd.DataFrame
    subject: Subject

    @property
    def findings(self) -> list[str]:
        table, what = self.table, f"{self.output} at time {self.time:g}"
        if self.method == "sobol":
            top = table.loc[table["total"].idxmax()]
            return [
                f"{what} depends most on {top['parameter']}, which explains "
                f"{100 * top['first_order']:.0f} % of its "
                f"variance alone, and {100 * top['total']:.0f} % together with others."
            ]
        clear = table[table["p"] < 0.05 / len(table)].sort_values("prcc", key=abs, ascending=False)
        moves = [
            f"{word} with {listing(names)}"
            for word, names in (
                ("rises", clear["parameter"][clear["prcc"] > 0]),
                ("falls", clear["parameter"][clear["prcc"] < 0]),
            )
            if len(names)
        ]
        if not moves:
            return [f"No parameter has a clear monotone effect on {what}."]
        return [
            f"{what} {', and '.join(moves)}. The strongest link is with "
            f"{clear['parameter'].iloc[0]}."
        ]

    def plot(self) -> "Figure":
        from peerfield.uq.plots import plot_indices

        return plot_indices(self.table, f"{self.output} at time {self.time:g}")

    def __repr__(self) -> str:
        return "\n".join(
            [self.table.to_string(index=False, float_format="{:.4g}".format), *self.findings]
        )


def sensitivity(
    model: Any,
    output: str,
    *,
    method: str = "prcc",
    at: float | None = None,
    samples: int = 1024,
    level: Any = "ode",
    priors: Mapping[str, str] | None = None,
    estimate: Sequence[str] | None = None,
    agents: int | None = None,
    network: Any = None,
    seed: int = 0,
    workers: Workers = None,
) -> Sensitivity:
    """How `output` at the time `at` (the model's end) depends on the parameters with priors.

    `model` is as for `fit`, or a `Fit`, whose draws then stand in for the priors.
    If the model's states are shares, so is the output.
    """
    if method not in METHODS:
        raise PeerfieldError(unknown("method", method, METHODS))
    fitted = isinstance(model, Fit)
    subject = (
        model.subject
        if fitted
        else prepare(
            model,
            level,
            agents=agents,
            network=network,
            priors=priors,
            estimate=estimate,
            seed=seed,
        )
    )
    if fitted:
        chosen = {"priors": priors, "estimate": estimate, "agents": agents, "network": network}
        warn_already_built(model, level=None if level == "ode" else level, **chosen)
    space, simulator = subject.space, subject.simulator
    if output not in simulator.variables:
        raise PeerfieldError(unknown("variable", output, simulator.variables))
    time = subject.model.end if at is None and subject.model else at
    if time is None:
        raise PeerfieldError("the model has no `end`. Say at which time to look with --at.")
    samples = whole_number("samples", samples, len(space) + 4)
    check_output_size(samples * (len(space) + 2) * len(simulator.variables))

    as_share = subject.counts_in_shares and simulator.variables[output] == "size"

    def evaluate(points: Floats, run_seeds: Integers) -> Floats:
        batch = simulate_all(
            guarded(simulator),
            space.columns(points),
            np.array([float(time)]),
            run_seeds,
            workers,
            method,
        )
        if batch.failures:
            raise PeerfieldError(
                f"{len(batch.failures)} of {len(points)} samples could not be run, so narrow the "
                "priors. "
                f"The first: {next(iter(batch.failures.values()))}"
            )
        values = measure(simulator, batch, [output], [as_share])[0, :, 0]
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise PeerfieldError(
                f"{output} at time {time:g} is the same for every sample. Choose another output "
                "or time."
            )
        return np.asarray(values)

    rng = seeds.generator(seed, "sensitivity")
    if method == "sobol":
        if fitted or space.constrained:
            cause = (
                "a fit's draws are correlated"
                if fitted
                else f"{listing(space.constrained)} are in constraints"
            )
            raise PeerfieldError(
                f"Sobol indices need independent parameters, but {cause}. Use prcc."
            )
        table = _sobol(subject, evaluate, samples, rng)
    else:
        points = (
            rng.permutation(model.draws.drop_duplicates().to_numpy())[:samples]
            if fitted
            else space.sample(samples, rng, "lhs")
        )
        table = prcc(points, evaluate(points, rng.integers(0, 2**63, len(points))))
    table.insert(0, "parameter", space.names)
    if not fitted:
        subject.options.update(method=method, output=output, at=time, samples=samples, seed=seed)
    return Sensitivity(method, output, float(time), table, subject)


def prcc(points: Floats, values: Floats) -> pd.DataFrame:
    """Partial rank correlations, with t on n - 2 - k degrees of freedom for k others held."""
    ranks = stats.rankdata(np.column_stack([points, values]), axis=0)
    ranks -= ranks.mean(axis=0)
    count, size = points.shape
    correlations = np.zeros(size)
    for index in range(size):
        others, pair = np.delete(ranks[:, :-1], index, axis=1), ranks[:, [index, -1]]
        rest = pair - others @ np.linalg.lstsq(others, pair)[0]
        lengths = np.linalg.norm(rest, axis=0)
        if lengths.min() > 1e-8 * count:  # Or else the others explain everything.
            correlations[index] = np.clip(rest[:, 0] @ rest[:, 1] / lengths.prod(), -1, 1)
    freedom = max(count - 1 - size, 1)
    t = correlations * np.sqrt(freedom / np.maximum(1 - correlations**2, 1e-16))
    return pd.DataFrame({"prcc": correlations, "t": t, "p": 2 * stats.t.sf(np.abs(t), freedom)})


def _sobol(
    subject: Subject,
    evaluate: Callable[[Floats, Integers], Floats],
    samples: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Saltelli's design. A random simulator's seed is one more input, whose share is left over."""
    size = len(subject.space)
    shares = stats.qmc.Sobol(2 * size, rng=rng).random_base2(math.ceil(math.log2(samples)))
    first, second = (subject.space.from_unit_cube(half) for half in np.hsplit(shares, 2))
    mixed = [np.where(np.arange(size) == index, second, first) for index in range(size)]
    first_seeds, second_seeds = rng.integers(0, 2**63, (2, len(shares)))
    values = evaluate(
        np.vstack([first, second, *mixed]),
        np.concatenate([first_seeds, second_seeds, *[first_seeds] * size]),
    )
    values = values.reshape(size + 2, 1, -1)

    def indices(rows: Any) -> Floats:
        chosen = values[..., rows]
        # scipy needs two inputs or more, so a dummy that changes nothing is added.
        runs = {
            "f_A": chosen[0],
            "f_B": chosen[1],
            "f_AB": np.concatenate([chosen[2:], chosen[:1]]),
        }
        found = stats.sobol_indices(func=runs, n=len(shares))
        return np.array([found.first_order[:size], found.total_order[:size]])

    resampled = [indices(rng.integers(0, len(shares), len(shares))) for _ in range(200)]
    found = (indices(np.arange(len(shares))), *np.quantile(resampled, [0.025, 0.975], axis=0))
    return pd.DataFrame(
        {
            f"{order}{end}": part[row]
            for row, order in enumerate(("first_order", "total"))
            for end, part in zip(("", "_lower", "_upper"), found, strict=True)
        }
    )
