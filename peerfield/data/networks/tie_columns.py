"""Which columns of an edge list are its two ends, its weights and its times."""

import itertools
import math
import re
from collections.abc import Collection
from typing import NamedTuple

from peerfield.data.grid.cells import plain_name
from peerfield.data.grid.header import INDEX_NAMES, describe_columns, holds_numbers
from peerfield.data.networks import tie_header
from peerfield.data.networks.choices import Choices
from peerfield.data.networks.graph_ties import NO_WEIGHTS, WEIGHT_NAMES
from peerfield.data.networks.tie_header import TieHeader
from peerfield.support.errors import PeerfieldError, listing

_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d{1,2}[/.]\d{1,2}[/.]\d{4}.*")
UNIX_TIMES = ((3e8, 4.2e9), (3e11, 4.2e12))  # About 1980 to 2100, in seconds and milliseconds.
_SAME_PEOPLE = 0.3  # Two columns whose labels overlap this much may name one set of people.
_CLEARLY_MORE = 4  # One overlap is clearly larger if it is this many times another.
_MANY_VALUES = 20


class TieColumns(NamedTuple):
    source: int
    target: int
    weight: int | None = None
    time: int | None = None
    end: int | None = None
    duration: int | None = None

    def note(self, source: str, header: TieHeader) -> str:
        def names(*columns: int | None) -> list[str]:
            return [header.name_of(column) for column in columns if column is not None]

        roles = {
            "the two ends": names(self.source, self.target),
            "the weights": names(self.weight),
            "the times of contact": names(self.time),
            "their ends": names(self.end),
            "their durations": names(self.duration),
        }
        unused = [column for column in filled_columns(header) if column not in self]
        return describe_columns(source, roles, names(*unused))


def find_tie_columns(
    source: str, header: TieHeader, choices: Choices, taken: Collection[int | None] = ()
) -> TieColumns:
    """What the user said, then what the header says, and then what the cells show.

    `taken` are columns that have other roles.
    """
    weight = None
    if choices.weight not in (None, NO_WEIGHTS):
        weight = header.chosen(source, str(choices.weight))
    time = None if choices.contact_time is None else header.chosen(source, choices.contact_time)
    free = [column for column in filled_columns(header) if column not in (weight, time, *taken)]

    if choices.ends:
        if len(choices.ends) > 2:
            raise PeerfieldError(f"{source}: a tie of an edge list has two ends. Name two.")
        first, second = (header.chosen(source, end) for end in choices.ends)
        if first == second or {first, second} & {weight, time, *taken}:
            raise PeerfieldError(f"{source}: each of the two ends needs a column of its own.")
    elif header.names:
        first, second = _ends_by_header(source, header, free)
    else:
        first, second = _ends_by_cells(source, header, free)
    free = [column for column in free if column not in (first, second)]

    if header.names:
        named_times = [column for column in header.named(tie_header.TIME_NAMES) if column in free]
        if time is None and named_times:
            time = named_times[0]
        if choices.weight is None:
            weight = _weight_by_header(source, header, free)
        return TieColumns(first, second, weight, time)
    return _rest_by_cells(source, header, TieColumns(first, second, weight, time), free, choices)


def filled_columns(header: TieHeader) -> list[int]:
    """A column with a header counts, since its values may begin further down."""
    named = [column for column, name in enumerate(header.names) if name]
    return [
        column for column in range(header.width) if column in named or any(header.cells(column))
    ]


def _ask_for_ends(source: str, header: TieHeader, free: list[int]) -> PeerfieldError:
    if len(free) < 2:
        return PeerfieldError(f"{source}: needs two columns of labels, such as source and target.")
    pair = max(itertools.combinations(free, 2), key=lambda pair: _likeness(header, *pair))
    if header.names:
        example = ",".join(header.choice_for(column) for column in pair)
        problem = f"it is not clear which of {listing(map(header.name_of, free))} are a tie's ends"
    else:
        example = ",".join(str(column + 1) for column in pair)
        problem = f"has {header.width} columns and no header, so a tie's two ends are not clear"
    return PeerfieldError(
        f'{source}: {problem}. Say which, as in --ends "{example}"; or give --layout lists, if '
        "each row is a person and then their contacts."
    )


