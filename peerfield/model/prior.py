"""The text of a prior, such as `uniform(0, 0.19)`, checked and taken apart."""

import math
import re
from typing import NamedTuple

from peerfield.model.parser import parse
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
    arguments: tuple[float, ...]

    @property
    def centre(self) -> float:
        """A typical value: the mean, or for a log-normal the median."""
        first, last = self.arguments[0], self.arguments[-1]
        if self.family == "lognormal":
            return math.exp(min(first, 700))
        if self.family == "beta":
            return first / (first + last)
        return {"uniform": (first + last) / 2, "gamma": first * last}.get(self.family, first)


def parse_prior(text: str) -> Prior:
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text)
    if not match:
        raise PeerfieldError(f'"{shorten(text)}" is no prior. Write one like "uniform(0, 1)".')
    family = re.sub("[-_]", "", match[1].lower())
    if family not in _ARGUMENTS:
        raise PeerfieldError(unknown("prior", match[1], _ARGUMENTS))
    names = _ARGUMENTS[family]
    usage = PeerfieldError(f"write this prior as {family}({', '.join(names)}), with numbers.")
    pieces = match[2].split(",")
    given = {}
    for default_name, piece in zip(names, pieces, strict=False):
        name, _, number = piece.rpartition("=")
        tree = parse(number).tree
        if tree.op != "number" or not math.isfinite(tree.value):
            raise usage
        given[name.strip() or default_name] = tree.value
    if given.get("rate"):
        given["scale"] = 1 / given.pop("rate")
    if len(pieces) != len(names) or set(given) != set(names):
        raise usage
    for name, value in given.items():
        if value <= 0 and name not in _MAY_BE_NEGATIVE:
            raise PeerfieldError(f"the {name} of a {family} prior must be positive, not {value:g}.")
    if family == "uniform" and given["low"] >= given["high"]:
        raise PeerfieldError("a uniform prior's low end must lie below its high end.")
    return Prior(family, tuple(given[name] for name in names))
