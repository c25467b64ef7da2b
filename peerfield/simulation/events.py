"""Event logs for `run`: which Simulators keep one, and the table that users see."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from peerfield.core.event_log import Events
from peerfield.core.model_simulator import ModelSimulator
from peerfield.core.simulator import BaseSimulator
from peerfield.data.networks.names import names_of
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import leaves
from peerfield.model.process import Process
from peerfield.support.errors import PeerfieldError, listing

_NEWCOMER = "new "
_NOBODY = -1


def logging_events(simulator: BaseSimulator, name: str) -> ModelSimulator:
    """The same Simulator with a log, or its refusal. `name` is what the user knows it by."""
    if not isinstance(simulator, ModelSimulator):
        raise PeerfieldError(
            f"{name} cannot hold an event log: only a model's own agents keep one. Give the model "
            "itself, with the level agents or mesa."
        )
    return simulator.logging_events()


def source_cautions(process: Process, network: Network | None) -> list[str]:
    """For influence that the log cannot put down to anyone."""
    if network is None or network.mixed:
        return []
    unsourced = [
        move.label
        for move in process.moves
        if move.source is not None and leaves([move.rate], "size", "share")
    ]
    if not unsourced:
        return []
    return [
        f"The rate of {listing(unsourced)} uses a size or a share. On a network that is no "
        "contact's influence, so only peers() and contacts() give an event its source."
    ]


def event_table(
    logs: Mapping[int, Events], process: Process, network: Network | None
) -> pd.DataFrame:
    """The logs of all replicates, with people and states by name."""
    ordered = [logs[replicate] for replicate in range(len(logs))]
    lengths = [len(log) for log in ordered]
    events = np.concatenate(ordered)
    is_arrival = np.array([move.source is None for move in process.moves], bool)
    people = np.concatenate([_people(log, is_arrival) for log in ordered], axis=1)
    codes, numbers = pd.factorize(people.ravel())
    person, source = _names(numbers.tolist(), network)[codes].reshape(people.shape)
    ends = np.full((len(process.moves), 2), None, object)
    for index, move in enumerate(process.moves):
        ends[index] = [None if end is None else process.states[end] for end in move[:2]]
    return pd.DataFrame(
        {
            "replicate": np.repeat(np.arange(len(ordered)), lengths),
            "time": events["time"],
            "person": person,
            "from": ends[events["move"], 0],
            "to": ends[events["move"], 1],
            "source": source,
        }
    )


def _people(log: Events, is_arrival: np.ndarray) -> np.ndarray:
    """The persons and the sources, with newcomers counted down from below `_NOBODY`.

    Runs may start with different numbers of people, so each has its own first newcomer.
    """
    people = np.array([log["person"], log["source"]])
    newcomers = log["person"][is_arrival[log["move"]]]
    if not len(newcomers):
        return people
    first = newcomers.min()
    return np.where(people >= first, _NOBODY - 1 - (people - first), people)


def _names(numbers: list[int], network: Network | None) -> np.ndarray:
    labels = None if network is None or network.labels is None else names_of(network)
    prefix = _NEWCOMER
    while labels and any(label.startswith(prefix) for label in labels):
        prefix += _NEWCOMER

    def name(number: int) -> str | None:
        if number == _NOBODY:
            return None
        if number < _NOBODY:
            return f"{prefix}{_NOBODY - number}"
        return labels[number] if labels else str(number)

    return np.array([name(number) for number in numbers], object)
