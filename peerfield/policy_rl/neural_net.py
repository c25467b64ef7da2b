"""A learned policy's neural net in plain arrays, so that using one needs no torch and no pickle.

The features go through an optional LSTM (Hochreiter and Schmidhuber, 1997), one or two tanh layers
and a linear one. The arrays, by their names in policy.npz:

- Those of an `Encoding`, which makes the features and reads the outputs as efforts.
- `memory_in`, `memory_loop`, `memory_bias`: the LSTM, with its gates in torch's order.
- `first`, `second`, `head`, each with its `_bias`: the layers.
- `period_bias`: a schedule, which is added to the efforts.

A policy of format 1 has only the `centre` and `spread` of the observations, and its outputs split
the budget by a softmax.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from peerfield.policy_rl.encoding import Encoding
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, warn


def _features_of_format_1(
    observations: Floats, centre: Floats, spread: Floats, periods: int
) -> Floats:
    """Standardised observations, and the steps left once more in one-hot form."""
    steps_left = observations[:, -1:] * periods
    one_hot = np.abs(steps_left - np.arange(1, periods + 1)) < 0.5
    return np.hstack([(observations - centre) / spread, one_hot])


class _Memory(NamedTuple):
    """The LSTM's latest step, with a row for each episode."""

    periods: Integers
    signal: Floats
    hidden: Floats
    cell: Floats


class NeuralPolicy:
    """A player that gives the likeliest action. A recurrent one forgets a row at its period 0."""

    def __init__(self, weights: Mapping[str, Floats], split_size: int, periods: int) -> None:
        self.weights = dict(weights)
        self._split_size = split_size
        self._periods = periods
        self._encoding = Encoding.among(weights)
        self._memory: _Memory | None = None

    def __call__(self, observations: Floats, period: int | Integers) -> Floats:
        weights = self.weights
        if self._encoding is None:
            signal = _features_of_format_1(
                observations, weights["centre"], weights["spread"], self._periods
            )
        else:
            signal = self._encoding.features(observations)
        if "memory_in" in weights:
            signal = self._remember(signal, np.full(len(signal), period))
        signal = np.tanh(self._linear("first", signal))
        if "second" in weights:
            signal = np.tanh(self._linear("second", signal))
        outputs = self._linear("head", signal)
        if self._encoding is not None:
            last = self._periods - 1  # A vector environment asks for an action at the end, too.
            efforts = outputs + weights["period_bias"][np.minimum(period, last)]
            return self._encoding.actions(efforts, observations)
        split, strengths = np.hsplit(outputs, [self._split_size])
        return np.hstack([softmax(split, axis=1), (np.tanh(strengths) + 1) / 2])

    def _linear(self, layer: str, signal: Floats) -> Floats:
        return signal @ self.weights[layer].T + self.weights[f"{layer}_bias"]

    def _remember(self, signal: Floats, periods: Integers) -> Floats:
        """The LSTM's output. A row that is shown again, as after a partial reset, counts once."""
        last = self._memory_for(signal, periods)
        begins = periods == 0
        repeats = ~begins & (periods == last.periods) & (signal == last.signal).all(axis=1)
        if not (begins | repeats | (periods == last.periods + 1)).all():
            warn(
                "A recurrent policy got an observation out of order, so it remembers the wrong "
                "past. Keep each episode in its row, and give each environment its own "
                "copy.deepcopy(policy)."
            )
        hidden, cell = self._lstm_step(
            signal,
            np.where(begins[:, None], 0, last.hidden),
            np.where(begins[:, None], 0, last.cell),
        )
        hidden = np.where(repeats[:, None], last.hidden, hidden)
        cell = np.where(repeats[:, None], last.cell, cell)
        self._memory = _Memory(periods, signal, hidden, cell)
        return hidden

    def _memory_for(self, signal: Floats, periods: Integers) -> _Memory:
        if not periods.any():
            blank = np.zeros((len(signal), self.weights["memory_loop"].shape[1]))
            return _Memory(periods, signal, blank, blank)
        # One episode may branch into many.
        if self._memory is None or len(self._memory.periods) not in (1, len(signal)):
            raise PeerfieldError(
                "this recurrent policy has not seen these episodes begin. Give it their "
                "observations in order from reset(), in batches of one size."
            )
        return self._memory

    def _lstm_step(self, signal: Floats, hidden: Floats, cell: Floats) -> tuple[Floats, Floats]:
        weights = self.weights
        gates = (
            signal @ weights["memory_in"].T
            + hidden @ weights["memory_loop"].T
            + weights["memory_bias"]
        )
        input_gate, forget_gate, candidate, output_gate = np.hsplit(gates, 4)
        cell = expit(forget_gate) * cell + expit(input_gate) * np.tanh(candidate)
        return expit(output_gate) * np.tanh(cell), cell
