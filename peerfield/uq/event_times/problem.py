"""A `Problem` whose predictions are rates at known exposures, and no runs of the model."""

import copy
from contextlib import suppress
from typing import Self

import numpy as np

from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, shorten
from peerfield.support.progress import ProgressBar
from peerfield.support.workers import Workers
from peerfield.uq.event_times.exposures import Exposer, TooManyExposures
from peerfield.uq.event_times.likelihoods import EventLikelihood, InContinuousTime, InSteps
from peerfield.uq.event_times.matching import labels_of
from peerfield.uq.forward_model import ForwardModel
from peerfield.uq.intervals.draws import normal_draws
from peerfield.uq.intervals.wald import wald_approximation
from peerfield.uq.numerics import cholesky_factor
from peerfield.uq.optimisation.multistart import FEW_STARTS, multistart
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Problem

_RATES_AT_ONCE = 200_000  # So many stay in the processor's cache.
_WANTED_ERROR = 1e-3  # Of the log-likelihood.
_MOST_REFINEMENTS = 7
_MOST_REFINED = 1_000_000  # Exposures. With more, chains would take many minutes.
_POINTS_CHECKED = 16
_PLAUSIBLE = 3  # So far below the best log-likelihood, and one more for each parameter.
_TRIED_FOR_A_REASON = 50
_CURVATURE_STEP = 0.005  # In standard errors.
_MOST_DISAGREEMENT = 10  # Between the two informations. Beyond it, the peak is not smooth.


