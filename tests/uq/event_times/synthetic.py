"""Synthetic adoptions, simulated with no use of Peerfield's engines."""

import numpy as np
import pandas as pd

import peerfield as pf

RATE = "p + q * peers(A)"
PRIORS = {"p": "uniform(0, 1)", "q": "uniform(0, 3)"}


def adoption_model(rate=RATE, priors=PRIORS, **keys):
    keys.setdefault("transitions", [pf.Transition("S", "A", rate)])
    keys.setdefault("states", {"S": 1, "A": 0})
    parameters = {name: pf.Parameter(0.2, prior=prior) for name, prior in priors.items()}
    return pf.Model(parameters=parameters, end=10, **keys)


def random_ties(size, degree, rng, classes=None):
    """An undirected adjacency matrix. With `classes`, people are tied only within their own."""
    alike = np.ones((size, size)) if classes is None else classes[:, None] == classes
    upper = np.triu(rng.random((size, size)) < alike * degree / alike.sum(axis=1), 1)
    return (upper | upper.T).astype(float)


def network_of(matrix, directed=False):
    sources, targets = np.nonzero(matrix if directed else np.triu(matrix))
    weights = matrix[sources, targets]
    return pf.Network.from_ties(len(matrix), sources, targets, weights, directed=directed)


def adoption_times(matrix, p, q, end, rng, step=None):
    """At the rate p + q * peers, by Gillespie's method or in steps. NaN for never."""
    looks = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)
    times = np.full(len(matrix), np.nan)
    exposure = np.zeros(len(matrix))
    now = 0.0
    while np.isnan(times).any():
        rates = (p + q * exposure) * np.isnan(times)
        now += step or rng.exponential(1 / rates.sum())
        if now > end:
            break
        if step:
            adopters = np.flatnonzero(rng.random(len(rates)) < rates * step)
        else:
            adopters = [np.searchsorted(rates.cumsum(), rng.random() * rates.sum())]
        times[adopters] = now
        exposure += looks[:, adopters].sum(axis=1)
    return times


def people(times, **columns):
    return pd.DataFrame({"id": np.arange(len(times)), "toa": times, **columns})


def fit_times(model, table, network=None, **options):
    options.setdefault("permutations", 0)
    return pf.fit(
        model, table, network=network, event_time="toa", likelihood="event-times", **options
    )
