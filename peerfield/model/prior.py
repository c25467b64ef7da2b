"""The text of a prior, such as `uniform(0, 0.19)`, checked and taken apart."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from peerfield.expressions.parser import parse
from peerfield.support.errors import PeerfieldError, shorten, unknown

_ARGUMENTS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("meanlog", "sdlog"),
    "beta": ("a", "b"),
    "gamma": ("shape", "scale"),
    "exponential": ("scale",),
}
_MAY_BE_NEGATIVE = ("low", "high", "mean", "meanlog")


class Prior(NamedTuple):
    family: str
    arguments: tuple[Any, ...]
    """Numbers, or arrays of them for many distributions at once."""

    @property
    def centre(self) -> float:
        """A typical value: the mean, or for a log-normal the median."""
        first, last = self.arguments[0], self.arguments[-1]
        if self.family == "lognormal":
            return math.exp(min(first, 700))
        if self.family == "beta":
            return float(first / (first + last))
        return float({"uniform": (first + last) / 2, "gamma": first * last}.get(self.family, first))

    @property
    def support(self) -> tuple[Any, Any]:
        if self.family == "uniform":
            return self.arguments[0], self.arguments[1]
        return (
            -math.inf if self.family == "normal" else 0.0,
            1.0 if self.family == "beta" else math.inf,
        )

    def cdf(self, x: Any) -> Any:
        return self._evaluate("cdf", np.clip(x, *self.support))

    def log_density(self, x: Any) -> Any:
        """Within the support."""
        return self._evaluate("log_density", x)

    def quantile(self, share: Any, low: float, high: float) -> Any:
        """Of the distribution truncated to `low` and `high`."""
        below = self.cdf(low)
        chance = np.clip(below + (self.cdf(high) - below) * share, 1e-300, 1 - 1e-16)
        return np.clip(self._evaluate("quantile", chance), low, high)

    def _evaluate(self, function: str, x: Any) -> Any:
        from peerfield.model.distributions import FAMILIES

        with np.errstate(all="ignore"):
            return getattr(FAMILIES[self.family], function)(x, *self.arguments)


def split_distribution(text: str) -> tuple[str, dict[str, str]]:
    """The family, and the text of each of its arguments in their usual order."""
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text)
    if not match:
        raise PeerfieldError(
            f'"{shorten(text)}" is no distribution. Write one like "uniform(0, 1)".'
        )
    family = re.sub("[-_]", "", match[1].lower())
    if family not in _ARGUMENTS:
        raise PeerfieldError(unknown("distribution", match[1], _ARGUMENTS))
    names, pieces, given = _ARGUMENTS[family], match[2].split(","), {}
    for default_name, piece in zip(names, pieces, strict=False):
        name, _, argument = piece.rpartition("=")
        given[name.strip() or default_name] = argument
    if "rate" in given:
        given["scale"] = f"1 / ({given.pop('rate')})"
    if len(pieces) != len(names) or set(given) != set(names):
        raise PeerfieldError(f"write this distribution as {family}({', '.join(names)}).")
    return family, {name: given[name] for name in names}


def names_a_distribution(text: str) -> bool:
    return re.sub("[-_]", "", text.partition("(")[0].strip().lower()) in _ARGUMENTS and "(" in text


def parse_prior(text: str) -> Prior:
    family, texts = split_distribution(text)
    values = []
    for name, argument in texts.items():
        tree = parse(argument).tree
        if tree.op != "number" or not math.isfinite(tree.value):
            raise PeerfieldError(f"the {name} of a {family} prior must be a finite number.")
        if tree.value <= 0 and name not in _MAY_BE_NEGATIVE:
            raise PeerfieldError(
                f"the {name} of a {family} prior must be positive, not {tree.value:g}."
            )
        values.append(tree.value)
    if family == "uniform" and values[0] >= values[1]:
        raise PeerfieldError("a uniform prior's low end must lie below its high end.")
    return Prior(family, tuple(values))
