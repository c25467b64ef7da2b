"""Equally likely points that carry an optimum's uncertainty into forecasts."""

import numpy as np
from scipy import special

from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.uq.intervals.profile_limits import Branch, Profile, ProfileIntervals
from peerfield.uq.intervals.wald import PROFILE_TOLERANCE, Wald
from peerfield.uq.numerics import TINY, UNIFORM_PRECISION
from peerfield.uq.optimisation.levenberg_marquardt import Optimum, levenberg_marquardt
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.space import ParameterSpace

_DRAWS = 1000
_COSTLY_DRAWS = 200  # Along profiles, where each is checked by a run.
_CENTRES = 200  # Along the profiles. Each costs a search, and serves several draws.
_COSTLY_CENTRES = 40
_OFF_THE_RIDGE = 4  # Times the threshold of the deviance: such a search has lost the profile.
_DEPARTURES = (1e-3, 3)  # From Wald's half-width, as a share: the least and most that count.
_GRID_POINTS = 400
_CRITICAL_Z = float(special.ndtri(0.975))

_REDRAWS = 10
_GIBBS_SWEEPS = 30
_SHRINKING = 0.7
_MOST_SHRINKINGS = 40

_LEAST_SD = 1e-150  # Its square is still a number.
_LEAST_EIGENVALUE = 1e-14  # Of a correlation matrix.
_LEAST_CHANCE = 1e-15
_JITTER = 1e-12


