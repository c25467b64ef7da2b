"""Telling a table's series apart, and naming them."""

from collections.abc import Sequence
from typing import NamedTuple

from peerfield.data.grid.cells import plain_name
from peerfield.data.tables.records import Record, is_remark
from peerfield.support.errors import PeerfieldError, listing

_NAMING_HEADERS = ("variable", "series", "state", "name", "entity", "indicator")


class _Key(NamedTuple):
    """A column of labels."""

    position: int
    header: str
    labels: list[str]
    """One for each record."""

    @property
    def variety(self) -> int:
        return len(set(self.labels))

    @property
    def holds_names(self) -> bool:
        return plain_name(self.header) in _NAMING_HEADERS


def name_series(
    key_names: Sequence[str], records: Sequence[Record]
) -> tuple[list[str], dict[str, str]]:
    """The name of each record's series, and aliases for those names.

    Either the columns of values or one column of labels may tell series apart, but no more.
    """
    keys = _keys(key_names, records)
    headers = [record.column for record in records]
    several_columns = len(set(headers)) > 1
    telling = _keys_that_tell_apart(keys, [record.time for record in records])
    if len(telling) > 1 or (telling and several_columns):
        raise PeerfieldError(_ask_to_pick(telling))
    if several_columns:
        return headers, {}

    naming = [key for key in keys if key.holds_names]
    if telling:
        names = [label or "(blank)" for label in telling[0].labels]
    elif naming and plain_name(headers[0]) in ("", "value"):
        names = naming[0].labels
    else:
        names = [headers[0] or "value"] * len(records)
    candidates = [*(key.labels for key in keys), headers, ["value"] * len(records)]
    return names, _aliases(names, candidates)


def series_keys(
    key_names: Sequence[str], named: Sequence[Record], records: Sequence[Record]
) -> list[tuple[str, ...]]:
    """For each record, with a value or not, whatever tells the series of `named` apart."""
    telling = _keys_that_tell_apart(_keys(key_names, named), [record.time for record in named])
    return [(record.column, *(record.keys[key.position] for key in telling)) for record in records]


def _keys(key_names: Sequence[str], records: Sequence[Record]) -> list[_Key]:
    return [
        _Key(position, header, [record.keys[position] for record in records])
        for position, header in enumerate(key_names)
    ]


def _keys_that_tell_apart(keys: list[_Key], times: list[str]) -> list[_Key]:
    """Those that vary, less any that follow from another, as a country's name does from a code."""
    varying = [key for key in keys if key.variety > 1 and not is_remark(key.header)]
    if len(set(times)) > 2:
        # A label for each time, such as the name of a survey wave, is no series.
        varying = [key for key in varying if key.holds_names or not _one_to_one(key.labels, times)]
    independent: list[_Key] = []
    for key in sorted(varying, key=lambda key: (-key.variety, not key.holds_names)):
        if not any(_determines(other.labels, key.labels) for other in independent):
            independent.append(key)
    return independent


def _ask_to_pick(keys: list[_Key]) -> str:
    in_table_order = sorted(keys, key=lambda key: key.position)
    choices = "; ".join(
        f"{key.header} ({listing(dict.fromkeys(key.labels))})" for key in in_table_order
    )
    example = f"{keys[-1].header}={keys[-1].labels[0]}"
    return (
        f"several series are left, which differ in {choices}. Pick with --where, as in --where "
        f'"{example}".'
    )


def _aliases(names: list[str], candidates: list[list[str]]) -> dict[str, str]:
    aliases: dict[str, str] = {}
    for labels in candidates:
        if _one_to_one(labels, names):
            aliases.update(zip(labels, names, strict=True))
    aliases.pop("", None)
    return aliases


def _determines(first: Sequence[str], second: Sequence[str]) -> bool:
    return len(set(zip(first, second, strict=True))) == len(set(first))


def _one_to_one(first: Sequence[str], second: Sequence[str]) -> bool:
    return _determines(first, second) and _determines(second, first)
