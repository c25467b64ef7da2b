"""Tables of people, and of the groups that they belong to."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from peerfield.data.networks.network import Grouping, Network
from peerfield.data.tables.grid import Grid, Row, any_grid
from peerfield.data.tables.layout import plain_name
from peerfield.data.tables.numbers import NumberReader, is_missing, is_number, plain_label
from peerfield.support.errors import PeerfieldError, listing, shorten

_LABELS = ("node", "person", "id", "label", "name")
_MOST_CATEGORIES = 50


class Sheet(NamedTuple):
    """A table with a header, and a column that names people."""

    grid: Grid
    header: list[str]
    rows: list[Row]
    label: int

    @classmethod
    def of(cls, source: Any, encoding: str | None = None) -> "Sheet":
        grid = any_grid(source, encoding=encoding)
        rows = [row for row in grid.rows if not row.cell(0).startswith("#")]
        rows = rows[
            next((i for i, row in enumerate(rows[:20]) if sum(map(bool, row.cells)) > 1), 0) :
        ]
        if len(rows) < 2:
            raise PeerfieldError(f"{grid.source}: needs a header, and a row for each person.")
        names = [plain_name(cell) for cell in rows[0].cells]
        label = next((names.index(name) for name in _LABELS if name in names), 0)
        for row in rows[1:]:
            if not row.cell(label) or len(row.cells) > len(names):
                raise PeerfieldError(
                    f"{grid.source}, line {row.line}: needs a person's label, and no more cells "
                    "than the header."
                )
            row.cells[label] = plain_label(row.cells[label])
        return cls(grid, rows[0].cells, rows[1:], label)

    def find(self, *names: str) -> int | None:
        return next(
            (index for index, cell in enumerate(self.header) if plain_name(cell) in names), None
        )

    def column(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.rows]

    def numbers(self, index: int) -> list[float | None]:
        reader = NumberReader(
            (cell for row in self.rows for cell in row.cells), self.grid.separator
        )
        values = []
        for row in self.rows:
            try:
                values.append(reader.read(row.cell(index)))
            except PeerfieldError as error:
                raise PeerfieldError(
                    f"{self.grid.source}, line {row.line}, column "
                    f"'{shorten(self.header[index])}': {error}"
                ) from None
        return values


def describe(
    network: Network | None, nodes: Any, groups: Any, encoding: str | None = None
) -> Network:
    """The network with what these tables say of its people. Those whom it lacks join it,
    isolated.
    """
    people, memberships = (
        None if source is None else Sheet.of(source, encoding) for source in (nodes, groups)
    )
    sheets = [sheet for sheet in (people, memberships) if sheet]
    own: Sequence[Hashable] = (
        [] if network is None else range(network.size) if network.labels is None else network.labels
    )
    known = [str(label) for label in own]
    labels = list(
        dict.fromkeys([*known, *(label for sheet in sheets for label in sheet.column(sheet.label))])
    )
    added = len(labels) - len(known)
    if network is None:
        network = Network(
            np.zeros(1, np.int32), np.empty(0, np.int32), name=sheets[0].grid.source, mixed=True
        )
    elif added == len({label for sheet in sheets for label in sheet.column(sheet.label)}):
        raise PeerfieldError(
            f"{sheets[0].grid.source}: names none of the people of {network.name} "
            f"({listing(known[:3])}, ...). Use the same labels."
        )
    elif added:
        network = network.with_notes(
            [f"{sheets[0].grid.source}: added {added:,} isolated people, who have no ties."]
        )
    network = replace(
        network,
        offsets=np.pad(network.offsets, (0, added), "edge"),
        labels=[*own, *labels[len(known) :]],
    )
    index = {label: number for number, label in enumerate(labels)}
    if people:
        network = _with_people(network, people, index)
    return replace(network, groups=_groups(memberships, index)) if memberships else network


def _with_people(network: Network, sheet: Sheet, index: dict[str, int]) -> Network:
    source, row_of = sheet.grid.source, dict[str, int]()
    for number, row in enumerate(sheet.rows):
        if row_of.setdefault(row.cell(sheet.label), number) != number:
            raise PeerfieldError(
                f"{source}, line {row.line}: '{shorten(row.cell(sheet.label))}' has a row already. "
                "Keep one."
            )
    if missing := [label for label in index if label not in row_of]:
        raise PeerfieldError(f"{source}: has no row for {listing(missing)}. Add one for everyone.")
    order, state = (
        np.array([row_of[label] for label in index]),
        sheet.find("state", "initial state"),
    )
    attributes = {}
    for column, header in enumerate(sheet.header):
        cells, name = sheet.column(column), re.sub(r"\W+", "_", header).strip("_")
        given = [cell for cell in cells if not is_missing(cell)]
        if column in (sheet.label, state) or not name or not given:
            continue
        if 2 * sum(map(is_number, given)) > len(given):
            attributes[name] = np.array(sheet.numbers(column), float)[order]
        elif {cell.lower() for cell in cells} <= {"true", "false", "yes", "no"}:
            attributes[name] = np.isin(np.char.lower(cells), ["true", "yes"]).astype(float)[order]
        elif len(set(given)) <= _MOST_CATEGORIES:
            attributes |= {
                name + "_" + re.sub(r"\W+", "_", value): (np.array(cells) == value).astype(float)[
                    order
                ]
                for value in dict.fromkeys(given)
            }
    return replace(
        network,
        attributes=attributes,
        states=None if state is None else np.array(sheet.column(state))[order],
    )


def _groups(sheet: Sheet, index: dict[str, int]) -> dict[str, Grouping]:
    kind, group, role = sheet.find("kind", "type"), sheet.find("group"), sheet.find("role")
    if kind is None or group is None:
        raise PeerfieldError(
            f"{sheet.grid.source}: needs the columns person, kind and group, and may have role."
        )
    frame = pd.DataFrame(
        [
            (
                row.line,
                index[row.cell(sheet.label)],
                row.cell(kind),
                row.cell(group),
                "" if role is None else row.cell(role),
            )
            for row in sheet.rows
        ],
        columns=["line", "person", "kind", "group", "role"],
    )
    for line in frame["line"][
        frame.duplicated(["person", "kind"]) | (frame["kind"] == "") | (frame["group"] == "")
    ]:
        raise PeerfieldError(
            f"{sheet.grid.source}, line {line}: a row needs a kind and a group, and a person is in "
            "one group of each kind. "
            "Give a second one a kind of its own."
        )
    groups = {}
    for name, rows in frame.groupby("kind", sort=False):
        roles = rows["role"].to_numpy(str)
        groups[str(name)] = grouping = Grouping(
            np.full(len(index), -1, np.int32), np.zeros(len(index), roles.dtype)
        )
        grouping.number[rows["person"]], grouping.role[rows["person"]] = (
            pd.factorize(rows["group"])[0],
            roles,
        )
    return groups
