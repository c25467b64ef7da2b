"""What the user can say about a table of ties, where the table does not."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from peerfield.data.networks.graph_ties import NO_WEIGHTS
from peerfield.model.units import UNIT_DAYS
from peerfield.support.errors import PeerfieldError, unknown

LAYOUTS = ("edges", "lists", "matrix")
SECONDS_IN = {
    "second": 1.0,
    "minute": 60.0,
    **{unit: float(round(days * 86400)) for unit, days in UNIT_DAYS.items()},
}
CONTACT_UNITS = (*SECONDS_IN, "model")


@contextmanager
def naming_the_networks_option() -> Iterator[None]:
    """The number reader names the option of tables."""
    try:
        yield
    except PeerfieldError as error:
        raise PeerfieldError(str(error).replace("--decimal", "--network-decimal")) from None


class Choices(NamedTuple):
    """Columns go by their header, or by their number from 1."""

    directed: bool | None = None
    layout: str | None = None
    ends: tuple[str, ...] | None = None
    """Two; or in a survey the person, and then any number of their contacts."""
    weight: str | None = None
    contact_time: str | None = None
    decimal: str | None = None
    timed: bool | None = None
    contact_length: str | None = None
    """A number, or the header of a column of durations."""
    contact_unit: str | None = None
    among_layers: bool | None = None
    """If so, a table may lack the times that others have."""

    def check(self) -> None:
        if self.layout is not None and self.layout not in LAYOUTS:
            raise PeerfieldError(unknown("layout", self.layout, LAYOUTS))
        if self.contact_unit is not None and self.contact_unit not in CONTACT_UNITS:
            raise PeerfieldError(
                unknown("unit for --contact-unit", self.contact_unit, CONTACT_UNITS)
            )
        if not self.timed and (self.contact_length or self.contact_unit):
            option = "--contact-length" if self.contact_length else "--contact-unit"
            raise PeerfieldError(f"{option} is for contacts that are replayed. Add --timed.")
        if self.fixed_length is not None and not 0 < self.fixed_length < math.inf:
            raise PeerfieldError(
                f"--contact-length must be above 0 and finite, not {self.fixed_length:g}."
            )

    @property
    def fixed_length(self) -> float | None:
        """None if `contact_length` names a column, or nothing."""
        try:
            return float(self.contact_length or "")
        except ValueError:
            return None

    @property
    def time_columns(self) -> list[str]:
        """That of the times; or those of the starts and the ends."""
        if self.contact_time is None:
            return []
        return (
            [name.strip() for name in self.contact_time.split(",")]
            if self.timed
            else [self.contact_time]
        )

    @property
    def names_columns(self) -> bool:
        """Whether they make sense only for an edge list, or lists of contacts."""
        return bool(self.ends or self.contact_time or self.weight not in (None, NO_WEIGHTS))
