"""The equilibria of a model's mean field, and their stability."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from peerfield.meanfield.analysis.conservation import conserved_sums, probes_for
from peerfield.meanfield.analysis.evaluation import Function
from peerfield.meanfield.analysis.field import Field
from peerfield.meanfield.analysis.fixed_points import settle, slopes_at
from peerfield.support import seeds
from peerfield.support.arrays import Floats

_STARTS = 600
_FEWEST_STARTS = 20
_CHEAP = 100  # With more terms than this in a Jacobian or in the rates, there are fewer starts.


@dataclass(frozen=True)
class Equilibrium:
    sizes: dict[str, float]
    stability: str
    """stable, unstable, or neutral when the slopes cannot tell, as along a line of equilibria."""
    eigenvalues: Any
    """Of the Jacobian, or with a `step` of the map; without those of conserved sums."""
    in_shares: bool
    """The population grows or shrinks for ever, and it is the shares that stand still."""


def find_equilibria(field: Field, seed: int) -> list[Equilibrium]:
    """Those found from many starts, with the conserved sums of the initial sizes."""
    initial = field.process.own_sizes
    unit = float(initial.sum()) or 1.0
    rng = seeds.generator(seed, "equilibria")
    probes = probes_for(field, rng)
    with np.errstate(all="ignore"):
        grows = np.abs(field.slopes(probes).sum(axis=1)) > 1e-12 * field.traffic(probes).sum(axis=1)
    in_shares = bool(grows.any()) and field.is_scale_free(probes)
    conserved = conserved_sums(field, probes, in_shares)
    slopes = field.share_slopes if in_shares else field.slopes
    if in_shares:
        initial = initial / unit
        unit = 1.0

    # Unless the total is conserved, an equilibrium may be far larger than the start.
    bounded = np.linalg.norm(conserved.sum(axis=1)) ** 2 > field.count * (1 - 1e-9)
    starts = np.vstack([initial, unit * _starts(field, bool(bounded), rng)])
    points = settle(slopes, starts, conserved, conserved @ initial, unit)
    with np.errstate(all="ignore"):
        still = (np.abs(slopes(points)) <= 1e-9 * field.traffic(points)).all(axis=1)
    scale = np.maximum(points.max(axis=1, keepdims=True), unit)
    still &= (np.abs((points - initial) @ conserved.T) <= 1e-8 * scale).all(axis=1)
    still &= points.max(axis=1) < 1e14 * unit

    tangent = null_space(conserved) if conserved.size else np.eye(field.count)
    step = field.model.step
    found: list[tuple[Floats, Equilibrium]] = []
    lines = set()
    for point in points[still]:
        if any(np.allclose(point, other, rtol=1e-6, atol=1e-9 * unit) for other, _ in found):
            continue
        values, stability, on_line = _stability(slopes, point, unit, tangent, step)
        # One point stands for a whole line of equilibria: the first of its kind.
        if on_line and stability in lines:
            continue
        if on_line:
            lines.add(stability)
        sizes = dict(zip(field.process.states, point.tolist(), strict=True))
        eigenvalues = 1 + step * values if step else values
        found.append((point, Equilibrium(sizes, stability, eigenvalues, in_shares)))
    found.sort(key=lambda pair: (np.count_nonzero(pair[0]), *-pair[0]))
    return [equilibrium for _, equilibrium in found]


def _starts(field: Field, bounded: bool, rng: np.random.Generator) -> Floats:
    """Nobody, everyone in one state, and random sizes of many scales with some states empty."""
    count = max(_STARTS * _CHEAP // max(field.count**2, field.terms, _CHEAP), _FEWEST_STARTS)
    shape = (count, field.count)
    powers = rng.uniform(-2, 0 if bounded else 6, (count, 1))
    powers = powers + rng.uniform(-4, 0, shape) * rng.integers(0, 2, (count, 1))
    sizes = np.where(rng.random(shape) < 0.7, rng.random(shape) * 10**powers, 0)
    return np.vstack([np.zeros(field.count), np.eye(field.count), sizes])


def _stability(
    slopes: Function, point: Floats, unit: float, tangent: Floats, step: float | None
) -> tuple[Any, str, bool]:
    """The Jacobian's eigenvalues, the verdict, and whether one of them is zero."""
    smallest = min(unit, point[point > 0].min(initial=unit))
    jacobian = np.nan_to_num(slopes_at(slopes, point[None], smallest)[0])
    values = np.linalg.eigvals(tangent.T @ jacobian @ tangent)
    blur = 1e-7 * np.abs(values).max(initial=0)
    rises = (np.abs(1 + step * values) - 1) / step if step else values.real
    verdict = "stable" if (rises < -blur).all() else "neutral"
    if (rises > blur).any():
        verdict = "unstable"
    return values, verdict, bool((np.abs(values) <= blur).any())
