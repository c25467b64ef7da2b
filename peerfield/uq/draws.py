"""Equally likely points that carry an optimum's uncertainty into forecasts."""

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.uq.curvature import Curvature
from peerfield.uq.descent import descend
from peerfield.uq.ends import PROFILE_TOLERANCE, Profiles, Side
from peerfield.uq.optimiser import Optimum
from peerfield.uq.space import Space
from peerfield.uq.surface import Surface

DRAWS = 1000

_GIBBS_SWEEPS = 30
_REDRAWS = 10
_SHRINKING = 0.7
_MOST_SHRINKINGS = 40
_NODES = 200  # Along the profiles. Each costs a search, and serves several draws.
_COSTLY_NODES = 40
_COSTLY_DRAWS = 200  # Each is checked by a run.
_ROOT_AT_END = float(special.ndtri(0.975))
_GRID_POINTS = 400


def normal_draws(
    space: Space, centre: Floats, covariance: Floats, spreads: Floats, rng: np.random.Generator
) -> Floats:
    """Normal draws cut to the allowed region, each with its sds multiplied by one of `spreads`."""
    scale = np.sqrt(np.diag(covariance)) + 1e-150
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    sds = np.sqrt(np.maximum(variances, 1e-14))
    root = scale[:, None] * axes * sds
    points = np.empty((len(spreads), len(centre)))
    left = np.arange(len(spreads))
    for _ in range(_REDRAWS):
        points[left] = centre + spreads[left, None] * (rng.normal(size=points[left].shape) @ root.T)
        left = left[~space.allows(points[left])]
        if not left.size:
            return points
    points[left] = _gibbs(space, centre, root, (axes / sds).T / scale, spreads[left], rng)
    return points


def _gibbs(
    space: Space,
    centre: Floats,
    root: Floats,
    whiten: Floats,
    spreads: Floats,
    rng: np.random.Generator,
) -> Floats:
    """For a region that plain draws seldom hit."""
    points = np.tile(centre, (len(spreads), 1))
    # The principal axes mix quickly, and the parameters' own axes lead out of corners.
    for direction in [*np.eye(len(centre)), *root.T] * _GIBBS_SWEEPS:
        pull = whiten @ direction
        direction, pull = direction / np.linalg.norm(pull), pull / np.linalg.norm(pull)
        position = (points - centre) @ (whiten.T @ pull)
        moving = direction != 0
        with np.errstate(over="ignore"):
            walls = np.array(
                [(wall - points)[:, moving] / direction[moving] for wall in (space.low, space.high)]
            )
            low = special.ndtr((position + walls.min(axis=0).max(axis=1)) / spreads)
            high = special.ndtr((position + walls.max(axis=0).min(axis=1)) / spreads)
        chances = np.clip(low + (high - low) * rng.random(len(points)), 1e-15, 1 - 1e-15)
        proposed = points + (spreads * special.ndtri(chances) - position)[:, None] * direction
        points = np.where(space.allows(proposed)[:, None], proposed, points)
    return points


def wald_draws(surface: Surface, best: Optimum, shape: Curvature) -> Floats:
    """Points and then noise parameters. A noisier draw lies further out, as in Student's t."""
    problem, likelihood = surface.problem, surface.likelihood
    rng = problem.rng("draws")
    noise = likelihood.noise_draws(rng, best.predicted, len(best.point), DRAWS)
    spreads = np.ones(DRAWS)
    covariance = shape.covariance
    if likelihood.noise_names == ["noise_sd"]:
        spreads = noise[:, 0] / likelihood.noise_intervals(best.predicted, len(best.point))[0, 0]
    else:
        widening = special.stdtrit(shape.freedom, 0.975) / special.ndtri(0.975)
        covariance = covariance * np.outer(widening, widening)
    points = normal_draws(surface.space, best.point, covariance, spreads, rng)
    if not (problem.random or problem.costly):
        centres = np.broadcast_to(best.point, points.shape)
        points = _pulled_in(surface, centres, points, noise, np.full(DRAWS, np.inf))
    return np.hstack([points, noise])


