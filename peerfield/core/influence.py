"""What a table of events says about influence: its share of adoptions, and who influenced whom.

An *adoption* is a move by a transition that other people can cause. Transitions between the same
two states count as one, as they do in the table.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby, product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from peerfield.expressions.tree import leaves
from peerfield.model.process import LOCAL, Process
from peerfield.support.errors import PeerfieldError, unknown

if TYPE_CHECKING:
    import networkx as nx

Ends = tuple[str, str]
"""The states that a transition leads from and to."""
Adoption = tuple[str, int]
"""A person, and how many earlier nodes they have in the forest."""

_ARROW = "->"


def _written(ends: Ends) -> str:
    return f"{ends[0]} {_ARROW} {ends[1]}"


def _ends_of(process: Process) -> dict[int, Ends]:
    """By transition, for those that are neither arrivals nor departures."""
    return {
        index: (process.states[move.source], process.states[move.target])
        for index, move in enumerate(process.moves)
        if move.source is not None and move.target is not None
    }


def _social(process: Process) -> list[tuple[str | None, str | None]]:
    """The ends of the transitions that other people can cause. One may be a departure."""
    found = [
        (process.states[move.source], None if move.target is None else process.states[move.target])
        for move in process.moves
        if move.source is not None and leaves([move.rate], *LOCAL, "size", "share")
    ]
    return list(dict.fromkeys(found))


def peer_shares(events: pd.DataFrame, process: Process, replicates: int) -> pd.DataFrame:
    """See `Result.peer_shares`. The error is that of a ratio of two means, by the delta method."""
    rows = []
    targets = events["to"].fillna("")
    for old, new in _social(process):
        own = events[(events["from"] == old) & (targets == (new or ""))]
        if own.empty:
            continue
        runs = own["replicate"].to_numpy()
        adoptions = np.bincount(runs, minlength=replicates)
        caused = np.bincount(runs, own["source"].notna(), replicates)
        share = caused.sum() / adoptions.sum()
        row = [_written((str(old), new or "(departures)")), adoptions.mean(), caused.mean(), share]
        if replicates > 1:
            spread = np.std(caused - share * adoptions, ddof=1)
            row.append(spread / np.sqrt(replicates) / adoptions.mean())
        rows.append(row)
    columns = ["transition", "adoptions", "due_to_peers", "share"]
    return pd.DataFrame(rows, columns=[*columns, "se"] if replicates > 1 else columns)


def _chosen(process: Process, names: str | Sequence[str]) -> set[Ends]:
    """A state's name may stand for its copies in all strata."""
    known = set(_ends_of(process).values())
    chosen: set[Ends] = set()
    for name in [names] if isinstance(names, str) else names:
        sides = [
            [state for state in process.states if f"{state}.".startswith(f"{side.strip()}.")]
            for side in str(name).split(_ARROW)
        ]
        meant = known.intersection(product(*sides))
        if not meant:
            raise PeerfieldError(unknown("transition", name, sorted(map(_written, known))))
        chosen |= meant
    return chosen


class _Forest:
    """Grows as the events of one run are told to it.

    A source's influence is put down to their latest adoption that is still *in force*. One ends
    when the person is back in the state that it took them from, and later ones end with it.
    """

    def __init__(self, chosen: set[Ends], social: set[Ends], start: float) -> None:
        import networkx as nx

        self.graph = nx.DiGraph()
        self._chosen = chosen
        self._start = start
        self._unadopted = {old for old, _ in chosen}
        # Someone who is won anew in a way that was not chosen is no longer the earlier adopter.
        adopted = {new for _, new in chosen}
        self._rivals = {ends for ends in social - chosen if ends[1] in adopted}
        self._in_force: dict[str, list[tuple[Adoption, set[str]]]] = defaultdict(list)
        """By person: each node, with the states that end it."""
        self._last_moved: dict[str, float] = {}
        self._nodes: Counter[str] = Counter()

    def tell(self, time: float, moves: list[tuple[str, Ends, str]]) -> None:
        """Moves at one time, as in a discrete step, all had their sources as they were before."""
        parents = [
            self._node_of(source) if source and ends in self._chosen else None
            for _, ends, source in moves
        ]
        for (person, ends, _), parent in zip(moves, parents, strict=True):
            self._last_moved[person] = time
            in_force = self._in_force[person]
            for depth, (_, undone_by) in enumerate(in_force):
                if ends[1] in undone_by or ends in self._rivals:
                    del in_force[depth:]
                    break
            if ends in self._chosen:
                node = self._add(person, time, _written(ends), {ends[0]})
                if parent is not None:
                    self.graph.add_edge(parent, node)

    def _node_of(self, source: str) -> Adoption:
        if in_force := self._in_force[source]:
            return in_force[-1][0]
        return self._add(source, self._last_moved.get(source, self._start), None, self._unadopted)

    def _add(
        self, person: str, time: float, transition: str | None, undone_by: set[str]
    ) -> Adoption:
        node = (person, self._nodes[person])
        self._nodes[person] += 1
        self._in_force[person].append((node, undone_by))
        self.graph.add_node(node, person=person, time=time, transition=transition)
        return node


def influence_tree(
    events: pd.DataFrame,
    process: Process,
    start: float,
    transition: str | Sequence[str] | None,
    enough: int | None = None,
) -> "nx.DiGraph":
    """See `Result.influence_tree`. The `events` are those of one replicate.

    It stops growing once it has more than `enough` nodes.
    """
    social = set(_ends_of(process).values()).intersection(_social(process))
    chosen = social if transition is None else _chosen(process, transition)
    forest = _Forest(chosen, social, start)
    texts = [events[name].fillna("").tolist() for name in ("person", "from", "to", "source")]
    rows = zip(events["time"].tolist(), *texts, strict=True)
    for time, together in groupby(rows, key=lambda row: row[0]):
        forest.tell(time, [(person, (old, new), by) for _, person, old, new, by in together])
        if enough is not None and len(forest.graph) > enough:
            break
    return forest.graph
