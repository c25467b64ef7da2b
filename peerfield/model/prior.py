"""The text of a prior, such as `uniform(0, 0.19)`, checked and taken apart."""

import math
import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeGuard, TypeVar

import numpy as np

from peerfield.expressions.parser import parse
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError, shorten, unknown

if TYPE_CHECKING:
    from peerfield.model.distributions import Family

_ARGUMENTS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("meanlog", "sdlog"),
    "beta": ("a", "b"),
    "gamma": ("shape", "scale"),
    "exponential": ("scale",),
    "loguniform": ("low", "high"),
    "weibull": ("shape", "scale"),
    "bernoulli": ("p",),
}
PRIOR_FAMILIES = ("uniform", "normal", "lognormal", "beta", "gamma", "exponential", "loguniform")
_MAY_BE_NEGATIVE = ("low", "high", "mean", "meanlog")

Argument = TypeVar("Argument", float, Floats)

_LARGEST_EXPONENT = 700  # exp() overflows a little above this.
# At exactly 0 and 1, the quantiles of an unbounded family are infinite.
_LEAST_CHANCE = 1e-300
_GREATEST_CHANCE = 1 - 1e-16


class Prior(NamedTuple, Generic[Argument]):
    """A distribution of one of the families above."""

    family: str
    arguments: tuple[Argument, ...]
    """Numbers, or arrays of them for many distributions at once."""

    @property
    def centre(self) -> float:
        """A typical value of a single distribution: the mean, or on a log scale the median."""
        first = float(self.arguments[0])
        last = float(self.arguments[-1])
        match self.family:
            case "uniform":
                return (first + last) / 2
            case "lognormal":
                return math.exp(min(first, _LARGEST_EXPONENT))
            case "loguniform":
                return math.sqrt(first * last)
            case "beta":
                return first / (first + last)
            case "gamma":
                return first * last
        return first

    @property
    def support(self) -> tuple[Argument | float, Argument | float]:
        """The lowest and the highest value."""
        match self.family:
            case "uniform" | "loguniform":
                return self.arguments[0], self.arguments[1]
            case "normal":
                return -math.inf, math.inf
            case "beta":
                return 0.0, 1.0
        return 0.0, math.inf

    def cdf(self, x: Numbers) -> Floats:
        within = np.clip(x, *self.support)
        with np.errstate(all="ignore"):
            return self._functions().cdf(within, *self.arguments)

    def log_density(self, x: Numbers) -> Floats:
        """Within the support."""
        with np.errstate(all="ignore"):
            return self._functions().log_density(x, *self.arguments)

    def quantile(self, share: Numbers, low: float, high: float) -> Floats:
        """Of the distribution truncated to `low` and `high`."""
        below = self.cdf(low)
        chance = np.clip(below + (self.cdf(high) - below) * share, _LEAST_CHANCE, _GREATEST_CHANCE)
        with np.errstate(all="ignore"):
            value = self._functions().quantile(chance, *self.arguments)
        return np.clip(value, low, high)

    def _functions(self) -> "Family":
        from peerfield.model.distributions import FAMILIES  # scipy is slow to load.

        return FAMILIES[self.family]


def split_distribution(
    text: str, families: Collection[str] = PRIOR_FAMILIES
) -> tuple[str, dict[str, str]]:
    """The family, and the text of each of its arguments in their usual order."""
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text)
    pieces = _split_arguments(match[2]) if match else None
    if not match or pieces is None:
        raise PeerfieldError(
            f'"{shorten(text)}" is no distribution. Write one like "uniform(0, 1)".'
        )
    family = _family_name(match[1])
    if family not in families:
        raise PeerfieldError(unknown("distribution", match[1], families))
    names = _ARGUMENTS[family]
    given = {}
    for default_name, piece in zip(names, pieces, strict=False):
        named = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", piece)
        name, argument = named.groups() if named else (default_name, piece)
        given[name] = argument
    if "rate" in given:
        given["scale"] = f"1 / ({given.pop('rate')})"
    if len(pieces) != len(names) or set(given) != set(names):
        raise PeerfieldError(f"write this distribution as {family}({', '.join(names)}).")
    return family, {name: given[name] for name in names}


def _split_arguments(text: str) -> list[str] | None:
    """At the commas outside brackets. None if the call ends early, as in `gamma(1, 2) * f(x)`."""
    pieces = [""]
    depth = 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if depth < 0:
            return None
        if letter == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += letter
    return pieces


def distribution_arguments(text: str) -> list[str]:
    """Those of a distribution of any family."""
    return list(split_distribution(text, _ARGUMENTS)[1].values())


def names_a_distribution(text: str) -> bool:
    """Whether it begins as `split_distribution` expects, and so is no expression."""
    name, bracket, _ = text.partition("(")
    return bool(bracket) and _family_name(name.strip()) in _ARGUMENTS


def is_a_distribution(formula: float | str) -> TypeGuard[str]:
    """Where either that or an expression may stand. Raises for a mixture of the two."""
    if not isinstance(formula, str):
        return False
    if names_a_distribution(formula):
        return True
    if within := set(re.findall(r"(\w+)\s*\(", formula)) & _ARGUMENTS.keys():
        raise PeerfieldError(
            f"a distribution such as {min(within)}() stands alone. Put the rest into its "
            "arguments, or draw an attribute from it and use that here."
        )
    return False


def _family_name(written: str) -> str:
    """So that `Log-Normal` is `lognormal`."""
    return re.sub("[-_]", "", written.lower())


def parse_prior(text: str) -> Prior[float]:
    family, texts = split_distribution(text)
    values = []
    for name, argument in texts.items():
        tree = parse(argument).tree
        if tree.op != "number" or not math.isfinite(tree.value):
            raise PeerfieldError(f"the {name} of a {family} prior must be a finite number.")
        if tree.value <= 0 and (name not in _MAY_BE_NEGATIVE or family == "loguniform"):
            raise PeerfieldError(
                f"the {name} of a {family} prior must be positive, not {tree.value:g}."
            )
        values.append(tree.value)
    if "low" in texts and values[0] >= values[1]:
        raise PeerfieldError(f"a {family} prior's low end must lie below its high end.")
    return Prior(family, tuple(values))
