"""Minimising a problem's deviance from several starts, within its bounds and constraints.

Every likelihood has residuals whose squares add up to its deviance, so one least-squares solver
serves them all.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from peerfield.model.protocols import Floats
from peerfield.support import seeds
from peerfield.support.workers import stop_if_abandoned
from peerfield.uq.problem import Problem

_FAILED = 1e30
_PENALTIES = (1e2, 1e4)
_NOISE_ROUNDS = 20


class Optimum(NamedTuple):
    point: Floats
    noise: Floats
    predicted: Floats
    log_likelihood: float
    converged: bool


class Optimiser:
    """For a random simulator it works on the mean of `replicates` runs with common seeds."""

    def __init__(self, problem: Problem, replicates: int = 1) -> None:
        self.problem, self.space, self.likelihood = problem, problem.space, problem.likelihood
        self.seeds = seeds.spawn(problem.seed, "common seeds", replicates if problem.random else 1)
        # A mean of runs is rough at small scales, so its slope must be taken over a wide step.
        self._step, self._least_step = (0.15, 0.02) if problem.random else (1e-4, 1e-3)

    def predict(self, points: Floats) -> Floats:
        return np.asarray(self.problem.replicate(points, self.seeds).mean(axis=1))

    def residuals(self, points: Floats, noise: Floats) -> Floats:
        stop_if_abandoned()
        return self.likelihood.residuals(self.predict(points), noise)

    def jacobian(self, function: Any, point: Floats, free: Any = slice(None)) -> Floats:
        """Central differences in one batch; one-sided at a bound, or where the model fails."""
        steps = np.diag(self._step * (np.abs(point) + self._least_step * self.space.width))[free]
        points = np.clip(
            np.vstack([point + steps, point - steps, point]), self.space.low, self.space.high
        )
        values = function(points)
        failed = ~np.isfinite(values).all(axis=1)
        points[failed], values[failed] = point, np.nan_to_num(values[-1])
        count = len(steps)
        run = (points[:count] - points[count:-1]).sum(axis=1)
        return np.asarray((values[:count] - values[count:-1]).T / np.where(run > 0, run, 1))

    def assess(self, point: Floats, converged: bool = True) -> Optimum:
        predicted = self.predict(point[None])[0]
        if not np.isfinite(predicted).all():
            return Optimum(
                point, np.ones(len(self.likelihood.noise_names)), predicted, -np.inf, False
            )
        noise = self.likelihood.best_noise(predicted)
        return Optimum(
            point, noise, predicted, float(self.likelihood.log_density(predicted, noise)), converged
        )

    def climb(self, start: Floats, held: int | None = None) -> Optimum:
        """The nearest optimum, with the parameter at index `held` kept as it is."""
        free = np.arange(len(start)) != held
        best = self.assess(start)
        if not free.any() or best.log_likelihood == -np.inf:
            return best
        # With one common sd, the best point does not depend on it.
        simple = not len(best.noise) or self.likelihood.noise_names == ["noise_sd"]
        for _ in range(1 if simple else _NOISE_ROUNDS):
            point, before = best.point, best.log_likelihood
            for penalty in _PENALTIES:
                point, converged = self._solve(point, free, best.noise, penalty)
                if self.space.allows(point[None])[0]:
                    break
            best = self.assess(self._made_feasible(point, start), converged)
            if best.log_likelihood - before < 1e-7:
                break
        return best

    def _solve(
        self, start: Floats, free: Any, noise: Floats, penalty: float
    ) -> tuple[Floats, bool]:
        space = self.space
        unit = space.width[free]
        weight = penalty / space.width[[space.index(name) for name in space.constrained]].min(
            initial=np.inf
        )

        def all_residuals(points: Floats) -> Floats:
            return np.hstack([self.residuals(points, noise), weight * space.shortfalls(points)])

        # Counted from one unit below the start, since the solver's first step scales with |x|.
        def point_at(x: Floats) -> Floats:
            point = start.copy()
            point[free] += (x - 1) * unit
            return np.clip(point, space.low, space.high)

        rough = self.problem.random
        precision = 1e-6 if self.problem.costly else 1e-10
        outcome = least_squares(
            lambda x: np.nan_to_num(
                all_residuals(point_at(x)[None])[0], nan=_FAILED, posinf=_FAILED, neginf=-_FAILED
            ),
            np.ones(len(unit)),
            lambda x: self.jacobian(all_residuals, point_at(x), free) * unit,
            bounds=(1 + (space.low - start)[free] / unit, 1 + (space.high - start)[free] / unit),
            ftol=1e-4 if rough else precision,
            xtol=3e-4 if rough else precision / 10,
            gtol=1e-11,
            max_nfev=30 if rough else 100 + 30 * len(unit),
        )
        return point_at(outcome.x), bool(rough or outcome.status > 0)

    def _made_feasible(self, point: Floats, start: Floats) -> Floats:
        """A penalty leaves a constraint broken by a hair; go back towards the start until
        it holds.
        """
        if not self.space.constrained:
            return point
        candidates = point + np.r_[0, np.geomspace(1e-12, 1, 40)][:, None] * (start - point)
        return np.asarray(candidates[self.space.allows(candidates).argmax()])

    def search(self, starts: int, bar: Any = None) -> list[Optimum]:
        """Optima from the model's own values and from promising draws of the priors, best first."""
        draws = self.space.sample(
            (10 if self.problem.random or self.problem.costly else 50) * starts,
            self.problem.rng("starts"),
            "lhs",
        )
        points = np.vstack([self.space.own, draws])
        errors = ((self.predict(points) - self.likelihood.observed) ** 2).sum(axis=1)
        usable = np.flatnonzero(np.isfinite(errors) & self.space.allows(points))
        if not usable.size:
            raise self.problem.nothing_runs()
        ranked = usable[errors[usable].argsort()]
        # The best few tend to lie in one valley, so the ranks grow apart.
        ranks = np.geomspace(1, max(len(ranked) / 4, 1), starts).astype(int) - 1
        ranks = np.minimum(np.maximum(ranks, np.arange(starts)), len(ranked) - 1)
        chosen = list(dict.fromkeys([ranked[0], *usable[usable == 0], *ranked[ranks]]))[:starts]
        optima = []
        for index in chosen:
            optima.append(self.climb(points[index]))
            if bar is not None:
                bar.update()
        return sorted(optima, key=lambda optimum: -optimum.log_likelihood)
