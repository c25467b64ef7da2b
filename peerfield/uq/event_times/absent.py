"""The people whom a table of adopters leaves out, such as the event log of a run."""

from collections.abc import Sequence

import numpy as np

from peerfield.data.grid.cells import Row
from peerfield.data.networks.network import Network
from peerfield.model.definition import Model
from peerfield.support.arrays import Flags
from peerfield.support.errors import PeerfieldError
from peerfield.uq.event_times.rate import adoption_states
from peerfield.uq.event_times.table import ABSENT, AdoptionTable


def absent_first_adopters(
    model: Model, table: AdoptionTable, network: Network, rows: Sequence[Row], warnings: list[str]
) -> Flags:
    """Who, of those with no row, had adopted by the start. The rest of them never adopt."""
    absent = np.array([row.line == ABSENT for row in rows])
    first = np.zeros(len(rows), bool)
    if not absent.any():
        return first
    state = adoption_states(model)[1]
    sizes = model.process.own_sizes
    count = round(network.size * sizes[state] / sizes.sum()) if sizes.any() else 0
    by = ""
    if network.states is not None:
        first = absent & (network.states == model.states[state])
        by = "the network's states"
    elif table.is_log and count:
        # Only where people are all alike does it not matter which of them were first.
        if not network.mixed or network.groups or network.attributes or count > absent.sum():
            raise PeerfieldError(
                f"{table.people.source}: an event log omits those who had adopted by the start, "
                f"and nothing says who those {count:,} of the model's [states] were. Name them in "
                "a column `state` of --nodes, or run and fit a model that starts with none."
            )
        first[np.flatnonzero(absent)[:count]] = True
        by = "the model's [states]"
    message = f"{table.name} lists only adopters. Of the {absent.sum():,} people with no row, "
    if first.any():
        message += f"{first.sum():,} had adopted by the start, going by {by}, and the others"
    else:
        message += "none is taken to have adopted by the start, and all"
    warnings.append(f"{message} count as never adopting.")
    return first


def check_who_is_at_risk(table: AdoptionTable, warnings: list[str]) -> None:
    """For when neither a network nor a number of agents says who there is."""
    if table.is_log:
        raise PeerfieldError(
            f"{table.people.source}: is an event log, so those who did not adopt are missing. "
            "Give the run's number of people with --agents, and its --network if it had one."
        )
    if table.has_only_adopters:
        warnings.append(
            f"Everyone in {table.name} has a time of adopting. If those who did not adopt are "
            "missing, the rates are far too high: add their rows, or say with --agents how many "
            "people there are in all."
        )
