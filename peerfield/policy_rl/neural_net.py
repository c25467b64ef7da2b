"""A learned policy's neural net in plain arrays, so that using one needs no torch and no pickle.

The features go through an optional LSTM (Hochreiter and Schmidhuber, 1997), two tanh layers and a
linear one. The arrays, by their names in policy.npz:

- `centre`, `spread`: standardise the observations.
- `memory_in`, `memory_loop`, `memory_bias`: the LSTM, with its gates in torch's order.
- `first`, `second`, `head`, each with its `_bias`: the layers.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, softmax

from peerfield.support.arrays import Floats


def features(observations: Floats, centre: Floats, spread: Floats, periods: int) -> Floats:
    """Standardised observations, and the steps left once more in one-hot form."""
    steps_left = observations[:, -1:] * periods
    one_hot = np.abs(steps_left - np.arange(1, periods + 1)) < 0.5
    return np.hstack([(observations - centre) / spread, one_hot])


class NeuralPolicy:
    """A player that gives the likeliest action. A recurrent one forgets at period 0."""

    def __init__(self, weights: Mapping[str, Floats], split_size: int, periods: int) -> None:
        self.weights = dict(weights)
        self._split_size = split_size
        self._periods = periods
        self._hidden: Floats = np.zeros(0)
        self._cell: Floats = np.zeros(0)

    def __call__(self, observations: Floats, period: int) -> Floats:
        weights = self.weights
        signal = features(observations, weights["centre"], weights["spread"], self._periods)
        if "memory_in" in weights:
            signal = self._lstm_step(signal, period)
        signal = np.tanh(self._linear("first", signal))
        signal = np.tanh(self._linear("second", signal))
        split, strengths = np.hsplit(self._linear("head", signal), [self._split_size])
        return np.hstack([softmax(split, axis=1), (np.tanh(strengths) + 1) / 2])

    def _linear(self, layer: str, signal: Floats) -> Floats:
        return signal @ self.weights[layer].T + self.weights[f"{layer}_bias"]

    def _lstm_step(self, signal: Floats, period: int) -> Floats:
        weights = self.weights
        if period == 0:
            shape = (len(signal), weights["memory_loop"].shape[1])
            self._hidden = np.zeros(shape)
            self._cell = np.zeros(shape)
        gates = (
            signal @ weights["memory_in"].T
            + self._hidden @ weights["memory_loop"].T
            + weights["memory_bias"]
        )
        input_gate, forget_gate, candidate, output_gate = np.hsplit(gates, 4)
        self._cell = expit(forget_gate) * self._cell + expit(input_gate) * np.tanh(candidate)
        self._hidden = expit(output_gate) * np.tanh(self._cell)
        return self._hidden
