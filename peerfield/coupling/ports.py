"""The links of a Collaboration, and the units of their ports."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from peerfield.model.units import UNIT_DAYS, unit_name
from peerfield.support.errors import PeerfieldError

_QUANTITIES = ("persons", "share", "size", "value")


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
    quantity: str
    """persons; a share of the sender's population; a size in the level's own units; or
    any value.
    """
    per_days: float | None

    @classmethod
    def of(cls, text: str, port: str) -> "Unit":
        match = re.fullmatch(r"\s*(\w+?)??\s*(?:per (\w+))?\s*", text)
        quantity, period = (match[1] or "value", match[2]) if match else ("", None)
        if quantity not in _QUANTITIES or (period and not unit_name(period)):
            raise PeerfieldError(
                f"the port {port} has the unit '{text}'. Use one of {', '.join(_QUANTITIES)}, with "
                "'per day' or the like after it."
            )
        return cls(quantity, UNIT_DAYS[str(unit_name(period))] if period else None)


def check_convertible(source: str, sent: Unit, target: str, wanted: Unit) -> None:
    if (sent.quantity == "value") != (wanted.quantity == "value") or (sent.per_days is None) != (
        wanted.per_days is None
    ):
        sent_words, wanted_words = (
            unit.quantity + " per unit of time" * bool(unit.per_days) for unit in (sent, wanted)
        )
        raise PeerfieldError(
            f"{source} sends '{sent_words}', which cannot be converted to the '{wanted_words}' "
            f"that {target} takes. "
            "Correct their units under `ports`."
        )


def convert(
    value: float, sent: Unit, wanted: Unit, sender_total: float, persons_per_unit: float
) -> float:
    """Sizes are sent as persons. `persons_per_unit` is the receiver's."""
    if sent.quantity == "share" and wanted.quantity != "share":
        value *= sender_total
    elif sent.quantity != "share" and wanted.quantity == "share":
        value /= sender_total or 1
    if wanted.quantity == "size":
        value /= persons_per_unit
    return value * (wanted.per_days or 1) / (sent.per_days or 1)
