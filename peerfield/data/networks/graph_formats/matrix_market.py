"""MatrixMarket (Boisvert, Pozo and Remington 1996).

scipy's reader allocates what the header declares, and reads on past some damage.
"""

import io
import re

import numpy as np
from scipy import sparse

from peerfield.data.networks.raw_graph import RawGraph, checked_size, from_matrix
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, shorten

_HEADER = re.compile(
    r"\s*%%? ?MatrixMarket +matrix +(?P<layout>coordinate|array)"
    r" +(?P<field>pattern|real|double|integer|unsigned-integer) +(?P<symmetry>general|symmetric)"
    r"\s*+(?:%.*+\s*+)*+"
    r"(?P<rows>[0-9]{1,30})[ \t]+(?P<columns>[0-9]{1,30})(?:[ \t]+(?P<count>[0-9]{1,30}))?"
    r"[ \t\r]*(?:\n|$)",
    re.IGNORECASE,
)
_DATA_LINE = re.compile(r"^[ \t]*[^%\s]", re.MULTILINE)


def read_matrix_market(text: str, source: str) -> RawGraph:
    header = _HEADER.match(text)
    if header is None or (header["count"] is None) != (header["layout"].lower() == "array"):
        raise PeerfieldError(
            f"{source}: must begin '%%MatrixMarket matrix', then coordinate or array, then "
            "pattern, integer or real, then general or symmetric; and then a line of sizes."
        )
    size = checked_size(source, int(header["rows"]), int(header["columns"]))
    symmetric = header["symmetry"].lower() == "symmetric"
    body = text[header.end() :]
    if header["count"] is None:
        count = size * (size + 1) // 2 if symmetric else size * size
        values = _entries(body, count, 1, source)[:, 0]
        # It goes down each column in turn; if symmetric, from the diagonal.
        if symmetric:
            columns, rows = np.triu_indices(size)
        else:
            columns, rows = np.divmod(np.arange(count), size)
    else:
        most = 2 * limits.TIES  # An undirected tie may be there both ways.
        count = limits.whole_number(
            f"{source}: the number of entries", int(header["count"]), 0, most
        )
        is_pattern = header["field"].lower() == "pattern"
        entries = _entries(body, count, 2 if is_pattern else 3, source)
        rows, columns = _people(entries[:, :2], size, source).T
        values = np.ones(count, bool) if is_pattern else entries[:, 2]
    matrix = sparse.csr_array((values, (rows, columns)), shape=(size, size))
    if symmetric:
        if matrix.multiply(matrix.T).count_nonzero() > np.count_nonzero(matrix.diagonal()):
            raise PeerfieldError(
                f"{source}: is called symmetric, but lists a tie both ways. Call it general."
            )
        matrix = matrix + sparse.triu(matrix, 1).T + sparse.tril(matrix, -1).T
    graph = from_matrix(source, matrix, range(1, size + 1))
    graph.notes.append("its people are numbered from 1.")
    return graph


def _entries(body: str, count: int, width: int, source: str) -> Floats:
    entries = np.empty((0, width))
    if _DATA_LINE.search(body):
        try:
            entries = np.loadtxt(io.StringIO(body), comments="%", ndmin=2)
        except ValueError as error:
            raise PeerfieldError(
                f"{source}: each entry needs a line of {width} number(s) ({shorten(str(error))})."
            ) from None
    if entries.shape != (count, width):
        raise PeerfieldError(
            f"{source}: declares {count:,} entries of {width} number(s), but has "
            f"{len(entries):,} of {entries.shape[1]}. Mend the header, or export it again."
        )
    return entries


def _people(numbers: Floats, size: int, source: str) -> np.ndarray:
    valid = (numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))
    if not valid.all():
        raise PeerfieldError(
            f"{source}: entry {valid.all(axis=1).argmin() + 1:,} needs a row and a column "
            f"from 1 to {size:,}."
        )
    return numbers.astype(np.int32) - 1
