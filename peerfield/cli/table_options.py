"""The options that say how to read a table."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from peerfield.cli.grouping import passed_as, together
from peerfield.cli.inputs import split_pairs
from peerfield.support.files import PathLike

if TYPE_CHECKING:
    from peerfield.data.tables.table import Table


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

    def read(self, path: PathLike | None) -> "Table | None":
        from peerfield.data.tables.table import read_table

        where: dict[str, list[str]] = {}
        for column, value in split_pairs(self.where, "--where"):
            where.setdefault(column, []).append(value)
        if path is None:
            return None
        return read_table(
            path,
            where=where,
            percent=self.percent,
            time=self.time,
            decimal=self.decimal,
            dates=self.dates,
            event_time=self.event_time,
            never=self.never,
            sheet=self.sheet,
            encoding=self.encoding,
        )


table_file = together(
    passed_as("table_options", TableOptions),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep only these rows; for the time also FIRST..LAST. Repeatable.",
    ),
    click.option("--percent", is_flag=True, help="The values are percentages."),
    click.option("--time", metavar="COLUMN", help="The column of times, if it is not found."),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is ambiguous."
    ),
    click.option(
        "--dates", type=click.Choice(["dmy", "mdy"]), help="The order in dates, if it is ambiguous."
    ),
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
