"""How far a particle's run lies from the data. These distances are what a checkpoint keeps."""

import copy

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import State, fingerprint
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.progress import ProgressBar
from peerfield.uq.numerics import draw_seeds
from peerfield.uq.problem import Problem

_NAMES = ("rms", "likelihood")
_LARGEST_EXPONENT = 200.0
_SPOT_CHECKS = 8


class Distance:
    """One of two measures.

    "rms" is the root mean square difference, with any stated survey noise added to each run.
    "likelihood" is one over the geometric mean of the observations' densities.
    """

    def __init__(self, problem: Problem, name: str) -> None:
        if name not in _NAMES:
            raise PeerfieldError(unknown("distance", name, _NAMES))
        self._problem = problem
        self.by_likelihood = name == "likelihood"
        if self.by_likelihood and problem.random:
            raise PeerfieldError(
                'one run of a random simulator gives no likelihood. Use the distance "rms".'
            )
        self.adds_noise = problem.noise_was_stated and not self.by_likelihood
        self.discarded_stored = False
        """Whether some of the checkpoint's distances could not be used."""

    def measure(self, positions: Floats, rng: np.random.Generator, bar: ProgressBar) -> Floats:
        """Run the model at each position. A run that fails has NaN."""
        problem = self._problem
        points, log_noise = np.hsplit(positions, [len(problem.space)])
        predicted = problem.predict(points, draw_seeds(rng, len(points)), bar)
        if self.by_likelihood:
            return self._inverse_density(predicted)
        if self.adds_noise:
            ran = np.isfinite(predicted).all(axis=1)
            predicted[ran] = problem.likelihood.draw(rng, predicted[ran], np.exp(log_noise[ran]))
        return self._rms(predicted)

    def recall_or_measure(
        self, part: str, positions: Floats, rng: np.random.Generator, bar: ProgressBar
    ) -> Floats:
        """The distances from this part of the checkpoint, if they are these candidates' own.

        On resuming, the same candidates should come again, so only a digest of them is stored.
        """
        problem = self._problem
        digest = fingerprint([positions, rng.bit_generator.state, self.by_likelihood])
        stored = problem.checkpoint.get(part)
        if stored.get("candidates") == digest or self._passes_spot_check(stored, positions, rng):
            return np.asarray(problem.recall(part)["distances"])
        if stored:
            self.discarded_stored = True
        distances = self.measure(positions, rng, bar)
        problem.keep(part, {"distances": distances, "candidates": digest})
        return distances

    def _rms(self, predicted: Floats) -> Floats:
        errors = predicted - self._problem.likelihood.observed
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", errors, errors) / errors.shape[1]))

    def _inverse_density(self, predicted: Floats) -> Floats:
        likelihood = self._problem.likelihood
        with np.errstate(over="ignore", invalid="ignore"):
            log_density = likelihood.log_density(predicted, likelihood.best_noise(predicted))
            exponent = -log_density / predicted.shape[1]
            # The far ones are squeezed in order, since their exponential would overflow.
            excess = np.maximum(exponent - _LARGEST_EXPONENT, 0)
            return np.asarray(np.exp(np.minimum(exponent, _LARGEST_EXPONENT)) * (1 + excess))

    def _passes_spot_check(
        self, stored: State, positions: Floats, rng: np.random.Generator
    ) -> bool:
        """Earlier releases stored no digest, so a few of their distances are computed again."""
        if "candidates" in stored or np.shape(stored.get("distances", 0)) != (len(positions),):
            return False
        if self._problem.noise_was_stated or self.by_likelihood:
            return False
        # Equal distances, as on a plateau, could agree by chance. Many different ones cannot.
        values, rows = np.unique(stored["distances"], return_index=True)
        rows = rows[np.isfinite(values)][:_SPOT_CHECKS]
        if len(rows) < _SPOT_CHECKS:
            return False
        run_seeds = draw_seeds(copy.deepcopy(rng), len(positions))
        predicted = self._problem.with_own_counts().predict(positions[rows], run_seeds[rows])
        return bool(np.allclose(self._rms(predicted), values[:_SPOT_CHECKS], rtol=1e-9, atol=0))
