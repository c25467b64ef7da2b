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


def unit_name(text: str) -> str | None:
    """The known unit that `text` names, in any case, singular or plural."""
    name = text.strip().lower().removesuffix("s")
    return name if name in UNIT_DAYS else None


def units_in(outer: str, inner: str) -> float:
    """How many of `inner` make one `outer`. A year is 365.25 days, and a month a twelfth
    of that.
    """
    names = unit_name(outer), unit_name(inner)
    if outer == inner:
        return 1.0
    if names[0] is None or names[1] is None:
        raise PeerfieldError(
            f"the time units '{outer}' and '{inner}' cannot be converted. Use one of "
            f"{', '.join(UNIT_DAYS)}."
        )
    return UNIT_DAYS[names[0]] / UNIT_DAYS[names[1]]
