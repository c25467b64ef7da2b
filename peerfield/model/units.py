"""Units of time, and converting between them."""

from peerfield.support.errors import PeerfieldError

UNIT_DAYS = {
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "quarter": 365.25 / 4,
    "year": 365.25,
}
"""Each unit in days. The year is the Julian one."""


def unit_name(text: str) -> str | None:
    """The known unit that `text` names, in any case, singular or plural."""
    name = text.strip().lower().removesuffix("s")
    return name if name in UNIT_DAYS else None


def units_in(outer: str, inner: str) -> float:
    """How many of `inner` make one `outer`."""
    if outer == inner:
        return 1.0
    outer_unit = unit_name(outer)
    inner_unit = unit_name(inner)
    if outer_unit is None or inner_unit is None:
        raise PeerfieldError(
            f"the time units '{outer}' and '{inner}' cannot be converted. Use one of "
            f"{', '.join(UNIT_DAYS)}."
        )
    return UNIT_DAYS[outer_unit] / UNIT_DAYS[inner_unit]
