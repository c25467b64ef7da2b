"""A synthetic linear model with a drifting inflow, and its exact distribution as one big normal."""

import numpy as np
import pandas as pd
from scipy import stats

import peerfield as pf
from peerfield.uq.posing import Request, pose
from tests.helpers import model

FIRST = 50.0
DECAY = 0.3
PRIOR_SD = 4.0
WINDOW = 1.5
TIMES = np.array([1.0, 2, 3, 5, 6, 7, 8, 11, 12])  # The filter stops at each whole time.

MODEL = model(
    {"X": FIRST},
    (None, "X", "inflow", "arrival"),
    ("X", None, DECAY),
    parameters={"inflow": {"value": 30, "prior": f"normal(30, {PRIOR_SD})", "drift": True}},
    observables={"new": f"moved(arrival, over = {WINDOW})"},
    end=16,
)


def weights(variable, times, steps=20):
    """The variable is a constant, plus these weights times the inflow in each unit of time."""
    times = np.asarray(times, float)[:, None]
    begins = np.minimum(np.arange(steps), times)
    ends = np.minimum(np.arange(steps) + 1, times)
    if variable == "new":
        return np.zeros(len(times)), np.maximum(ends - np.maximum(begins, times - WINDOW), 0)
    decayed = (np.exp(-DECAY * (times - ends)) - np.exp(-DECAY * (times - begins))) / DECAY
    return FIRST * np.exp(-DECAY * times[:, 0]), decayed


def joint(parts, inflow, pace, reversion=0):
    """The mean and covariance of the true values of several (variable, times)."""
    constants, matrices = zip(*(weights(*part) for part in parts), strict=True)
    matrix = np.vstack(matrices)
    steps = np.arange(matrix.shape[1]) + 1
    walk = np.minimum.outer(steps, steps)
    if reversion:
        apart = np.abs(np.subtract.outer(steps, steps))
        walk = np.exp(-reversion * apart) * -np.expm1(-2 * reversion * walk) / (2 * reversion)
    walk = (PRIOR_SD * pace) ** 2 * walk
    return np.concatenate(constants) + inflow * matrix.sum(axis=1), matrix @ walk @ matrix.T


def surveys(variables, inflow, sd, pace):
    mean, covariance = joint([(name, TIMES) for name in variables], inflow, pace)
    return stats.multivariate_normal(mean, covariance + sd**2 * np.eye(len(mean)))


def synthetic(variables, seed=0, sd=1.0, pace=0.3):
    values = surveys(variables, 30, sd, pace).rvs(random_state=seed).reshape(len(variables), -1)
    return pd.DataFrame({"time": TIMES, **dict(zip(variables, values, strict=True))})


def log_likelihood(data, inflow, sd, pace):
    variables = list(data)[1:]
    return surveys(variables, inflow, sd, pace).logpdf(data[variables].to_numpy().T.ravel())


def given(data, variable, times, inflow, sd, pace, reversion=0):
    """The mean and the sd of a variable's true values, given the data."""
    variables = list(data)[1:]
    parts = [(variable, times), *((name, data["time"]) for name in variables)]
    mean, covariance = joint(parts, inflow, pace, reversion)
    cut = len(times)
    of_data = covariance[cut:, cut:] + sd**2 * np.eye(len(mean) - cut)
    gain = np.linalg.solve(of_data, covariance[cut:, :cut]).T
    news = data[variables].to_numpy().T.ravel() - mean[cut:]
    remaining = covariance[:cut, :cut] - gain @ covariance[cut:, :cut]
    return mean[:cut] + gain @ news, np.sqrt(np.diag(remaining))


def filter_of(definition, data, method="mcmc", **options):
    return pose(definition, pf.read_table(data), Request(**options), method, 1).problem.filter