def normal_draws(
    space: ParameterSpace,
    centre: Floats,
    covariance: Floats,
    inflations: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Normal draws cut to the allowed region: one for each of `inflations`, a factor on its sds."""
    scale = np.sqrt(np.diag(covariance)) + _LEAST_SD
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    sds = np.sqrt(np.maximum(variances, _LEAST_EIGENVALUE))
    root = scale[:, None] * axes * sds
    points = np.empty((len(inflations), len(centre)))
    left = np.arange(len(inflations))
    for _ in range(_REDRAWS):
        offsets = rng.normal(size=(len(left), len(centre))) @ root.T
        points[left] = centre + inflations[left, None] * offsets
        left = left[~space.allows(points[left])]
        if not left.size:
            return points
    whiten = (axes / sds).T / scale
    points[left] = _gibbs_draws(space, centre, root, whiten, inflations[left], rng)
    return points


def _gibbs_draws(
    space: ParameterSpace,
    centre: Floats,
    root: Floats,
    whiten: Floats,
    inflations: Floats,
    rng: np.random.Generator,
) -> Floats:
    """For a region that plain draws seldom hit. `whiten` is the inverse of `root`."""
    points = np.tile(centre, (len(inflations), 1))
    # The principal axes mix quickly, and the parameters' own axes lead out of corners.
    for axis in [*np.eye(len(centre)), *root.T] * _GIBBS_SWEEPS:
        whitened = whiten @ axis
        length = np.linalg.norm(whitened)
        direction = axis / length
        position = (points - centre) @ (whiten.T @ (whitened / length))
        moving = direction != 0
        with np.errstate(over="ignore"):
            to_low = (space.low - points)[:, moving] / direction[moving]
            to_high = (space.high - points)[:, moving] / direction[moving]
            backwards = np.minimum(to_low, to_high).max(axis=1)
            forwards = np.maximum(to_low, to_high).min(axis=1)
            low = special.ndtr((position + backwards) / inflations)
            high = special.ndtr((position + forwards) / inflations)
        chances = low + (high - low) * rng.random(len(points))
        chances = np.clip(chances, _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        proposed = points + (inflations * special.ndtri(chances) - position)[:, None] * direction
        points = np.where(space.allows(proposed)[:, None], proposed, points)
    return points


def wald_draws(response: MeanResponse, best: Optimum, wald: Wald) -> Floats:
    """Points and then noise parameters. A noisier draw lies further out, as in Student's t."""
    problem = response.problem
    likelihood = response.likelihood
    rng = problem.rng("draws")
    noise = likelihood.noise_draws(rng, best.predicted, len(best.point), _DRAWS)
    if likelihood.noise_names == ["noise_sd"]:
        estimated_sd = likelihood.noise_intervals(best.predicted, len(best.point))[0, 0]
        inflations = noise[:, 0] / estimated_sd
        covariance = wald.covariance
    else:
        widening = wald.critical_t / _CRITICAL_Z
        inflations = np.ones(_DRAWS)
        covariance = wald.covariance * np.outer(widening, widening)
    points = normal_draws(response.space, best.point, covariance, inflations, rng)
    if not (problem.random or problem.costly):
        centres = np.broadcast_to(best.point, points.shape)
        points = _shrunk(response, centres, points, noise, np.full(_DRAWS, np.inf))
    return np.hstack([points, noise])


def profile_draws(
    response: MeanResponse, best: Optimum, wald: Wald, intervals: ProfileIntervals
) -> Floats:
    """Points and then noise parameters, spread along the profiles.

    One parameter is drawn by its profile likelihood. The others are fitted to that value, and
    scattered as the information there says. The parameters take turns, by how far their profile
    is from Wald's shape, so that the draws follow a ridge to its ends.
    """
    problem = response.problem
    likelihood = response.likelihood
    space = response.space
    rng = problem.rng("draws")
    profiled = _share_out(wald, intervals, _COSTLY_CENTRES if problem.costly else _CENTRES)
    guesses = np.empty((len(profiled), len(space)))
    for index in np.unique(profiled):
        turns = profiled == index
        guesses[turns] = _points_along(intervals.profiles[index], int(turns.sum()))
    held = np.eye(len(space), dtype=bool)[profiled]
    fits = levenberg_marquardt(response, guesses, PROFILE_TOLERANCE, held=held, steps=wald.steps)
    rises = 2 * (best.log_likelihood - fits.log_likelihood)
    sound = np.flatnonzero(rises < _OFF_THE_RIDGE * intervals.thresholds[profiled])
    if not sound.size:
        return wald_draws(response, best, wald)

    count = _COSTLY_DRAWS if problem.costly else _DRAWS
    noise = likelihood.noise_draws(rng, best.predicted, len(space), count)
    chosen = rng.permutation(sound[np.arange(count) * len(sound) // count])
    centres = fits.points[chosen]
    predicted = fits.predicted[chosen]
    jacobian = likelihood.standardise(predicted, fits.jacobian[chosen], noise).jacobian
    points, expected_rises = _scatter(space, centres, jacobian, held[chosen], rng)
    # On a straight ridge the deviance rises by just what is expected.
    at_centres = likelihood.deviance(predicted, noise)
    points = _shrunk(response, centres, points, noise, at_centres + 2 * expected_rises + 2)
    return np.hstack([points, noise])


def _scatter(
    space: ParameterSpace, centres: Floats, jacobian: Floats, held: Flags, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A normal draw around each centre, and the rise in deviance that a linear model gives it."""
    jacobian = np.where(held[:, :, None], 0, jacobian)
    # The priors' own spread limits what the data leave free.
    prior_precision = UNIFORM_PRECISION / space.width**2
    information = jacobian @ jacobian.transpose(0, 2, 1) + np.diag(prior_precision)
    scale = np.sqrt((jacobian**2).sum(axis=2) + prior_precision)
    information = information / (scale[:, :, None] * scale[:, None, :])
    roots = np.linalg.inv(np.linalg.cholesky(information + _JITTER * np.eye(len(space))))
    points = centres.copy()
    normals = np.zeros(points.shape)
    left = np.arange(len(points))
    for _ in range(_REDRAWS):
        normals[left] = rng.standard_normal((len(left), len(space))) * ~held[left]
        points[left] = centres[left] + (normals[left, None] @ roots[left])[:, 0] / scale[left]
        left = left[~space.allows(points[left])]
    return points, (normals**2).sum(axis=1)


def _even_quantiles(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _share_out(wald: Wald, intervals: ProfileIntervals, count: int) -> Integers:
    """For each of `count` centres, the parameter along whose profile it lies."""
    half_widths = wald.critical_t * np.sqrt(np.diag(wald.covariance)) + TINY
    crossings = np.array([[down.crossing, up.crossing] for down, up in intervals.profiles])
    departures = np.abs(crossings / half_widths[:, None] - 1).max(axis=1)
    weights = np.clip(departures, *_DEPARTURES) ** 2
    return np.asarray(np.searchsorted(weights.cumsum() / weights.sum(), _even_quantiles(count)))


def _points_along(profile: Profile, count: int) -> Floats:
    """Points of a profile at evenly spaced quantiles, interpolated between the known ones."""
    offsets = _quantile_offsets(profile, _even_quantiles(count))
    known = [(b.sign * at.distance, at.point) for b in profile for at in b.points]
    known.sort(key=lambda pair: pair[0])
    places, path = zip(*known, strict=True)
    points = np.column_stack([np.interp(offsets, places, column) for column in np.transpose(path)])
    index = profile.down.index
    points[:, index] = profile.down.inside[0].point[index] + offsets
    return points


def _quantile_offsets(profile: Profile, quantiles: Floats) -> Floats:
    """The parameter's offsets from its best value, taking the deviance's signed root to be normal.

    So 2.5 % lie beyond each limit of the interval, on whatever scale the parameter is written.
    Where a bound comes first, the weight that is left over is spread along the way there.
    """
    down_distances, down_roots = _deviance_roots(profile.down)
    up_distances, up_roots = _deviance_roots(profile.up)
    grid = np.r_[-down_distances[::-1], up_distances]
    roots = np.r_[-down_roots[::-1], up_roots]
    weights = np.diff(special.ndtr(roots))
    tail_weights = special.ndtr([roots[0], -roots[-1]])
    cut_off = np.array([not branch.has_tail for branch in profile])
    if cut_off.any():
        is_down = np.arange(len(weights)) < len(down_distances)
        on_cut_branch = np.where(is_down, cut_off[0], cut_off[1])
        density = np.exp(-(roots[1:] ** 2) / 2) * np.diff(grid) + TINY
        extra = np.where(on_cut_branch, density, 0)
        weights += tail_weights[cut_off].sum() * extra / extra.sum()
        tail_weights[cut_off] = 0
    offsets = np.interp(quantiles, tail_weights[0] + np.r_[0, weights.cumsum()], grid)
    tails = (quantiles < tail_weights[0], quantiles > 1 - tail_weights[1])
    for branch, in_tail in zip(profile, tails, strict=True):
        further = np.abs(special.ndtri(quantiles[in_tail])) / _CRITICAL_Z
        offsets[in_tail] = branch.sign * np.minimum(further * branch.crossing, branch.furthest)
    return offsets


def _deviance_roots(branch: Branch) -> tuple[Floats, Floats]:
    """Distances out to the interval's limit, and the deviance's root at each, never falling."""
    distances = np.array([at.distance for at in branch.points])
    heights = np.maximum.accumulate([at.height for at in branch.points])
    even = np.linspace(0, branch.crossing, _GRID_POINTS)
    grid = np.sort(np.r_[even, distances[distances < branch.crossing]])
    return grid, _CRITICAL_Z * np.interp(grid, distances, heights)


def _shrunk(
    response: MeanResponse, centres: Floats, points: Floats, noise: Floats, limits: Floats
) -> Floats:
    """Each point moved towards its centre until it runs, with a deviance below its limit."""
    points = points.copy()
    left = np.flatnonzero((points != centres).any(axis=1))
    for _ in range(_MOST_SHRINKINGS):
        fits = response.deviance(points[left], noise[left]) < limits[left]
        left = left[~fits]
        if not left.size:
            break
        points[left] += (1 - _SHRINKING) * (centres[left] - points[left])
    points[left] = centres[left]
    return points
