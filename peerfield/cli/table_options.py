"""The options that say how to read a table."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from peerfield.cli.grouping import passed_as, together
from peerfield.cli.inputs import split_pairs
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.files import PathLike

if TYPE_CHECKING:
    from peerfield.data.tables.table import Table
    from peerfield.uq.event_times.table import AdoptionSource

_ALSO_FOR_NETWORKS = ("sheet", "encoding", "decimal")


@dataclass(frozen=True)
class TableOptions:
    """How to read a table of data."""

    where: tuple[str, ...]
    percent: bool
    time: str | None
    decimal: str | None
    dates: str | None
    event_time: str | None
    never: float | None
    sheet: str | None
    encoding: str | None
    weeks: str | None
    keep_repeats: bool

    def read(self, path: PathLike | None) -> "Table | None":
        from peerfield.data.tables.table import read_table

        arguments = self._arguments()
        if path is None:
            self._warn_unused()
            return None
        return read_table(path, **arguments)

    def read_groups(self, path: PathLike, by: str) -> "dict[str, Table | PeerfieldError]":
        """A table for each label of the column `by`, or what is wrong with its rows."""
        from peerfield.data.tables.groups import read_groups

        return read_groups(path, by, **self._arguments())

    def adoptions(self, path: PathLike) -> "AdoptionSource":
        """The table as who adopted when, for the likelihood of event times to read."""
        from peerfield.data.tables.table import ReadingOptions
        from peerfield.uq.event_times.table import AdoptionSource

        arguments = self._arguments()
        where = arguments.pop("where")
        return AdoptionSource(path, ReadingOptions(**arguments), where)

    def _arguments(self) -> dict[str, Any]:
        where: dict[str, list[str]] = {}
        for column, value in split_pairs(self.where, "--where"):
            where.setdefault(column, []).append(value)
        return vars(self) | {"where": where}

    def _warn_unused(self) -> None:
        for name, value in vars(self).items():
            if name not in _ALSO_FOR_NETWORKS and value is not False and value not in (None, ()):
                warn(f"There is no table, so --{name.replace('_', '-')} is not used.")


by_column = click.option(
    "--by",
    metavar="COLUMN",
    help='Take each label in this column as a series of its own; with "series", each column.',
)
table_file = together(
    passed_as("table_options", TableOptions),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep only these rows; for the time also FIRST..LAST, or quarters. Repeatable.",
    ),
    click.option("--percent", is_flag=True, help="The values are percentages."),
    click.option("--time", metavar="COLUMN", help="The column of times, if it is not found."),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is ambiguous."
    ),
    click.option(
        "--dates",
        type=click.Choice(["dmy", "mdy", "excel", "numbers"]),
        help="The order in dates, or whether 44197 is a date, if it is ambiguous.",
    ),
    click.option("--weeks", type=click.Choice(["iso", "cdc"]), help="Whose numbering of weeks."),
    click.option("--keep-repeats", is_flag=True, help="Keep several surveys at one time."),
    click.option(
        "--event-time",
        metavar="COLUMN",
        help="For a row per person: the column of when each adopted.",
    ),
    click.option(
        "--never", type=float, metavar="VALUE", help="The event time that stands for never."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option(
        "--encoding", metavar="NAME", help="The encoding, if not Unicode or Windows-1252."
    ),
)
