"""An SIS epidemic whose prevalence is known in closed form."""

import numpy as np

import peerfield as pf
from tests.helpers import model

SIS = ("S", "I", "beta * I / N"), ("I", "S", "gamma")
TIMES = np.arange(2.0, 41, 2)


def sis(**observables):
    parameters = {
        "N": 1000,
        "beta": pf.Parameter(0.4, "uniform(0, 2)"),
        "gamma": pf.Parameter(0.2, "uniform(0, 1)"),
    }
    return model({"S": 990, "I": 10}, *SIS, end=40, parameters=parameters, observables=observables)


def prevalence(t):
    return 0.5 / (1 + 49 * np.exp(-0.2 * t))
