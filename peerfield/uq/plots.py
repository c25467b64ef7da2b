"""The figures of a Fit that only its report shows."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from peerfield.figures import drawing
from peerfield.uq.figures import BLUE, ORANGE
from peerfield.uq.fit import Fit
from peerfield.uq.intervals.profile_curves import deviance_threshold
from peerfield.uq.numerics import TINY

_BINS = 30
_LEAST_SPAN = 1e-9  # Of a histogram, relative to its values.


def plot_draws(fit: Fit) -> Figure:
    draws = fit.draws.iloc[:, : drawing.MOST_PANELS]
    figure, all_axes = drawing.panels(list(draws), columns=_columns(draws.shape[1]))
    for axes, name in zip(all_axes, draws, strict=True):
        low, high = draws[name].quantile([0.001, 0.999])
        high = max(high, low + _LEAST_SPAN * abs(low) + TINY)
        edges = np.linspace(low, high, _BINS + 1)
        prior = fit.problem.space.marginals[name]
        axes.hist(draws[name], list(edges), density=True, color=BLUE, alpha=0.5, label="draws")
        axes.plot(edges, prior.density(edges), color=ORANGE, label="prior")
        axes.axvline(fit.estimates[name], color=drawing.INK, linewidth=1, label="estimate")
        axes.set_yticks([])
        axes.locator_params("x", nbins=3)
    return drawing.add_legend(figure)


def plot_profiles(fit: Fit, profiles: pd.DataFrame) -> Figure:
    curves = dict(list(profiles.groupby("parameter", sort=False)))
    threshold = deviance_threshold(fit.problem)
    figure, all_axes = drawing.panels(list(curves), columns=_columns(len(curves)))
    for axes, curve in zip(all_axes, curves.values(), strict=True):
        axes.plot(curve["value"], curve["deviance"], ".-", color=BLUE, label="rise in deviance")
        axes.axhline(threshold, color=ORANGE, linewidth=1, label="95 % limit")
        axes.set_ylim(-0.1 * threshold, 2 * threshold)
        axes.locator_params("x", nbins=3)
    return drawing.add_legend(figure)


def _columns(panels: int) -> int:
    return 4 if panels > 6 else 3