def _ends_by_header(source: str, header: TieHeader, free: list[int]) -> tuple[int, int]:
    def first_named(words: tuple[str, ...]) -> int | None:
        return next((column for column in header.named(words) if column in free), None)

    name_pairs = [
        (tie_header.SOURCE_NAMES, tie_header.TARGET_NAMES),
        *(((one,), (other,)) for one, other in tie_header.PAIRS_OF_NAMES),
    ]
    for source_names, target_names in name_pairs:
        first = first_named(source_names)
        second = first_named(target_names)
        if first is not None and second is not None:
            return first, second

    no_labels = header.named((*WEIGHT_NAMES, *tie_header.AMOUNT_NAMES, *tie_header.TIME_NAMES))
    free = [column for column in free if column not in no_labels and not is_index(header, column)]
    if len(free) == 2:
        return free[0], free[1]
    if len(free) > 2:
        stems = {column: tie_header.stem_of(header.name_of(column)) for column in free}
        alike = [
            pair for pair in itertools.combinations(free, 2) if stems[pair[0]] == stems[pair[1]]
        ]
        of_people = [pair for pair in alike if stems[pair[0]] in tie_header.PERSON_WORDS]
        if len(of_people) == 1:
            return of_people[0]
        first, second, third = free[:3]
        rivals = (_likeness(header, first, third), _likeness(header, second, third))
        contested = any(set(pair) & {first, second} for pair in alike if pair != (first, second))
        likeliest = _likeness(header, first, second) >= max(rivals)
        if likeliest and not contested and not _counts_rows(header, first):
            return first, second
    raise _ask_for_ends(source, header, free)


def is_index(header: TieHeader, column: int) -> bool:
    """Whether pandas, R or a spreadsheet put it there to number the rows."""
    name = plain_name(header.names[column]) if column < len(header.names) else ""
    return column == 0 and name in INDEX_NAMES


def _weight_by_header(source: str, header: TieHeader, free: list[int]) -> int | None:
    if named := [column for column in header.named(WEIGHT_NAMES) if column in free]:
        return named[0]
    amounts = [
        column
        for column in header.named(tie_header.AMOUNT_NAMES)
        if column in free and holds_numbers(header.sample, column)
    ]
    if len(amounts) > 1:
        raise PeerfieldError(
            f"{source}: {listing(map(header.name_of, amounts))} could each be the ties' weights. "
            f"Say which, as in --weight {header.name_of(amounts[0])}, or give --weight none."
        )
    return amounts[0] if amounts else None


def _ends_by_cells(source: str, header: TieHeader, free: list[int]) -> tuple[int, int]:
    """With no header: `i j`, `i j w`, `i j t` and `i j w t`; or `t i j`, perhaps with more."""
    if len(free) < 2:
        return 0, 1  # The row that lacks a label is then named.
    if len(free) == 2:
        return free[0], free[1]
    first, second, third = free[:3]
    leading = _overlap(header, first, second)
    following = _overlap(header, second, third)
    rest_may_be_ends = not _has_loops(header, second, third)
    if holds_stamps(header, first) and not holds_stamps(header, second):
        return second, third
    if rest_may_be_ends and following >= _SAME_PEOPLE:
        numbers_before_words = holds_numbers(header.sample, first) and not holds_numbers(
            header.sample, second
        )
        ticks = _rises(header, first) and (_in_steps(header, first) or numbers_before_words)
        if ticks and following > _CLEARLY_MORE * leading:
            return second, third
        if following > leading or _has_loops(header, first, second):
            raise _ask_for_ends(source, header, free)
    ends_with_time = len(free) <= 4 and holds_stamps(header, free[-1])
    if ends_with_time or (len(free) == 3 and holds_numbers(header.sample, third)):
        return first, second
    raise _ask_for_ends(source, header, free)


