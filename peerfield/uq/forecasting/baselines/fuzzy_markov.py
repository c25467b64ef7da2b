"""ARFIMA, with its residuals forecast by a fuzzy Markov chain (Devianto and others).

The chain is that of steps 1 to 7 in the paper's section 2.3. Step 8 is left out: it moves each
forecast towards the state of the very value that is being forecast.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.uq.forecasting.baselines.arfima import fit_arfima
from peerfield.uq.forecasting.baselines.fractional import difference_weights
from peerfield.uq.forecasting.baselines.grid import regular_grid
from peerfield.uq.forecasting.baselines.protocol import Band, require_values

_LEAST_VALUES = 50
"""They give 7 states, and so one move for each entry of the transition matrix."""


class FuzzyChain(NamedTuple):
    """Equal intervals of a series' range, and how often it moved from each to each."""

    edges: Floats
    moves: Floats

    @classmethod
    def of(cls, series: Floats) -> "FuzzyChain":
        """With as many intervals as Sturges's rule gives."""
        count = round(1 + np.log2(len(series)))
        chain = cls(np.linspace(series.min(), series.max(), count + 1), np.zeros((count, count)))
        states = chain.states(series)
        np.add.at(chain.moves, (states[:-1], states[1:]), 1)
        return chain

    def states(self, values: Floats | float) -> np.ndarray:
        """The interval that each value is in."""
        return np.digitize(values, self.edges[1:-1])

    def expected(self, last: float, steps: int) -> Floats:
        """The next values: an interval's middle, or `last` while the chain stays where it is."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        state = self.states(last)
        was_left = self.moves.sum(axis=1) > 0
        # Equation 18 keeps a state that was never left. Kept beyond one step it would absorb the
        # chain, so it then moves as the whole series does.
        moves = np.where(was_left[:, None], self.moves, self.moves.sum(axis=0))
        transition = moves / moves.sum(axis=1, keepdims=True)
        chances = (transition if was_left[state] else np.eye(len(middles)))[state]
        staying = transition[state, state] if was_left[state] else 0
        expected: Floats = (last - middles[state]) * staying ** np.arange(1, steps + 1)
        for step in range(steps):
            expected[step] += chances @ middles
            chances = chances @ transition
        return expected


def arfima_fuzzy_markov(times: Floats, values: Floats, later: Floats) -> Band:
    """ARFIMA's band, moved by the effect of the residuals that the chain expects."""
    from scipy import signal

    require_values(values, _LEAST_VALUES, "ARFIMA with a fuzzy Markov chain")
    grid = regular_grid(times, later)
    fitted = fit_arfima(grid, values)
    horizon = grid.steps[-1]
    expected = FuzzyChain.of(fitted.residuals).expected(fitted.residuals[-1], horizon)
    response = signal.lfilter([1], [1, -fitted.ar], difference_weights(-fitted.d, horizon))
    shift = grid.means_at_later(signal.convolve(expected, response)[grid.steps - 1])
    # If ARFIMA is right the shift is pure error, so its square joins the variance.
    error = special.ndtri(0.975) * shift
    median, lower, upper = fitted.band
    moved = median + shift
    return Band(
        moved, moved - np.hypot(median - lower, error), moved + np.hypot(upper - median, error)
    )
