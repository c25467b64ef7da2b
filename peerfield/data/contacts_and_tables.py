"""Refusing timed contacts that a table of data would put out of step with the model."""

import pandas as pd

from peerfield.data.networks.contact_clock import first_time, how_to_date, timed_parts
from peerfield.data.networks.network import Network
from peerfield.data.tables.table import Table
from peerfield.model.calendar import FIRST_YEAR, counts_years
from peerfield.model.definition import Model
from peerfield.support.errors import PeerfieldError


def check_lined_up(
    network: Network | None,
    given: Model,
    moved: Model,
    table: Table | None,
    built_before: bool = False,
) -> None:
    """`moved` and `table` are what `line_up` made of `given` and the data.

    The network is on the clock of `moved`, unless it was `built_before` into a Simulator.
    """
    for name, part in timed_parts(network).items():
        dates = pd.Series() if table is None else table.rows["date"].dropna()
        if part.clock == "from first date" and len(dates):
            first = pd.to_datetime(dates).min().to_pydatetime()
            raise PeerfieldError(
                f"both {name} and the data have dates, and the model does not say when it starts. "
                f"{how_to_date(given, first)}"
            )
        in_years = part.clock == "model" and counts_years(moved.time_unit)
        on_the_calendar = in_years and first_time(part) > FIRST_YEAR
        if moved.start != given.start and (built_before or not on_the_calendar):
            raise PeerfieldError(
                f"the data would move the model's start from {given.start:g} to {moved.start:g}, "
                f"and it is not clear whether {name} move too. Give the model start = "
                f"{moved.start:g} and an end to match, and the contacts times on that clock."
            )