def _rest_by_cells(
    source: str, header: TieHeader, found: TieColumns, free: list[int], choices: Choices
) -> TieColumns:
    """With no header, a time may stand before the ends, and a weight or a time after them."""
    before = [column for column in free if column < min(found.source, found.target)]
    after = [column for column in free if column > max(found.source, found.target)]
    if found.time is None:
        stamps = [column for column in free if holds_stamps(header, column)]
        ticks = [
            column
            for column in before
            if _rises(header, column) and not _counts_rows(header, column)
        ]
        found = found._replace(time=next(iter(stamps + ticks), None))
    after = [column for column in after if column != found.time]
    if choices.weight is not None or before or len(after) != 1:
        return found
    (column,) = after
    if not holds_numbers(header.sample, column):
        return found
    if found.time is None and _pairs_repeat(header, found):
        rises = _rises(header, column)
        if rises and _in_steps(header, column):
            return found._replace(time=column)
        if rises or _looks_like_logged_times(header, found, column):
            raise PeerfieldError(
                f"{source}: pairs repeat, so column {column + 1} could be the time of each contact "
                f"or its weight. Say which with --contact-time {column + 1} or "
                f"--weight {column + 1}."
            )
    return found._replace(weight=column)


def _overlap(header: TieHeader, first: int, second: int) -> float:
    """The labels that two columns share, as a part of all of theirs (Jaccard's index)."""
    one = set(header.cells(first)) - {""}
    other = set(header.cells(second)) - {""}
    return len(one & other) / max(len(one | other), 1)


def _likeness(header: TieHeader, first: int, second: int) -> tuple[bool, float]:
    """For ranking pairs of columns as a tie's ends. Two columns of classes often agree."""
    return not _has_loops(header, first, second), _overlap(header, first, second)


def _has_loops(header: TieHeader, first: int, second: int) -> bool:
    return any(row.cell(first) == row.cell(second) for row in header.sample)


def _numbers(header: TieHeader, column: int) -> list[float]:
    """Empty unless every cell is a plain number."""
    try:
        numbers = [float(cell) for cell in header.cells(column)]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def holds_stamps(header: TieHeader, column: int) -> bool:
    """Whether the cells are dates, or times as Unix counts them."""
    if all(_DATE.fullmatch(cell) for cell in header.cells(column)):
        return True
    numbers = _numbers(header, column)
    return bool(numbers) and any(
        low <= min(numbers) and max(numbers) <= high for low, high in UNIX_TIMES
    )


def _rises(header: TieHeader, column: int) -> bool:
    numbers = _numbers(header, column)
    return len(set(numbers)) > 1 and numbers == sorted(numbers)


def _in_steps(header: TieHeader, column: int) -> bool:
    """Whether all lie some whole step above 1 apart, as the readings of a sensor do."""
    numbers = sorted(set(_numbers(header, column)))
    if len(numbers) < 3 or not all(number.is_integer() for number in numbers):
        return False
    return math.gcd(*(int(number - numbers[0]) for number in numbers)) > 1


def _counts_rows(header: TieHeader, column: int) -> bool:
    numbers = _numbers(header, column)
    return len(numbers) > 2 and any(
        numbers == list(range(first, first + len(numbers))) for first in (0, 1)
    )


def _pair_count(header: TieHeader, found: TieColumns) -> int:
    return len({(row.cell(found.source), row.cell(found.target)) for row in header.sample})


def _pairs_repeat(header: TieHeader, found: TieColumns) -> bool:
    return _pair_count(header, found) < len(header.sample)


def _looks_like_logged_times(header: TieHeader, found: TieColumns, column: int) -> bool:
    """Whether most rows repeat a pair, with whole numbers that vary much."""
    numbers = set(_numbers(header, column))
    varied = len(numbers) >= _MANY_VALUES and all(number.is_integer() for number in numbers)
    return varied and 2 * _pair_count(header, found) <= len(header.sample)
