"""A likelihood whose noise parameter has no closed form, and is searched for on grids."""

from abc import abstractmethod

import numpy as np
from scipy import stats

from peerfield.support.arrays import Floats, Numbers
from peerfield.uq.likelihoods.base import Likelihood

_GRID_POINTS = 9
_GRID_REFINEMENTS = 10  # Each narrows the search fourfold.
_CURVE_POINTS = 1000


class SearchedNoise(Likelihood):
    @abstractmethod
    def _log_densities(self, predicted: Floats, noise: Numbers) -> Floats:
        """Of each observation, given its own noise parameter."""

    def _noise_weights(self, grid: Floats) -> Floats:
        """The prior behind `noise_draws`, on a grid that is even in the logarithm."""
        return np.ones(len(grid))

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray(self._log_densities(predicted, self._noise_of_each(noise)).sum(axis=-1))

    def best_noise(self, predicted: Floats) -> Floats:
        """By ever finer grids in the logarithm, which serve all rows at once."""
        if not self.noise_names:
            return super().best_noise(predicted)
        low, high = np.log(self.noise_range)
        best = np.full((*predicted.shape[:-1], len(self.noise_names)), (low + high) / 2)
        offsets = np.linspace(-1, 1, _GRID_POINTS) * (high - low) / 2
        for _ in range(_GRID_REFINEMENTS):
            grid = np.clip(np.add.outer(offsets, best), low, high)
            noise = self._noise_of_each(np.exp(grid))
            log_likelihoods = self._group_sums(self._log_densities(predicted, noise))
            best = np.take_along_axis(grid, log_likelihoods.argmax(axis=0)[None], axis=0)[0]
            offsets = offsets * 2 / (_GRID_POINTS - 1)
        return np.exp(best)

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """By the likelihood ratio."""
        grid, curves = self._deviance_curves(predicted)
        intervals = []
        for best, curve in zip(self.best_noise(predicted), curves, strict=True):
            inside = grid[curve <= stats.chi2.ppf(0.95, 1)]
            intervals.append([best, min(inside[0], best), max(inside[-1], best)])
        return np.reshape(intervals, (-1, 3))

    def noise_draws(
        self, rng: np.random.Generator, predicted: Floats, estimated: int, count: int
    ) -> Floats:
        grid, curves = self._deviance_curves(predicted)
        draws = np.empty((count, len(curves)))
        for group, curve in enumerate(curves):
            weights = np.exp(-curve / 2) * self._noise_weights(grid)
            draws[:, group] = rng.choice(grid, count, p=weights / weights.sum())
        return draws

    def _deviance_curves(self, predicted: Floats) -> tuple[Floats, Floats]:
        """A grid of noise values, and for each noise parameter the deviance along it."""
        grid = np.geomspace(*self.noise_range, _CURVE_POINTS)
        log_likelihoods = self._group_sums(self._log_densities(predicted, grid[:, None]))
        return grid, 2 * (log_likelihoods.max(axis=0) - log_likelihoods).T
