"""The ports of a Collaboration: its levels' inputs and outputs, and their units."""

import re
from typing import NamedTuple

from peerfield.coupling.submodel import Submodel
from peerfield.expressions.kinds import WORDS, Kind
from peerfield.model.units import UNIT_DAYS, unit_name
from peerfield.support.errors import PeerfieldError

_KINDS: dict[str, Kind] = {
    "persons": "persons",
    "share": "share",
    "size": "size",
    "time": "time",
    "value": "other",
    "number": "other",
}
_UNIT = re.compile(r"\s*(?P<quantity>\w+?)??\s*(?:per (?P<period>\w+))?\s*")


class Port(NamedTuple):
    """What a name such as "old.pressure" stands for."""

    submodel: Submodel
    name: str
    """Within that level."""


class Unit(NamedTuple):
    kind: Kind
    """A share is of the sender's people, and a size in the units of the port's own level."""
    per_days: float | None = None
    """For a rate, the length of its period in days."""

    @classmethod
    def parse(cls, text: str, port: str) -> "Unit":
        """From words such as "share", "persons per week" or "per day"."""
        if match := _UNIT.fullmatch(text):
            kind = _KINDS.get(match["quantity"] or "value")
            if kind and not match["period"]:
                return cls(kind)
            if kind and (period := unit_name(match["period"])):
                return cls(kind, UNIT_DAYS[period])
        raise PeerfieldError(
            f"the port {port} has the unit '{text}'. Use one of {', '.join(_KINDS)}, with "
            "'per day' or the like after it."
        )

    @property
    def is_rate(self) -> bool:
        return self.per_days is not None

    @property
    def dimension(self) -> str:
        """Units of one dimension convert into each other."""
        return self.kind if self.kind in ("other", "time") else "people"

    def in_words(self) -> str:
        return f"{WORDS[self.kind]} per unit of time" if self.is_rate else WORDS[self.kind]


def check_convertible(source: str, sent: Unit, target: str, wanted: Unit) -> None:
    time_as_number = sent.kind == "time" and wanted.kind == "other"
    alike = sent.dimension == wanted.dimension or time_as_number
    if not alike or sent.is_rate != wanted.is_rate:
        raise PeerfieldError(
            f"{source} sends {sent.in_words()}, which cannot be converted to {wanted.in_words()} "
            f"for {target}. Correct their units under `ports`."
        )
