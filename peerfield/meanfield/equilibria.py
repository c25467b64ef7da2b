"""The equilibria of a model's mean field, and their stability."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from peerfield.meanfield.field import Field, jacobians, settle
from peerfield.model.protocols import Floats
from peerfield.support import seeds

_STARTS = 600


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
    initial, rng = field.process.own_sizes, seeds.generator(seed, "equilibria")
    unit = float(initial.sum()) or 1.0
    probes = unit * rng.random((8, field.count))
    flows = field.flows(probes)
    conserved = (
        null_space(field.effects[(flows != 0).any(axis=0)]).T
        if flows.any()
        else np.eye(field.count)
    )
    scale_free = np.allclose(field.flows(2 * probes), 2 * flows, rtol=1e-12, atol=0)
    growth = field.slopes(probes).sum(axis=1)
    in_shares = bool(scale_free and np.abs(growth).max() > 1e-12 * np.abs(flows).max(initial=0))

    def slopes(sizes: Floats) -> Floats:
        change = field.slopes(sizes)
        if in_shares:
            rate = change.sum(axis=1, keepdims=True)
            return np.asarray((change - sizes * rate) / (1 + (field.model.step or 0) * rate))
        return change

    if in_shares:
        initial, unit, conserved = initial / unit, 1.0, np.ones((1, field.count))
    elif (
        scale_free and not conserved.size
    ):  # Births match deaths, so the total is conserved all the same.
        conserved = np.ones((1, field.count))
    count = max(_STARTS * 100 // max(field.count**2, 100), 20)
    starts = (
        unit
        * rng.random((count, field.count))
        * 10
        ** (
            rng.uniform(-2, 0 if conserved.size else 6, (count, 1))
            + rng.uniform(-4, 0, (count, field.count)) * rng.integers(0, 2, (count, 1))
        )
    )
    starts = np.vstack(
        [
            initial,
            0 * initial,
            unit * np.eye(field.count),
            starts * (rng.random(starts.shape) < 0.7),
        ]
    )
    points = settle(slopes, starts, conserved, conserved @ initial, unit)
    with np.errstate(all="ignore"):
        still = (
            np.abs(slopes(points)) <= 1e-9 * (np.abs(field.flows(points)) @ np.abs(field.effects))
        ).all(axis=1)
    still &= (np.abs((points - initial) @ conserved.T) <= 1e-8 * unit).all(axis=1) & (
        points.max(axis=1) < 1e14 * unit
    )
    tangent, found = (
        null_space(conserved) if conserved.size else np.eye(field.count),
        list[tuple[Floats, Equilibrium]](),
    )
    for point in points[still]:
        if any(np.allclose(point, other, rtol=1e-6, atol=1e-9 * unit) for other, _ in found):
            continue
        jacobian = np.nan_to_num(
            jacobians(slopes, point[None], min(unit, point[point > 0].min(initial=unit)))[0]
        )
        values, step = np.linalg.eigvals(tangent.T @ jacobian @ tangent), field.model.step
        blur = 1e-7 * np.abs(values).max(initial=0)
        rises = (np.abs(1 + step * values) - 1) / step if step else values.real
        stability = (
            "unstable" if (rises > blur).any() else "stable" if (rises < -blur).all() else "neutral"
        )
        # One point stands for a whole line of equilibria: the first of its kind.
        on_line = (np.abs(values) <= blur).any()
        if not (
            on_line
            and any(
                e.stability == stability
                and (np.abs(e.eigenvalues - bool(step)) <= blur * (step or 1)).any()
                for _, e in found
            )
        ):
            sizes = dict(zip(field.process.states, point.tolist(), strict=True))
            found.append(
                (
                    point,
                    Equilibrium(sizes, stability, 1 + step * values if step else values, in_shares),
                )
            )
    return [
        equilibrium
        for _, equilibrium in sorted(found, key=lambda pair: (np.count_nonzero(pair[0]), *-pair[0]))
    ]