class EventProblem(Problem):
    """Its simulator serves only forecasts."""

    likelihood: EventLikelihood

    def __init__(
        self, forward: ForwardModel, exposer: Exposer, seed: int, workers: Workers
    ) -> None:
        assert forward.model is not None
        self.exposer = exposer
        self.history = exposer.history
        self._refinement = 0
        curve = self.history.curve(forward.model.states[exposer.rate.adopted_state])
        likelihood = self._likelihood()
        super().__init__(forward.simulator, forward.space, curve, likelihood, seed, workers)

    @property
    def random(self) -> bool:
        return False

    @property
    def costly(self) -> bool:
        return False

    def _likelihood(self) -> EventLikelihood:
        exposures = self.exposer.exposures(self._refinement)
        if self.history.step:
            return InSteps(exposures, self.history.step)
        return InContinuousTime(exposures, by_period=self.history.period > 0)

    def _rates(self, points: Floats) -> Floats:
        exposures = self.likelihood.exposures
        return self.exposer.rate.at(points, exposures.features, len(exposures.survived))

    def predict(
        self, points: Floats, run_seeds: Integers | None = None, bar: ProgressBar | None = None
    ) -> Floats:
        likelihood = self.likelihood
        predicted = np.empty((len(points), len(likelihood.observed)))
        at_once = max(_RATES_AT_ONCE // len(likelihood.exposures.survived), 1)
        with np.errstate(all="ignore"):
            for first in range(0, len(points), at_once):
                rates = self._rates(points[first : first + at_once])
                part = predicted[first : first + at_once]
                part[:] = likelihood.predicted(rates)
                part[~likelihood.possible(rates)] = np.nan
        return predicted

    def log_likelihood(self, points: Floats) -> Floats:
        """NaN where the model cannot run."""
        return self.likelihood.log_density(self.predict(points), np.empty(0))

    def covariance_at(self, best: Floats, by_fisher: Floats) -> Floats:
        """From the observed information (Efron and Hinkley 1978), unless on a bound or a kink."""
        size = len(best)
        root = cholesky_factor(by_fisher, np.sqrt(np.diag(by_fisher)))
        steps = _CURVATURE_STEP * root.T
        corners = [a * steps[:, None] + b * steps for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
        points = best + np.reshape(corners, (-1, size))
        values = self.log_likelihood(points).reshape(4, size, size)
        if not (self.space.allows(points).all() and np.isfinite(values).all()):
            return by_fisher
        # In units in which Fisher's is the identity.
        information = (values[1] + values[2] - values[0] - values[3]) / (2 * _CURVATURE_STEP) ** 2
        ratios = np.linalg.eigvalsh(information)
        if ratios.min() < 1 / _MOST_DISAGREEMENT or ratios.max() > _MOST_DISAGREEMENT:
            return by_fisher
        return np.asarray(root @ np.linalg.solve(information, root.T))

    def _finer(self) -> Self:
        other = copy.copy(self)
        other._refinement += 1
        other.likelihood = other._likelihood()
        return other

    def integration_error(self, points: Floats) -> float:
        """The most by which a refinement changes the log-likelihood; infinite if there is none."""
        if self.likelihood.exposures.is_exact:
            return 0.0
        with suppress(TooManyExposures), np.errstate(invalid="ignore"):
            changes = np.abs(self._finer().log_likelihood(points) - self.log_likelihood(points))
            if np.isfinite(changes).any():
                return float(changes[np.isfinite(changes)].max())
        return np.inf

    def refined(self) -> Self:
        """With integrals that are accurate around the best fit, as far as the limits allow."""
        problem = self
        while not problem.likelihood.exposures.is_exact:
            points = problem._plausible_points()
            coarse = problem
            with suppress(TooManyExposures):
                while problem._refinement < _MOST_REFINEMENTS:
                    finer = problem._finer()
                    errors = finer.log_likelihood(points) - problem.log_likelihood(points)
                    is_too_large = len(finer.likelihood.exposures.survived) > _MOST_REFINED
                    if is_too_large or not (np.abs(errors) > _WANTED_ERROR).any():
                        break
                    problem = finer
            if problem is coarse:
                break
        return problem

    def _plausible_points(self) -> Floats:
        response = MeanResponse(self)
        best = multistart(response, FEW_STARTS)[0]
        covariance = wald_approximation(response, best).covariance
        rng = self.rng("plausible points")
        draws = normal_draws(self.space, best.point, covariance, np.ones(_POINTS_CHECKED), rng)
        near = self.log_likelihood(draws) > best.log_likelihood - _PLAUSIBLE - len(self.space)
        return np.vstack([best.point, draws[near]])

    def nothing_runs(self) -> PeerfieldError:
        """Names the person whose adoption is impossible, if that is the reason."""
        exposures = self.likelihood.exposures
        draws = self.space.sample(_TRIED_FOR_A_REASON, self.rng("reason"))
        points = np.vstack([self.space.own, draws])
        terms = np.array([exposures.terms @ self._rates(point[None])[0] for point in points])
        is_zero = (terms == 0) & (exposures.adoptions > 0)
        impossible = is_zero.all(axis=0)
        # Two who see only each other cannot both be first.
        leads = exposures.pairs[:, [2, 5]]
        impossible[exposures.pairs[(terms[:, leads] == 0).all(axis=(0, 2)), 0]] = True
        if impossible.any():
            assert self.simulator.network is not None
            people = exposures.adopters[impossible]
            person = people[self.history.adopted[people].argmin()]
            more = int(exposures.adoptions[impossible].sum()) - 1
            others = f", and so do {more:,} more" if more else ""
            label = shorten(labels_of(self.simulator.network)[person])
            return PeerfieldError(
                f"the likelihood is zero: the person '{label}' "
                f"adopts at time {self.history.adopted[person]:g}, when their rate is 0{others}. "
                "Add a rate of adopting without peers, check the ties and their direction, or "
                "start the model after the first adoptions with --set start=TIME."
            )
        rates = self._rates(points[:1])
        if not np.isfinite(rates).all():
            reason = "someone's rate is not finite. Guard its division, log or root."
        elif rates.min() < 0:
            reason = "someone's rate is negative. Wrap it in max(0, ...)."
        elif is_zero[0].any():
            reason = "someone adopts when their rate is 0. Add a rate of adopting without peers."
        else:
            reason = "someone's chance in a step is 1 or more. Use lower rates or a smaller step."
        return PeerfieldError(
            "the likelihood is zero for all the parameter values tried. At the model's own, "
            f"{reason}"
        )
