"""Wald's intervals, from Fisher's information at the optimum, and a check of whether they hold."""

from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.uq.numerics import TINY, UNIFORM_PRECISION, draw_seeds
from peerfield.uq.optimisation.levenberg_marquardt import Optimum, levenberg_marquardt
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Problem

PROFILE_TOLERANCE = 1e-3
"""Of the deviance, in the searches along a profile."""

_FLAT = 1e-5  # A direction this much flatter than the steepest is lost in the solver's error.
_FLAT_LOADING = 1e-2  # A parameter with more than this in a flat direction is undetermined.
_NO_EFFECT = 1e-3  # A parameter whose whole prior moves the model by so few sds does nothing.
_WIDEST_ERROR = 0.5  # Of the prior's width. A larger standard error is the prior's to limit.
_LEAST_SINGULAR_VALUE = 1e-15
_LEEWAY = 0.05  # In the root of the deviance: a limit that is off by about this share.
_LEAST_RUNS = 100  # For the covariance of a random simulator's output.
_RUNS_A_REPLICATE = 4


class Wald(NamedTuple):
    """The normal approximation to the likelihood around an optimum."""

    covariance: Floats
    undetermined: Flags
    """The parameters that only their priors limit."""
    freedom: Floats
    """For each parameter, of its t distribution; infinite when the noise is known."""
    steps: Floats
    """Of the finite differences."""

    @property
    def standard_errors(self) -> Floats:
        return np.where(self.undetermined, np.inf, np.sqrt(np.diag(self.covariance)))

    @property
    def critical_t(self) -> Floats:
        """How many standard errors each 95 % interval reaches to either side."""
        return np.asarray(special.stdtrit(self.freedom, 0.975))

    @property
    def half_widths(self) -> Floats:
        return self.critical_t * self.standard_errors


class _Estimator(NamedTuple):
    """The estimates as a linear function, near the optimum."""

    from_data: Floats
    """By parameter and standardised observation."""
    from_priors: Floats
    undetermined: Flags


def wald_approximation(response: MeanResponse, best: Optimum) -> Wald:
    likelihood = response.likelihood
    change = response.wanted_change(best.point[None], best.predicted[None])
    raw, steps = response.tuned_jacobian(best.point[None], change)
    jacobian = likelihood.standardise(best.predicted, raw[0], best.noise).jacobian.T
    from_data, from_priors, undetermined = _linear_estimator(jacobian, response.space.width)
    if likelihood.noise_names:
        leverage = (jacobian * from_data.T).sum(axis=1)
        covariance, freedom = _with_estimated_noise(likelihood.group, from_data, leverage)
    else:
        covariance = from_data @ from_data.T
        freedom = np.full(len(best.point), np.inf)
        if not undetermined.any():
            covariance = response.problem.covariance_at(best.point, covariance)
    if response.problem.random:
        hat_matrix = jacobian @ from_data
        covariance = from_data @ _residual_covariance(response, best, hat_matrix) @ from_data.T
    return Wald(covariance + from_priors @ from_priors.T, undetermined, freedom, steps[0])


def deviance_rise(problem: Problem, distance: Floats, freedom: Floats) -> Floats:
    """The rise in deviance, at a `distance` in standard errors from a linear model's best fit."""
    likelihood = problem.likelihood
    if not likelihood.noise_names:
        return np.asarray(distance**2)
    observations = freedom * len(likelihood.observed) / max(problem.residual_freedom, 1)
    return np.asarray(observations * np.log1p(distance**2 / freedom))


def wald_holds(response: MeanResponse, best: Optimum, wald: Wald) -> bool:
    """Whether, at both limits of each of Wald's intervals, the deviance has risen as it should."""
    if wald.undetermined.any():
        return False
    offsets = wald.covariance * (wald.half_widths / (wald.standard_errors**2 + TINY))[:, None]
    # Within the steps of the Jacobian the model is linear, and only a solver's error could show.
    if (np.abs(offsets) <= wald.steps).all():
        return True
    limits = best.point + np.vstack([offsets, -offsets])
    if not response.space.allows(limits).all():
        return False
    found = levenberg_marquardt(response, limits, PROFILE_TOLERANCE, held=True)
    rises = np.maximum(2 * (best.log_likelihood - found.log_likelihood), 0)
    expected = deviance_rise(response.problem, wald.critical_t, wald.freedom)
    ratios = np.sqrt(rises / np.tile(expected, 2))
    return bool((np.abs(ratios - 1) <= _LEEWAY).all())


