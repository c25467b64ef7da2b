"""A learned policy as plain arrays, so that using one needs neither torch nor a pickle."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, softmax

from peerfield.support.arrays import Floats


def features(observations: Floats, centre: Floats, spread: Floats, periods: int) -> Floats:
    """Standardised observations, and the steps left once more as one flag for each period."""
    flags = np.abs(observations[:, -1:] * periods - np.arange(1, periods + 1)) < 0.5
    return np.hstack([(observations - centre) / spread, flags])


class NetworkPolicy:
    """Gives the likeliest action. A recurrent one forgets at period 0."""

    def __init__(self, weights: Mapping[str, Floats], parts: int, periods: int) -> None:
        self.weights, self._parts, self._periods = dict(weights), parts, periods
        self._memory = self._cell = np.zeros(0)

    def __call__(self, observations: Floats, period: int) -> Floats:
        weights = self.weights
        signal = features(observations, weights["centre"], weights["spread"], self._periods)
        if "memory_in" in weights:
            if period == 0:
                self._memory = self._cell = np.zeros((len(signal), weights["memory_loop"].shape[1]))
            gates = (
                signal @ weights["memory_in"].T
                + self._memory @ weights["memory_loop"].T
                + weights["memory_bias"]
            )
            admit, keep, news, emit = np.hsplit(gates, 4)
            self._cell = expit(keep) * self._cell + expit(admit) * np.tanh(news)
            signal = self._memory = expit(emit) * np.tanh(self._cell)
        for layer in ("first", "second"):
            signal = np.tanh(signal @ weights[layer].T + weights[f"{layer}_bias"])
        split, levels = np.hsplit(signal @ weights["head"].T + weights["head_bias"], [self._parts])
        return np.hstack([softmax(split, axis=1), (np.tanh(levels) + 1) / 2])
