"""What makes people change state, as far as the rest of the package needs to know.

The base class answers for transitions with rates. Another kind of dynamics overrides what differs,
and names its engines in `simulation/registry.py`. General code asks, and never tests the kind.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from peerfield.expressions.tree import Node, leaves
from peerfield.model import display
from peerfield.model.process import LOCAL
from peerfield.model.schema import ModelTable, Transition


class Dynamics:
    """Transitions with rates."""

    name = "transitions"
    has_rates = True
    """Whether its mean field is the smooth flow of the transitions, as analysis needs."""
    spends_money = False
    """Whether its engines carry out the levers themselves, and report what they have `spent`."""
    brings_contacts = False
    """Whether it says who looks to whom when no network is given."""
    contacts = 0
    """If so, how many random others each person looks to; 0 for everyone."""
    aspects: tuple[str, ...] = ()
    """What a lever can raise or support."""

    def keys_when_mixed(self, definition: Mapping[str, Any]) -> dict[str, Any]:
        """The keys of the model that change when everyone is to look to everyone."""
        return {}

    def looks_along_ties(self, rates: Iterable[Node]) -> bool:
        """Whether a network's ties can make a difference."""
        return any(node.value.group is None for node in leaves(rates, *LOCAL))

    def drivers(self, rates: Iterable[Node]) -> set[tuple[int, ...]]:
        """Each set of states whose head count moves other people."""
        watched = leaves(rates, "size", "share", *LOCAL)
        return {node.value.states if node.op in LOCAL else node.value for node in watched}

    def read_while_running(self) -> set[str]:
        """The parameters, besides those in rates, that count after the start too."""
        return set()

    def seconds_a_run(self, level: str, person_steps: float) -> float | None:
        """A rough cost of one run, if it goes by persons and steps instead of by events."""
        return None

    def equations(self, table: ModelTable, transitions: Iterable[Transition]) -> list[str]:
        """How the states change, in the modeller's own words."""
        return display.state_equations(table, list(transitions))
