"""A random simple graph with given degrees.

Havel and Hakimi's rule builds one, if there is any. Swaps of two ties' ends then shuffle it, and
in the long run make every such graph equally likely (Fosdick and others 2018).

Person `p` has the half-edges from `offsets[p]` to `offsets[p + 1]`. Half-edge `h` belongs to
`owner[h]`, and is joined to `mate[h]`, which belongs to `other[h]`.
"""

import os
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.draws import STREAM_WORDS, Stream, below, seed_stream
from peerfield.support.errors import PeerfieldError, listing, shorten
from peerfield.support.jit import kernel
from peerfield.support.progress import progress_bar

Indices = NDArray[np.int32]

_DEGREE_NAMES = ("degree", "degrees", "k")
_COUNT_NAMES = ("count", "frequency", "freq", "n")
_SWAPS_A_TIE = 10  # Each tries two ties, so that hardly one in 10**8 is never tried.
_FEWEST_SWAPS = 10_000  # On a small or dense network, most of them fail.
_SWAPS_AT_ONCE = 1_000_000


def read(text: str) -> tuple[Integers, list[str]]:
    """The degrees in a list with commas or in a file, and notes on how that was read."""
    if not os.path.isfile(text) and re.fullmatch(r"[-0-9., ]*", text):
        return checked(f"degrees:{shorten(text)}", text.split(",")), []
    from peerfield.data.grid.cells import plain_name  # The readers load pandas.
    from peerfield.data.grid.header import is_aside
    from peerfield.data.grid.numbers import is_number
    from peerfield.data.grid.reading import read_grid

    rows = [row for row in read_grid(text).rows if row.filled]
    for top, header in enumerate(rows):
        names = [plain_name(cell) for cell in header.cells]
        if columns := [at for at, name in enumerate(names) if name in _DEGREE_NAMES]:
            if not set(names).isdisjoint(_COUNT_NAMES):
                raise PeerfieldError(f"{text}: counts people by degree. Give a row for each.")
            name = header.cell(columns[0])
            unused = [cell for cell in header.cells if cell and cell != name]
            rest = f" Did not use {listing(unused)}." if unused else ""
            notes = [f"{text}: took {name} as the degrees.{rest}"]
            body = rows[top + 1 :]
            while body and is_aside(body[-1]):
                notes.append(f"{text}, line {body.pop().line}: skipped a total or a footnote.")
            cells = [(row.line, row.cell(columns[0])) for row in body]
            break
    else:
        rows = [row for row in rows if not row.is_comment]
        if len(rows) > 1 and any(len(row.cells) > 1 for row in rows):
            raise PeerfieldError(f"{text}: needs one degree a line, or a column headed degree.")
        notes = []
        cells = [(row.line, cell) for row in rows for cell in row.cells]
    for line, cell in cells:
        if not cell.isdecimal() and not is_number(cell):
            raise PeerfieldError(
                f"{text}, line {line}: '{shorten(cell)}' is no degree. Give whole numbers, alone "
                "or under the header degree."
            )
    return checked(text, [cell for _, cell in cells]), notes


def checked(name: str, values: Sequence[object] | Integers) -> Integers:
    try:
        numbers: Floats = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise PeerfieldError(
            f"{name}: degrees are whole numbers ({shorten(str(error))})."
        ) from None
    if numbers.ndim != 1 or not numbers.size:
        raise PeerfieldError(f"{name}: give a list with a degree for each person.")
    sound = (numbers >= 0) & (numbers <= limits.NETWORK_AGENTS) & (numbers == np.floor(numbers))
    if not sound.all():
        raise PeerfieldError(
            f"{name}: degree {sound.argmin() + 1} is {numbers[sound.argmin()]:g}. Give whole "
            "numbers, from 0 to one less than the number of people."
        )
    return numbers.astype(np.int64)


def random_ties(name: str, degrees: Integers, rng: np.random.Generator) -> tuple[Indices, Indices]:
    ends = int(degrees.sum())
    if ends % 2:
        raise PeerfieldError(
            f"{name}: the degrees add up to {ends:,}, but each tie has two ends. Change one by 1."
        )
    limits.whole_number(f"the number of ties in {name}", ends // 2, 0, limits.TIES)
    offsets = np.append(0, np.cumsum(degrees)).astype(np.int32)
    owner = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    mate = np.empty(ends, np.int32)
    shuffled = rng.permutation(len(degrees))
    order = shuffled[np.argsort(-degrees[shuffled], kind="stable")]
    if not _havel_hakimi(degrees[order], offsets[order], mate):
        raise PeerfieldError(
            f"{name}: no network has these degrees without self-loops or repeated ties. Lower the "
            "highest, or add people."
        )
    other = owner[mate]
    swaps = max(_SWAPS_A_TIE * ends // 2, _FEWEST_SWAPS) if ends else 0
    stream = np.empty(STREAM_WORDS, np.uint64)
    with progress_bar("shuffling ties", swaps) as bar:
        for done in range(0, swaps, _SWAPS_AT_ONCE):
            count = min(_SWAPS_AT_ONCE, swaps - done)
            _swap(offsets, owner, mate, other, count, stream, int(rng.integers(2**63)))
            bar.update(count)
    once = owner < other
    return owner[once], other[once]


@kernel
def _havel_hakimi(left: Integers, free: Indices, mate: Indices) -> bool:
    """Each in turn is tied to those with most ends `left`, which stay in falling order.

    `free` is each one's next half-edge.
    """
    for person in range(len(left)):
        last = person + left[person]
        if last == person:
            break
        if last >= len(left) or left[last] == 0:
            return False
        # Of those with as few left as the last, the hindmost are taken, to keep the order.
        fewest = left[last]
        hindmost = last
        beyond = len(left)
        while beyond - hindmost > 1:
            middle = (hindmost + beyond) // 2
            if left[middle] == fewest:
                hindmost = middle
            else:
                beyond = middle
        for place in range(last, person, -1):
            chosen = place + hindmost - last if left[place] == fewest else place
            mate[free[person]] = free[chosen]
            mate[free[chosen]] = free[person]
            free[person] += 1
            free[chosen] += 1
            left[chosen] -= 1
    return True


@kernel
def _may_tie(offsets: Indices, other: Indices, u: int, v: int) -> bool:
    if offsets[u + 1] - offsets[u] > offsets[v + 1] - offsets[v]:
        u, v = v, u
    for half_edge in range(offsets[u], offsets[u + 1]):
        if other[half_edge] == v:
            return False
    return u != v


@kernel
def _swap(
    offsets: Indices,
    owner: Indices,
    mate: Indices,
    other: Indices,
    count: int,
    stream: Stream,
    seed: int,
) -> None:
    """a-b and c-d become a-c and b-d. A swap that fails counts too, or graphs would be biased."""
    seed_stream(stream, seed)
    for _ in range(count):
        one = below(stream, len(mate))
        two = below(stream, len(mate))
        a = owner[one]
        b = other[one]
        c = owner[two]
        d = other[two]
        if _may_tie(offsets, other, a, c) and _may_tie(offsets, other, b, d):
            three = mate[one]
            four = mate[two]
            mate[one] = two
            mate[two] = one
            mate[three] = four
            mate[four] = three
            other[one] = c
            other[two] = a
            other[three] = d
            other[four] = b