def profile_draws(surface: Surface, best: Optimum, shape: Curvature, profiles: Profiles) -> Floats:
    """Points and then noise parameters, spread along the profiles.

    One parameter is drawn by its profile likelihood. The others are fitted to that value, and
    scattered as the information there says. The parameters take turns, by how far their profile
    is from Wald's shape, so that the draws follow a ridge to its ends.
    """
    problem, likelihood, space = surface.problem, surface.likelihood, surface.space
    rng = problem.rng("draws")
    count = _COSTLY_NODES if problem.costly else _NODES
    indices = _turns(shape, profiles, count)
    guesses = np.empty((count, len(space)))
    for index in np.unique(indices):
        turns = indices == index
        guesses[turns] = _along(profiles.sides[index], turns.sum())
    held = np.eye(len(space), dtype=bool)[indices]
    nodes = descend(surface, guesses, PROFILE_TOLERANCE, held=held, steps=shape.steps)
    rises = 2 * (best.log_likelihood - nodes.log_likelihood)
    # A search that has lost the ridge is no sample of it.
    sound = np.flatnonzero(rises < 4 * profiles.limits[indices])
    if not sound.size:
        return wald_draws(surface, best, shape)
    draws = _COSTLY_DRAWS if problem.costly else DRAWS
    noise = likelihood.noise_draws(rng, best.predicted, len(space), draws)
    chosen = rng.permutation(sound[np.arange(draws) * len(sound) // draws])
    slopes = likelihood.scores(nodes.predicted[chosen], nodes.slopes[chosen], noise)[1]
    slopes = np.where(held[chosen, :, None], 0, slopes)
    # The priors' own spread limits what the data leave free.
    scale = np.sqrt((slopes**2).sum(axis=2) + 12 / space.width**2)
    information = (slopes @ slopes.transpose(0, 2, 1) + np.diag(12 / space.width**2)) / (
        scale[:, :, None] * scale[:, None, :]
    )
    roots = np.linalg.inv(np.linalg.cholesky(information + 1e-12 * np.eye(len(space))))
    centres = nodes.points[chosen]
    points = centres.copy()
    shocks = np.zeros(points.shape)
    left = np.arange(draws)
    for _ in range(_REDRAWS):
        shocks[left] = rng.standard_normal((len(left), len(space))) * ~held[chosen[left]]
        points[left] = centres[left] + (shocks[left, None] @ roots[left])[:, 0] / scale[left]
        left = left[~space.allows(points[left])]
    promised = (shocks**2).sum(axis=1)
    allowed = (likelihood.residuals(nodes.predicted[chosen], noise) ** 2).sum(axis=1)
    # On a straight ridge the deviance rises by just what was promised.
    points = _pulled_in(surface, centres, points, noise, allowed + 2 * promised + 2)
    return np.hstack([points, noise])


def _turns(shape: Curvature, profiles: Profiles, count: int) -> np.ndarray:
    """For each of `count` nodes, the parameter along whose profile it lies."""
    reach = special.stdtrit(shape.freedom, 0.975) * np.sqrt(np.diag(shape.covariance)) + 1e-300
    ends = np.array([[side.end for side in pair] for pair in profiles.sides])
    departures = np.abs(ends / reach[:, None] - 1).max(axis=1)
    weights = np.clip(departures, 1e-3, 3) ** 2
    marks = (np.arange(count) + 0.5) / count
    return np.asarray(np.searchsorted(weights.cumsum() / weights.sum(), marks))


def _along(sides: tuple[Side, Side], count: int) -> Floats:
    """Points of a profile at evenly spaced quantiles, taking the deviance's root to be normal.

    So 2.5 % lie beyond each end of the interval, on whatever scale the parameter is written. Where
    a wall comes first, the weight that is left over is spread along the way there.
    """
    down, up = (_roots(side) for side in sides)
    offsets = np.r_[-down[0][::-1], up[0]]
    roots = np.r_[-down[1][::-1], up[1]]
    weights = np.diff(special.ndtr(roots))
    beyond = special.ndtr([roots[0], -roots[-1]])
    walled = np.array([not _has_tail(side) for side in sides])
    if walled.any():
        on_walled = np.where(np.arange(len(weights)) < len(down[0]), *walled)
        spread = on_walled * (np.exp(-(roots[1:] ** 2) / 2) * np.diff(offsets) + 1e-300)
        weights += beyond[walled].sum() * spread / spread.sum()
        beyond[walled] = 0
    marks = (np.arange(count) + 0.5) / count
    drawn = np.interp(marks, beyond[0] + np.r_[0, weights.cumsum()], offsets)
    for side, tail in zip(sides, (marks < beyond[0], marks > 1 - beyond[1]), strict=True):
        further = np.abs(special.ndtri(marks[tail])) / _ROOT_AT_END
        drawn[tail] = side.sign * np.minimum(further * side.end, side.furthest)
    known = [(side.sign * node.distance, node.point) for side in sides for node in side.nodes]
    places, path = zip(*sorted(known, key=lambda pair: pair[0]), strict=True)
    points = np.column_stack([np.interp(drawn, places, column) for column in np.transpose(path)])
    index = sides[0].index
    points[:, index] = sides[0].inside[0].point[index] + drawn
    return points


def _roots(side: Side) -> tuple[Floats, Floats]:
    """Distances out to the interval's end, and the root of the deviance at each, never falling."""
    distances = np.array([node.distance for node in side.nodes])
    heights = np.maximum.accumulate([node.height for node in side.nodes])
    grid = np.sort(np.r_[np.linspace(0, side.end, _GRID_POINTS), distances[distances < side.end]])
    return grid, _ROOT_AT_END * np.interp(grid, distances, heights)


def _has_tail(side: Side) -> bool:
    """Whether the interval ends at the likelihood's limit, and not at a wall."""
    return not side.is_open and (side.outside is None or bool(np.isfinite(side.outside.height)))


def _pulled_in(
    surface: Surface, centres: Floats, points: Floats, noise: Floats, limits: Floats
) -> Floats:
    """Each point moved towards its centre until it runs, with a deviance below its limit."""
    points = points.copy()
    doubtful = np.flatnonzero((points != centres).any(axis=1))
    for _ in range(_MOST_SHRINKINGS):
        fits = surface.deviance(points[doubtful], noise[doubtful]) < limits[doubtful]
        doubtful = doubtful[~fits]
        if not doubtful.size:
            break
        points[doubtful] += (1 - _SHRINKING) * (centres[doubtful] - points[doubtful])
    points[doubtful] = centres[doubtful]
    return points
