"""The links of a Collaboration, and the units of their ports."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from peerfield.expressions.kinds import WORDS, Kind
from peerfield.model.units import UNIT_DAYS, unit_name
from peerfield.support.errors import PeerfieldError

_KINDS: dict[str, Kind] = {"persons": "persons", "share": "share", "size": "size", "time": "time"}
_KINDS |= {"value": "other", "number": "other"}


@dataclass(frozen=True)
class Link:
    """Feeds the input `target`, such as "old.pressure", from `source`, after any `delay`.

    The source is an output such as "young.I", an expression of outputs with sizes in persons,
    or a function of a dictionary of them.
    """

    source: Any
    target: str
    delay: float = 0.0


@dataclass(frozen=True)
class Migration:
    """Moves people from a state of one level to one of another, at `rate` per person.

    The rate is in the system's time unit, and may be an expression or a function as in a Link.
    For the length of `delay` they are `in_transit`.
    """

    source: str
    target: str
    rate: Any
    delay: float = 0.0


class Unit(NamedTuple):
    kind: Kind
    """A share is of the sender's people, and a size in the units of the port's own level."""
    per_days: float | None

    @classmethod
    def of(cls, text: str, port: str) -> "Unit":
        match = re.fullmatch(r"\s*(\w+?)??\s*(?:per (\w+))?\s*", text)
        quantity, period = (match[1] or "value", match[2]) if match else ("", None)
        if quantity not in _KINDS or (period and not unit_name(period)):
            raise PeerfieldError(
                f"the port {port} has the unit '{text}'. Use one of {', '.join(_KINDS)}, with "
                "'per day' or the like after it."
            )
        return cls(_KINDS[quantity], UNIT_DAYS[str(unit_name(period))] if period else None)


def check_convertible(source: str, sent: Unit, target: str, wanted: Unit) -> None:
    families = [
        unit.kind if unit.kind in ("other", "time") else "people" for unit in (sent, wanted)
    ]
    alike = families[0] == families[1] or families == ["time", "other"]
    if not alike or (sent.per_days is None) != (wanted.per_days is None):
        sent_words, wanted_words = (
            WORDS[unit.kind] + (" per unit of time" if unit.per_days else "")
            for unit in (sent, wanted)
        )
        raise PeerfieldError(
            f"{source} sends {sent_words}, which cannot be converted to {wanted_words} for "
            f"{target}. Correct their units under `ports`."
        )
