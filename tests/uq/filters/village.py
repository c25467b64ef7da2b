"""A synthetic outbreak among a few people, and its exact answers by the forward algorithm."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

import peerfield as pf
from tests.helpers import model

PEOPLE = 7
RECOVERY = 0.4
BACKGROUND = 0.3

MODEL = model(
    {"S": PEOPLE - 2, "I": 2, "R": 0},
    ("S", "I", "beta * share(I)"),
    ("I", "R", RECOVERY),
    parameters={"beta": {"value": 1.0, "prior": "uniform(0.1, 4)"}},
    observables={
        "cases": f"moved(I, R, over = 1) + {BACKGROUND}",
        "ill": f"I + {BACKGROUND}",
    },
    end=8,
)

# Poisson counts. Time 2 has two surveys, time 3 has none, and some values are missing.
DATA = pd.DataFrame(
    {"time": [1, 2, 2, 4, 5], "ill": [3, 5, 4, np.nan, 1], "cases": [0, 1, np.nan, 3, 1]}
)

STATES = np.array([(s, i) for s in range(PEOPLE + 1) for i in range(PEOPLE + 1 - s)])
ILL = STATES[:, 1]
RECOVERED = PEOPLE - STATES.sum(axis=1)


def one_step(beta):
    number = {tuple(state): index for index, state in enumerate(STATES)}
    rates = np.zeros((len(STATES), len(STATES)))
    for (s, i), index in number.items():
        if s and i:
            rates[index, number[s - 1, i + 1]] = beta * s * i / PEOPLE
        if i:
            rates[index, number[s, i - 1]] = RECOVERY * i
    return linalg.expm(rates - np.diag(rates.sum(axis=1)))


def forward(beta, data, until=5, weight=lambda time: 1):
    """The likelihood, times the mean given the data of the product of `weight` at each time.

    A weight is by the state one unit of time before, and the state then.
    """
    step = one_step(beta)
    means = {"ill": ILL + BACKGROUND, "cases": np.abs(RECOVERED - RECOVERED[:, None]) + BACKGROUND}
    chances = (STATES == (PEOPLE - 2, 2)).all(axis=1).astype(float)
    for time in range(1, until + 1):
        joint = chances[:, None] * step * weight(time)
        for name in list(data)[1:]:
            for count in data.loc[data["time"] == time, name].dropna():
                joint = joint * stats.poisson.pmf(count, means[name])
        chances = joint.sum(axis=0)
    return chances.sum()


def mean_given(beta, data, variable, at):
    values = {"I": ILL, "cases": RECOVERED - RECOVERED[:, None] + BACKGROUND}[variable]
    weighted = forward(beta, data, max(at, 5), lambda time: values if time == at else 1)
    return weighted / forward(beta, data)


class Own(pf.BaseLevel):
    """The same outbreak, as a user would write it."""

    parameters = MODEL.parameters
    variables = {"ill": "number"}  # noqa: RUF012
    random = True

    def counts(self):
        return {"S": self.s, "I": self.i}

    def observe(self):
        return {"ill": self.i + BACKGROUND}

    def _reset(self, seed):
        self.s = PEOPLE - 2
        self.i = 2
        self.rng = np.random.default_rng(seed)

    def _inputs_changed(self, values):
        pass

    def _advance(self, until):
        time = self.time
        while self.i:
            infection = self.inputs["beta"] * self.s * self.i / PEOPLE
            total = infection + RECOVERY * self.i
            time += self.rng.exponential(1 / total)
            if time > until:
                return
            infected = self.rng.random() * total < infection
            self.s -= infected
            self.i += 1 if infected else -1