def _linear_estimator(jacobian: Floats, width: Floats) -> _Estimator:
    """The pseudo-inverse of the standardised Jacobian, by observation and parameter.

    A parameter that the data leave wider than its prior is held to that prior's spread. Otherwise
    it would drag the intervals of all that it is correlated with out of reason.
    """
    observations, size = jacobian.shape
    lengths = np.linalg.norm(jacobian, axis=0)
    no_effect = lengths * width <= _NO_EFFECT
    lengths = np.where(no_effect, 1 / width, lengths)
    padded = np.vstack([np.where(no_effect, 0, jacobian / lengths), np.zeros((size, size))])
    left, steepness, directions = np.linalg.svd(padded, full_matrices=False)
    flat = steepness <= _FLAT * steepness[0]
    data_rows = np.where(flat, 0, steepness)[:, None] * directions
    prior_precision = np.sqrt(UNIFORM_PRECISION) / (width * lengths)
    held = np.zeros(size, bool)
    while True:
        prior_rows = np.diag(np.where(held, prior_precision, 0))
        u, s, v = np.linalg.svd(np.vstack([data_rows, prior_rows]), full_matrices=False)
        inverse = (v.T / np.maximum(s, _LEAST_SINGULAR_VALUE)) @ u.T / lengths[:, None]
        relative_errors = np.where(held, 0, np.linalg.norm(inverse, axis=1) / width)
        if relative_errors.max() < _WIDEST_ERROR:
            break
        held[relative_errors.argmax()] = True
    return _Estimator(
        from_data=inverse[:, :size] @ left[:observations].T,
        from_priors=inverse[:, size:],
        undetermined=held | (np.abs(directions[flat]) > _FLAT_LOADING).any(axis=0),
    )


def _with_estimated_noise(
    group: Integers, from_data: Floats, leverage: Floats
) -> tuple[Floats, Floats]:
    """The covariance and Satterthwaite's degrees of freedom, allowing for those the fit used."""
    observations = np.bincount(group)
    used = np.bincount(group, leverage)
    freedom = np.maximum(observations - len(from_data) * used / (used.sum() or 1), 1)
    scaled = from_data * np.sqrt(observations / freedom)[group]
    variance_shares = np.array([np.bincount(group, row**2) for row in scaled]) + TINY
    variance_shares /= variance_shares.sum(axis=1, keepdims=True)
    return scaled @ scaled.T, 1 / (variance_shares**2 / freedom).sum(axis=1)


def _residual_covariance(response: MeanResponse, best: Optimum, hat_matrix: Floats) -> Floats:
    """The data are one run of a random process, so their errors are correlated in time."""
    problem = response.problem
    likelihood = response.likelihood
    replicates = len(response.seeds)
    run_seeds = draw_seeds(problem.rng("spread"), max(_RUNS_A_REPLICATE * replicates, _LEAST_RUNS))
    runs = problem.replicate(best.point[None], run_seeds)[0]
    runs = runs[np.isfinite(runs).all(axis=1)]
    # The runs' deviations are put in standard deviations, as a Jacobian is.
    residuals, deviations = likelihood.standardise(
        best.predicted, runs - best.predicted, best.noise
    )
    # Our own mean of runs has that covariance too, divided by their number.
    process = np.atleast_2d(np.cov(deviations.T)) * (1 + 1 / replicates)
    survey_variance = 1.0
    if likelihood.noise_names:
        unexplained = (residuals**2).sum() - np.trace(process - hat_matrix @ process)
        survey_variance = max(unexplained, 0) / max(problem.residual_freedom, 1)
    return np.asarray(process + survey_variance * np.eye(len(process)))
