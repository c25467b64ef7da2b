"""`read_network`: the one way in for networks, with what tables say of their people."""

import os
import re
from collections.abc import Mapping, Sequence

import pandas as pd

from peerfield.data.grid.reading import TableLike, content_grid, is_binary_table, read_grid
from peerfield.data.networks.choices import Choices
from peerfield.data.networks.conversion import from_object
from peerfield.data.networks.graph import Graph
from peerfield.data.networks.graph_formats.reading import read_graph
from peerfield.data.networks.network import Network
from peerfield.data.networks.networkx_text import networkx_grid
from peerfield.data.networks.people import with_tables
from peerfield.data.networks.tabular import read_tie_table
from peerfield.data.networks.tie_table import TextTieTable, TieTable
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, listing, shorten, warn
from peerfield.support.files import PathLike, decode, read_bytes

_CHARACTERS_TO_JUDGE_BY = 5000


def read_network(
    source: PathLike | Graph | Network | TableLike | None = None,
    *,
    directed: bool | None = None,
    nodes: TableLike | None = None,
    groups: TableLike | None = None,
    encoding: str | None = None,
    ends: str | Sequence[str | int] | None = None,
    weight: str | int | None = None,
    contact_time: str | int | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    nodes_sheet: str | None = None,
) -> Network:
    """Read a network, with what tables say of its people.

    A file that can be read in two ways is refused, with the argument that settles it. Columns go
    by their header, or by their number from 1.

    Parameters
    ----------
    source : str, path, graph, DataFrame, matrix or Network, optional
        An edge list, timed contacts, a nomination survey or an adjacency matrix, as text, a
        workbook or a data frame; a file in a graph format such as GraphML or Pajek's; a networkx
        graph; or a numpy or scipy matrix. With no source, the people of `nodes` or `groups` mix
        homogeneously.
    directed : bool, optional
        Whether a tie `u v` means only that `u` looks to `v`. By default an edge list is
        undirected, nominations are directed, a matrix is directed unless it is symmetric, and the
        other sources say.
    nodes : str, path, DataFrame or dict, optional
        A table with a row for everyone: a label, perhaps an initial `state`, and attributes. A
        text column such as `sex` gives an attribute for each value, such as `sex_f`. They join the
        source's own, and replace any of the same name.
    groups : str, path, DataFrame or dict, optional
        A table with the columns `person`, `kind`, `group` and perhaps `role`. A person is in at
        most one group of each kind.
    encoding : str, optional
        Of all the text files, such as `"cp1251"`. By default it is found from their content.
    ends : str or pair, optional
        The columns of a tie's two people, as `"A,B"` or `("A", "B")`. In a survey, the person
        and then one or more columns or stems, such as `"friend"` for `friend1` and `friend2`.
    weight : str or int, optional
        The column, or the edges' key, with the weights. With `"none"`, every tie weighs 1.
    contact_time : str or int, optional
        The column with the time of each contact. A pair's contacts are summed over time.
    layout : {"edges", "lists", "matrix"}, optional
        Whether a table has a row for each tie, has a row for each person with their contacts, or
        is an adjacency matrix. By default the table shows it.
    decimal : {".", ","}, optional
        The decimal mark of weights and attributes. By default the numbers show it.
    sheet, nodes_sheet : str, optional
        The sheet of `source`, and of `nodes`, if that is a workbook with several.

    Returns
    -------
    Network
        Its `notes` say which columns became what, and what was tidied. People whom only the
        tables name are isolated.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("ties.csv").write_text("source,target\\nann,bob\\nbob,eve\\n")
    >>> ages = {"person": ["ann", "bob", "eve"], "age": [31, 45, 27]}
    >>> network = pf.read_network("ties.csv", nodes=ages)
    >>> network
    <Network 'ties.csv': 3 people, 2 ties>
    >>> network.attributes["age"].tolist()
    [31.0, 45.0, 27.0]
    """
    choices = Choices(
        directed=directed,
        layout=layout,
        ends=_column_names(ends),
        weight=None if weight is None else str(weight),
        contact_time=None if contact_time is None else str(contact_time),
        decimal=decimal,
    )
    choices.check()
    has_tables = nodes is not None or groups is not None
    if source is None and not has_tables:
        raise PeerfieldError(
            "give a network's file or a networkx graph, or a table of nodes or of groups."
        )
    if nodes is None:
        _warn_of_unused("With no table of people", nodes_sheet=nodes_sheet)
    try:
        network = _ties(source, choices, sheet, encoding)
        if has_tables:
            return with_tables(network, nodes, groups, encoding, nodes_sheet, decimal)
    except PeerfieldError as error:  # The number reader names the option of tables.
        raise PeerfieldError(str(error).replace("--decimal", "--network-decimal")) from None
    assert network is not None
    return network


