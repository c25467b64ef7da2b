"""What the user can say about a table of ties, where the table does not."""

from typing import NamedTuple

from peerfield.data.networks.graph_ties import NO_WEIGHTS
from peerfield.support.errors import PeerfieldError, unknown

LAYOUTS = ("edges", "lists", "matrix")


class Choices(NamedTuple):
    """Columns go by their header, or by their number from 1."""

    directed: bool | None = None
    layout: str | None = None
    ends: tuple[str, ...] | None = None
    """Two; or in a survey the person, and then any number of their contacts."""
    weight: str | None = None
    contact_time: str | None = None
    decimal: str | None = None

    def check(self) -> None:
        if self.layout is not None and self.layout not in LAYOUTS:
            raise PeerfieldError(unknown("layout", self.layout, LAYOUTS))

    @property
    def names_columns(self) -> bool:
        """Whether they make sense only for an edge list, or lists of contacts."""
        return bool(self.ends or self.contact_time or self.weight not in (None, NO_WEIGHTS))
