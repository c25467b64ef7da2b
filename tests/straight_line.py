"""Synthetic data on a line, whose fit is known in closed form."""

import numpy as np

import peerfield as pf
from tests.helpers import model

TIMES = np.array([0, 1, 2, 4, 5, 7, 8, 9.5, 11, 12])
LINE_DATA = {"t": TIMES, "y": 2 + 0.5 * TIMES + np.random.default_rng(0).normal(0, 0.4, len(TIMES))}
WIDE = {"a": "uniform(-10, 10)", "b": "uniform(-5, 5)"}


def line(p, times):
    return {"y": p["a"] + p["b"] * times}


def formula(text, **priors):
    """A model whose one observable, y, is a formula: as quick as a function, and compiled."""
    parameters = {name: pf.Parameter(prior=prior) for name, prior in priors.items()}
    return model({"A": 1000}, parameters=parameters, observables={"y": text}, end=15)


def rows(fit):
    return fit.parameters.set_index("parameter")
