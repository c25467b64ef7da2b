"""Units of time, and converting between them."""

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
