"""Which columns of an edge list say when a contact begins, and how long it lasts."""

import re

from peerfield.data.grid.cells import plain_name
from peerfield.data.grid.header import holds_numbers
from peerfield.data.networks import tie_header
from peerfield.data.networks.choices import Choices
from peerfield.data.networks.graph_ties import NO_WEIGHTS
from peerfield.data.networks.tie_columns import (
    TieColumns,
    filled_columns,
    find_tie_columns,
    holds_stamps,
    is_index,
)
from peerfield.data.networks.tie_header import TieHeader
from peerfield.support.errors import PeerfieldError, listing

_UNIT_WORDS = {
    "second": "s|secs?|seconds?",
    "minute": "mins?|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "weeks?",
    "month": "months?",
    "year": "years?",
}
_WHEN = r"(?:t|time|date|datetime|timestamp|at)"
_UNIT = rf"(?: (?:{'|'.join(_UNIT_WORDS.values())}))?"


def _names(words: str) -> re.Pattern[str]:
    """Such as start, start_time, tStart and start_day."""
    return re.compile(rf"(?:(?:{_WHEN}|contact)[ .]?)?(?:{words})(?:[ .]?{_WHEN})?{_UNIT}")


_START = _names("start|started|begin|onset")
_END = _names("end|ended|stop|finish|terminus|until|offset")
_DURATION = _names("duration|dur|length")
_TIME = re.compile(rf"(?:{'|'.join(tie_header.TIME_NAMES)}){_UNIT}")
_PERIOD = re.compile("day|week|month|year|hour")


def unit_in(name: str) -> str | None:
    """The one that a header such as `time (s)` or `duration_min` ends with."""
    for unit, words in _UNIT_WORDS.items():
        if re.search(rf"[ _(\[]({words})[)\]]?$", name, re.IGNORECASE):
            return unit
    return None


def find_spell_columns(source: str, header: TieHeader, choices: Choices) -> TieColumns:
    """Those of a static edge list, with no `time`, if the table has no times."""
    if len(choices.time_columns) > 2:
        raise PeerfieldError("--contact-time takes one column, or two as START,END.")
    chosen = [header.chosen(source, name) for name in choices.time_columns]
    spoken_for = [*(choices.ends or ()), *{choices.weight} - {None, NO_WEIGHTS}]
    taken = {*chosen, *(header.chosen(source, str(name)) for name in spoken_for)}
    free = [column for column in filled_columns(header) if column not in taken]

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [column for column in free if pattern.fullmatch(plain_name(header.name_of(column)))]

    starts = chosen[:1] or named(_START)
    ends = chosen[1:] or named(_END)
    of_time = {*starts, *ends, *named(_TIME), *named(_DURATION)}
    others = [column for column in free if column not in of_time]
    if not choices.ends and len(others) < 2:  # Then `start` and `end` are the people.
        starts = chosen[:1]
        ends = chosen[1:]
    times = starts or named(_TIME)
    if times and not chosen:
        _check_one_time(source, header, [*times, *named(_TIME), *named(_PERIOD)])
    time = next(iter(times), None)
    if header.names and time is None:
        return find_tie_columns(source, header, choices)

    end = _only(source, header, ends)
    length = choices.contact_length
    durations = named(_DURATION)
    if length is not None and choices.fixed_length is None:
        if end is not None:
            raise PeerfieldError(
                f"{source}: its contacts end by {header.name_of(end)}. Leave --contact-length out."
            )
        durations = [header.chosen(source, length)]
    settled = choices._replace(contact_time=None if time is None else header.choice_for(time))
    found = find_tie_columns(source, header, settled, [end, *durations])
    found = found._replace(end=end)
    if end is None:
        found = found._replace(duration=_only(source, header, durations))
    if not header.names and found.time is not None:
        _check_nothing_doubtful(source, header, found, choices)
    return found


def _only(source: str, header: TieHeader, columns: list[int]) -> int | None:
    if len(columns) > 1:
        raise PeerfieldError(
            f"{source}: {listing(map(header.name_of, columns))} could each end a contact. "
            "Say which, with --contact-time START,END or --contact-length COLUMN."
        )
    return next(iter(columns), None)


def _check_one_time(source: str, header: TieHeader, columns: list[int]) -> None:
    """A time of day means little without the date beside it."""
    if len(names := dict.fromkeys(map(header.name_of, columns))) > 1:
        raise PeerfieldError(
            f"{source}: {listing(names)} could each be the time of a contact. Say which with "
            "--contact-time; or if they are its parts, join them in one column."
        )


def _check_nothing_doubtful(
    source: str, header: TieHeader, found: TieColumns, choices: Choices
) -> None:
    """With no header, one more number could be a weight, an end or a duration."""
    if choices.weight is not None:
        return
    rest = [
        column
        for column in filled_columns(header)
        if column not in found._replace(weight=None) and not is_index(header, column)
    ]
    stamps = [column for column in rest if holds_stamps(header, column)]
    numbers = [column for column in rest if holds_numbers(header.sample, column)]
    if found.end is None and (stamps or len(numbers) == 1):
        assert found.time is not None
        number = (stamps or numbers)[0] + 1
        raise PeerfieldError(
            f"{source}: column {number} could be a contact's weight, its end or its duration. Say "
            f"which with --weight {number}, --weight none or --contact-time "
            f"{found.time + 1},{number}; or add a header that calls it duration."
        )
