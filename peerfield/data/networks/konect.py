"""What the comments that open a file of the KONECT collection declare of its edge list."""

import re
from typing import NamedTuple

import numpy as np

from peerfield.data.grid.columns import Columns
from peerfield.data.networks.choices import Choices
from peerfield.support import limits

_OPENING = re.compile(
    r"\s*% *(?P<kind>sym|asym|bip) +\w+[^\n]*\n"
    r"(?:% *\d+ +(?P<left>\d{1,18}) +(?P<right>\d{1,18})\s)?"
)
_SIDES = ("left", "right")


class Declaration(NamedTuple):
    kind: str
    """Undirected (`sym`), directed (`asym`), or between two sets that both count from 1 (`bip`)."""
    sizes: tuple[int, int] | None

    def settle(self, choices: Choices, width: int) -> Choices:
        """Its columns are the two ends, then perhaps a weight, then perhaps a time."""
        return choices._replace(
            directed=self.kind == "asym" if choices.directed is None else choices.directed,
            ends=choices.ends or ("1", "2"),
            weight=choices.weight or ("3" if width > 2 else None),
            contact_time=choices.contact_time or ("4" if width > 3 else None),
        )

    def everyone(self, source: str, ends: Columns) -> Columns:
        """With the two sets of a `bip` file kept apart, and with the people who have no tie."""
        if self.kind == "bip":
            labels = [f"{side} {label}" for side in _SIDES for label in ends.spellings]
            apart = ends.codes + np.array([0, len(ends.spellings)])
            ends = ends._replace(codes=apart, spellings=labels).renumbered()
        if self.sizes is None:
            return ends
        limits.whole_number(
            f"{source}: the number of people", sum(self.sizes), 0, 2 * limits.NETWORK_AGENTS
        )
        if self.kind == "bip":
            declared = [
                f"{side} {number}"
                for side, size in zip(_SIDES, self.sizes, strict=True)
                for number in range(1, size + 1)
            ]
        elif len(ends.spellings) < self.sizes[0]:
            declared = [str(number) for number in range(1, self.sizes[0] + 1)]
        else:
            return ends
        everyone = list(dict.fromkeys([*ends.spellings, *declared]))
        numbered_so = len(everyone) == len(declared)
        return ends._replace(spellings=everyone) if numbered_so else ends

    def notes(self, source: str) -> list[str]:
        note = f"{source}: opens as a KONECT file of the kind '{self.kind}'."
        if self.kind == "bip":
            note += " Both of its sets count as people, labelled 'left 1', 'right 1' and so on."
        return [note]


def declaration(opening: str) -> Declaration | None:
    match = _OPENING.match(opening)
    if match is None:
        return None
    sizes = (int(match["left"]), int(match["right"])) if match["left"] else None
    return Declaration(match["kind"], sizes)
