"""Networks from other libraries' objects: networkx's graphs, and scipy's and numpy's matrices."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from peerfield.data.networks.graph import from_graph, is_graph
from peerfield.data.networks.network import Network, from_raw_graph
from peerfield.data.networks.raw_graph import RawGraph, checked_size, from_matrix
from peerfield.support.errors import PeerfieldError

Matrix: TypeAlias = NDArray[Any] | sparse.sparray | sparse.spmatrix

_NAME = "matrix"
_REAL_KINDS = "biuf"  # numpy's codes for booleans, integers and floats.
_EDGE_LIST_WIDTHS = (2, 3)


def from_object(value: object, directed: bool | None, weight: str | None) -> Network | None:
    """The network, if the value is a graph or a matrix.

    `weight` is a key of the ties, or "none" to ignore weights, or None to find them.
    """
    if is_graph(value):
        return from_raw_graph(from_graph(value), directed, weight)
    if isinstance(value, np.ndarray) or sparse.issparse(value):
        return from_raw_graph(_from_array(value), directed, weight)
    return None


def _from_array(matrix: Any) -> RawGraph:
    if matrix.ndim != 2 or matrix.dtype.kind not in _REAL_KINDS:
        raise PeerfieldError(
            f"an adjacency matrix is a square of real numbers, but this array has the shape "
            f"{matrix.shape} and holds {matrix.dtype}. Convert it."
        )
    rows, columns = matrix.shape
    if rows != columns and columns in _EDGE_LIST_WIDTHS:
        raise PeerfieldError(
            f"an adjacency matrix is square, not {rows:,} by {columns}. If each row is a tie, use "
            "Network.from_ties; if each column is a group, give a table as groups=."
        )
    size = checked_size(_NAME, rows, columns)
    if isinstance(matrix, np.ndarray):
        matrix = np.ma.filled(matrix, 0)  # A masked entry is no tie.
        matrix = matrix.astype(np.float32) if matrix.dtype == np.float16 else matrix
    graph = from_matrix(_NAME, matrix, range(size))
    graph.notes.append("read as an adjacency matrix, with people numbered from 0.")
    return graph
