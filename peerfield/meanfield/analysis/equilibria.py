"""The equilibria of a model's mean field, and their stability."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from peerfield.meanfield.analysis.conservation import ROUNDING, conserved_sums, probes_for
from peerfield.meanfield.analysis.evaluation import Function
from peerfield.meanfield.analysis.fixed_points import jacobians_at, newton
from peerfield.meanfield.analysis.mean_field import MeanField
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_STARTS = 600
_FEWEST_STARTS = 20
_CHEAP = 100  # With more terms than this in a Jacobian or in the rates, there are fewer starts.
_NEGLIGIBLE_FLOW = 1e-12  # Of those with everyone spread evenly over the states.
_DISTINCT_DIGITS = 6
_MOST_PAIRED = 3
_WAYS_BETWEEN = np.arange(1, 12) / 12
_OCCUPIED = 0.7  # The chance that a state has any people in a random start.
_AT_REST = 1e-9  # The largest slope at an equilibrium, as a share of the state's gross flows.
_CONSERVED = 1e-8  # The largest error in a conserved sum, as a share of the largest size.
_RUNAWAY = 1e14  # Times the unit. A point so far out is where the search was cut off.
_ZERO_EIGENVALUE = 1e-7  # Of the largest.


@dataclass(frozen=True)
class Equilibrium:
    """A point at which a model's mean field stands still.

    Attributes
    ----------
    sizes : dict of str to float
        Each state's size, or with `in_shares` its share.
    stability : {"stable", "unstable", "neutral"}
        It is neutral when the slopes cannot tell, as along a line of equilibria.
    eigenvalues : ndarray
        Of the Jacobian, or with a `step` of the map; without those of conserved sums. With
        `after`, there is one for each stage.
    in_shares : bool
        Whether the population grows or shrinks for ever, and it is the shares that stand still.
    """

    sizes: dict[str, float]
    stability: str
    eigenvalues: NDArray[np.float64 | np.complex128]
    in_shares: bool


class _Search(NamedTuple):
    slopes: Function
    initial: Floats
    unit: float
    """The scale of the sizes: their initial total."""
    conserved: Floats
    """See `conserved_sums`."""
    in_shares: bool


class _Linearisation(NamedTuple):
    eigenvalues: NDArray[np.float64 | np.complex128]
    stability: str
    on_line: bool
    """Whether an eigenvalue is zero, as it is along a line of equilibria."""


def find_equilibria(field: MeanField, seed: int) -> list[Equilibrium]:
    """Those found from many starts, with the conserved sums of the initial sizes."""
    if field.process.tie_rules:
        raise PeerfieldError(
            "equilibria cannot hold `[[ties]]`, since they follow no ties. Run the level pair or "
            "agents to see where this population settles."
        )
    rng = seeds.generator(seed, "equilibria")
    search = _search_for(field, rng)
    found: list[Equilibrium] = []
    points: list[Floats] = []
    lines = set()
    for point in _points_at_rest(field, search, rng):
        if any(np.allclose(point, other, rtol=1e-6, atol=1e-9 * search.unit) for other in points):
            continue
        eigenvalues, stability, on_line = _linearise(search, point, field.model.step)
        if on_line:  # One point stands for a whole line: the first of its kind.
            if stability in lines:
                continue
            lines.add(stability)
        points.append(point)
        found.append(Equilibrium(field.by_state(point), stability, eigenvalues, search.in_shares))
    return sorted(found, key=_simplest_first)


def _simplest_first(equilibrium: Equilibrium) -> tuple[float, ...]:
    """By the number of occupied states, and then with the most in the first states."""
    sizes = np.array(list(equilibrium.sizes.values()))
    return (int(np.count_nonzero(sizes)), *-sizes)


def _search_for(field: MeanField, rng: np.random.Generator) -> _Search:
    initial = field.process.own_sizes
    unit = float(initial.sum()) or 1.0
    probes = probes_for(field, rng)
    with np.errstate(all="ignore"):
        growth = np.abs(field.slopes(probes).sum(axis=1))
        grows = growth > ROUNDING * field.gross_flows(probes).sum(axis=1)
    in_shares = bool(grows.any()) and field.is_scale_free(probes)
    conserved = conserved_sums(field, probes, in_shares)
    if in_shares:
        return _Search(field.share_slopes, initial / unit, 1.0, conserved, in_shares)
    return _Search(field.slopes, initial, unit, conserved, in_shares)


def _points_at_rest(field: MeanField, search: _Search, rng: np.random.Generator) -> Floats:
    """Where Newton's method ends from each start, if that is an equilibrium."""
    _, initial, unit, conserved, _ = search
    # Unless the total is conserved, an equilibrium may be far larger than the start.
    bounded = np.linalg.norm(conserved.sum(axis=1)) ** 2 > field.count * (1 - 1e-9)
    starts = np.vstack([initial, unit * _starts(field, bool(bounded), rng)])
    points = _rest_from(starts, field, search)
    # A tipping point lies between two stable ones, and draws Newton's method only from nearby.
    _, firsts = np.unique(np.round(points / unit, _DISTINCT_DIGITS), axis=0, return_index=True)
    pairs = itertools.combinations(points[np.sort(firsts)][:_MOST_PAIRED], 2)
    between = [one + way * (other - one) for one, other in pairs for way in _WAYS_BETWEEN]
    return np.vstack([points, _rest_from(np.array(between), field, search)]) if between else points


