"""A model with the population that it runs on."""

import copy
import json
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import peerfield as pf
from peerfield.simulation.registry import simulator_class

from .population import Population

EQUATIONS = ("ode", "pair", "degree")
LEVELS = (*EQUATIONS, "sde", "agents", "mesa", "zoom")
AGENTS = ("agents", "mesa")
SPAN = 8


def levels_that(feature, *verdicts):
    """Those that declare one of these verdicts on a feature of core/features.py."""
    return tuple(
        level for level in LEVELS if simulator_class(level).support[feature].verdict in verdicts
    )


def levels_with(feature):
    return levels_that(feature, "holds", "approximates")


@dataclass(frozen=True)
class Case:
    definition: dict
    """The keywords of `pf.Model`."""
    population: Population
    features: frozenset
    unit: float
    """What the initial sizes add up to."""
    agents_by_default: bool = False
    """The states are head counts, and the number of agents is left for Peerfield to see."""
    switch_at: int | None = None

    @cached_property
    def model(self):
        return pf.Model(**copy.deepcopy(self.definition))

    @property
    def states(self):
        """As written, so without their strata."""
        return list(self.definition["states"])

    @property
    def times(self):
        return np.linspace(self.definition["start"], self.definition["end"], 5)

    @property
    def setting(self):
        """The keywords that give `run` and the like this population."""
        if self.population.network is not None:
            return {"network": self.population.network}
        return {} if self.agents_by_default else {"agents": self.population.size}

    @property
    def has_many_stages(self):
        """In equations, a gamma time of the generator's takes three at most."""
        times = [
            move["after"] for move in self.definition.get("transitions", ()) if "after" in move
        ]
        return not all(str(time).startswith("gamma(") for time in times)

    def has(self, *features):
        return not self.features.isdisjoint(features)

    def featuring(self, name):
        return replace(self, features=self.features | {name})

    def rates_mention(self, pattern):
        """Whether any rate does, by itself or through the parameters that it names."""
        text = " ".join(str(move.get("rate")) for move in self.definition.get("transitions", ()))
        for name, value in reversed(self.definition["parameters"].items()):
            if re.search(rf"\b{name}\b", text):
                text += f" {value}"
        return bool(re.search(pattern, text))

    def changed(self, **keys):
        """With other keys in the model. None removes one."""
        merged = {**self.definition, **keys}
        return replace(self, definition={k: v for k, v in merged.items() if v is not None})

    def adding(self, key, **entries):
        return self.changed(**{key: {**self.definition.get(key, {}), **entries}})

    def among(self, **keys):
        """With another population."""
        default = self.agents_by_default and "size" not in keys
        return replace(self, population=replace(self.population, **keys), agents_by_default=default)

    def run(self, level, replicates=1, seed=0, model=None, **options):
        options = {"times": self.times, **self.setting, **options}
        if level == "zoom":
            options["switch_at"] = self.switch_at
        model = model or self.model
        return pf.run(model, level, replicates=replicates, seed=seed, workers=1, **options)

    def sampler(self, level, variables=None, **options):
        """A function from replicates and a seed to the values of the variables."""

        def sample(replicates, seed):
            result = self.run(level, replicates, seed, **options)
            return {name: result[name] for name in variables or result.variables}

        return sample

    def level(self, level):
        return pf.level(self.model, level, **self.setting)

    def __str__(self):
        lines = [f"{key} = {json.dumps(value)}" for key, value in self.definition.items()]
        default = ", agents by default" * self.agents_by_default
        return "\n".join([*lines, f"{self.population}{default}, switch_at={self.switch_at}"])