def _column_names(ends: str | Sequence[str | int] | None) -> tuple[str, ...] | None:
    if ends is None:
        return None
    names = [str(name).strip() for name in (ends.split(",") if isinstance(ends, str) else ends)]
    if len(names) < 2 or not all(names):
        raise PeerfieldError(
            f"--ends takes two columns, as in source,target, not {shorten(repr(ends))}."
        )
    return tuple(names)


def _warn_of_unused(reason: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        warn(f"{reason}, {listing(given)} is not used.")


def _warn_of_table_options(name: str, choices: Choices, sheet: str | None) -> None:
    _warn_of_unused(
        f"Since {name} is no table",
        layout=choices.layout,
        ends=choices.ends,
        contact_time=choices.contact_time,
        sheet=sheet,
    )


def _ties(
    source: object, choices: Choices, sheet: str | None, encoding: str | None
) -> Network | None:
    if isinstance(source, str | os.PathLike):
        return _from_file(source, choices, sheet, encoding)
    if source is None or isinstance(source, Network):
        if source is not None and choices.directed == source.directed:
            choices = choices._replace(directed=None)
        reason = "With no ties" if source is None else f"Since {source.name} has been read already"
        about_ties = choices._replace(decimal=None)._asdict()
        _warn_of_unused(reason, **about_ties, sheet=sheet)
        return source
    if isinstance(source, pd.DataFrame | Mapping):
        return read_tie_table(_frame_table(source, sheet), choices)
    network = from_object(source, choices.directed, choices.weight)
    if network is None:
        raise PeerfieldError(
            "a network is a recipe, a file, a networkx graph, a data frame or a matrix, not "
            f"{shorten(repr(source))}."
        )
    _warn_of_table_options(network.name, choices, sheet)
    return network


def _frame_table(frame: pd.DataFrame | Mapping[str, object], sheet: str | None) -> TieTable:
    if isinstance(frame, pd.DataFrame):
        if isinstance(frame.columns, pd.RangeIndex):  # Its columns have no names, only places.
            grid = read_grid(frame.reset_index(drop=True).rename(columns=str), sheet)
            return TieTable(grid._replace(rows=grid.rows[1:]))
        if set(frame.index) == set(frame.columns):  # A matrix's rows may come in another order.
            frame = frame.rename_axis(index="label", columns=None)
    return TieTable(read_grid(frame, sheet), surely_has_header=True)


def _from_file(
    path: PathLike, choices: Choices, sheet: str | None, encoding: str | None
) -> Network:
    source = str(path)
    content = read_bytes(path, limits.NETWORK_FILE_BYTES)
    if is_binary_table(content):
        return read_tie_table(TieTable(content_grid(content, source, sheet)), choices)
    text = decode(content, path, encoding)
    del content
    network = read_graph(text, source, choices.directed, choices.weight)
    if network is not None:
        _warn_of_table_options(source, choices, sheet)
        return network
    _warn_of_unused(f"Since {source} is no workbook", sheet=sheet)
    _refuse_lgl(text, source)
    grid = networkx_grid(text, source)
    table = TextTieTable(text, source) if grid is None else TieTable(grid, surely_has_header=True)
    return read_tie_table(table, choices)


def _refuse_lgl(text: str, source: str) -> None:
    """In that format `# a` opens the list of a's contacts, and would pass for a comment."""
    head = text[:_CHARACTERS_TO_JUDGE_BY]
    openers = re.findall(r"^# (\S+)$", head, re.MULTILINE)
    listed = re.findall(r"^[^#\s]+", head, re.MULTILINE)
    if head.startswith("# ") and len(openers) > 1 and not set(openers).isdisjoint(listed):
        raise PeerfieldError(f"{source}: is in the LGL format. Save it as ncol or GraphML.")