def _rest_from(starts: Floats, field: MeanField, search: _Search) -> Floats:
    slopes, initial, unit, conserved, _ = search
    points = newton(slopes, starts, conserved, conserved @ initial, unit)
    with np.errstate(all="ignore"):
        # A state that is all but empty has been rounded to zero, which leaves its inflow unmet.
        usual = np.nan_to_num(
            field.gross_flows(np.full((1, field.count), unit / field.count)), posinf=0
        )
        allowed = _AT_REST * field.gross_flows(points) + _NEGLIGIBLE_FLOW * usual
        still = (np.abs(slopes(points)) <= allowed).all(axis=1)
    scale = np.maximum(points.max(axis=1, keepdims=True), unit)
    keeps_sums = (np.abs((points - initial) @ conserved.T) <= _CONSERVED * scale).all(axis=1)
    is_near = points.max(axis=1) < _RUNAWAY * unit
    return np.asarray(points[still & keeps_sums & is_near])


def _starts(field: MeanField, bounded: bool, rng: np.random.Generator) -> Floats:
    """Nobody, everyone in one state, and random sizes of many scales with some states empty."""
    cost = max(field.count**2, field.terms, _CHEAP)
    count = max(_STARTS * _CHEAP // cost, _FEWEST_STARTS)
    shape = (count, field.count)
    decades_of_all = rng.uniform(-2, 0 if bounded else 6, (count, 1))
    decades_of_each = rng.uniform(-4, 0, shape)
    is_uneven = rng.integers(0, 2, (count, 1))
    decades = decades_of_all + np.where(is_uneven, decades_of_each, 0)
    is_occupied = rng.random(shape) < _OCCUPIED
    sizes = np.where(is_occupied, rng.random(shape) * 10**decades, 0)
    return np.vstack([np.zeros(field.count), np.eye(field.count), sizes])


def _linearise(search: _Search, point: Floats, step: float | None) -> _Linearisation:
    """In the directions that keep the conserved sums."""
    tangent = null_space(search.conserved) if search.conserved.size else np.eye(len(point))
    smallest = min(search.unit, point[point > 0].min(initial=search.unit))
    jacobian = np.nan_to_num(jacobians_at(search.slopes, point[None], smallest)[0])
    of_jacobian = np.linalg.eigvals(tangent.T @ jacobian @ tangent)
    if step:
        eigenvalues = 1 + step * of_jacobian
        growth = (np.abs(eigenvalues) - 1) / step
    else:
        eigenvalues = of_jacobian
        growth = eigenvalues.real
    zero = _ZERO_EIGENVALUE * np.abs(of_jacobian).max(initial=0)
    if (growth > zero).any():
        stability = "unstable"
    elif (growth < -zero).all():
        stability = "stable"
    else:
        stability = "neutral"
    return _Linearisation(eigenvalues, stability, on_line=bool((np.abs(of_jacobian) <= zero).any()))
