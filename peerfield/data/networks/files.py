"""`read_network`: the one way in for networks, with what tables say of their people."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from peerfield.data.grid.reading import TableLike, content_grid, is_binary_table, read_grid
from peerfield.data.networks.choices import Choices, naming_the_networks_option
from peerfield.data.networks.conversion import from_object
from peerfield.data.networks.graph import Graph, is_graph
from peerfield.data.networks.graph_formats.reading import read_graph
from peerfield.data.networks.layers import check_layer_name
from peerfield.data.networks.network import Network
from peerfield.data.networks.networkx_text import networkx_grid
from peerfield.data.networks.people import Tables
from peerfield.data.networks.plan import BARE, Plan, is_a_recipe
from peerfield.data.networks.tabular import read_tie_table
from peerfield.data.networks.tie_table import TextTieTable, TieTable
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, listing, shorten, warn
from peerfield.support.files import PathLike, decode, read_bytes

_CHARACTERS_TO_JUDGE_BY = 5000


def read_network(
    source: PathLike | Graph | Network | TableLike | Mapping[str, Any] | None = None,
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
    timed: bool = False,
    contact_length: float | str | None = None,
    contact_unit: str | None = None,
    size: int | None = None,
    seed: int | None = None,
) -> Network:
    """Read a network, with what tables say of its people.

    A file that can be read in two ways is refused, with the argument that settles it. Columns go
    by their header, or by their number from 1.

    Parameters
    ----------
    source : str, path, graph, DataFrame, matrix, Network or dict, optional
        An edge list, timed contacts, a nomination survey or an adjacency matrix, as text, a
        workbook or a data frame; a file in a graph format such as GraphML or Pajek's; a networkx
        graph; a numpy or scipy matrix; or a recipe of `generate_network`. A dict of these gives
        layers by name, whose people are matched by label. With no source, the people of `nodes` or
        `groups` mix homogeneously.
    directed : bool, optional
        Whether a tie `u v` means only that `u` looks to `v`. By default an edge list is
        undirected, nominations are directed, a matrix is directed unless it is symmetric, and the
        other sources say.
    nodes : str, path, DataFrame or dict, optional
        A table with a row for everyone: a label, perhaps an initial `state`, and attributes. A
        text column such as `sex` gives an attribute for each value, such as `sex_f`. They join the
        source's own, and replace any of the same name. A table with only labels and states may
        list just the first adopters. A recipe places the people at random.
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
        The column with the time of each contact. Unless `timed`, a pair's contacts are summed over
        time. If it is, `"START,END"` names the two columns of a spell.
    layout : {"edges", "lists", "matrix"}, optional
        Whether a table has a row for each tie, has a row for each person with their contacts, or
        is an adjacency matrix. By default the table shows it.
    decimal : {".", ","}, optional
        The decimal mark of weights and attributes. By default the numbers show it.
    sheet, nodes_sheet : str, optional
        The sheet of `source`, and of `nodes`, if that is a workbook with several.
    timed : bool, default False
        Replay the contacts of a table at their times. A tie is then on only during its spells.
    contact_length : float or str, optional
        How long a contact lasts, or the header of a column that says so. By default the table's
        ends or durations do, or else each lasts the regular interval between its times.
    contact_unit : str, optional
        What plain times and lengths count, from `"second"` to `"year"`: they are converted to the
        model's unit, and count from its start. By default plain times are the model's own, unless
        they look like Unix times; `"model"` says that they are.
    size : int, optional
        The number of people for a recipe, where no file or table says who there is.
    seed : int, optional
        For a recipe. By default 0.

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
    plan = plan_network(
        source,
        directed=directed,
        nodes=nodes,
        groups=groups,
        encoding=encoding,
        ends=ends,
        weight=weight,
        contact_time=contact_time,
        layout=layout,
        decimal=decimal,
        sheet=sheet,
        nodes_sheet=nodes_sheet,
        timed=timed,
        contact_length=contact_length,
        contact_unit=contact_unit,
    )
    if not plan.recipes:
        _warn_of_unused("With no recipe", seed=seed)
    network = plan.built(size, seed or 0)
    if size not in (None, network.size):
        raise PeerfieldError(
            f"{network.name} has {network.size:,} people, not {size}. Leave the size out."
        )
    return network


def plan_network(
    source: object,
    *,
    nodes: TableLike | None = None,
    groups: TableLike | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    nodes_sheet: str | None = None,
    **given: Any,
) -> Plan:
    """`read_network`, but for its recipes, which wait. `given` are its arguments about ties."""
    choices = _choices(**given)
    has_tables = nodes is not None or groups is not None
    if source is None and not has_tables:
        raise PeerfieldError(
            "give a network's file or a networkx graph, or a table of nodes or of groups."
        )
    if nodes is None:
        _warn_of_unused("With no table of people", nodes_sheet=nodes_sheet)
    sources = _layers_in(source) or {BARE: source}
    recipes = {name: str(one) for name, one in sources.items() if is_a_recipe(one)}
    if len(recipes) == len(sources):
        _refuse_for_recipes(recipes, choices, sheet)
        if not has_tables:
            _warn_of_unused("With no file", encoding=encoding, decimal=choices.decimal)
    choices = choices._replace(among_layers=len(sources) - len(recipes) > 1 or None)
    read = {}
    with naming_the_networks_option():
        for name in [name for name in sources if name not in recipes]:
            if network := _ties(sources[name], choices, sheet, encoding):
                read[name] = network
    if choices.timed:
        read = _with_timed_named(read, sources)
    tables = Tables(nodes, groups, encoding, nodes_sheet, choices.decimal) if has_tables else None
    return Plan(read, recipes, tuple(sources), tables)


def _choices(
    ends: str | Sequence[str | int] | None = None,
    timed: bool | None = None,
    directed: bool | None = None,
    **others: object,
) -> Choices:
    texts: dict[str, Any] = {name: str(one) for name, one in others.items() if one is not None}
    if "contact_unit" in texts:
        texts["contact_unit"] = texts["contact_unit"].lower().removesuffix("s")
    choices = Choices(directed, ends=_column_names(ends), timed=timed or None, **texts)
    choices.check()
    return choices


def _layers_in(source: object) -> dict[str, object]:
    """Empty unless it is a mapping of networks. One of columns is a table of ties."""
    if not isinstance(source, Mapping) or not any(map(_is_a_network, source.values())):
        return {}
    for name, layer in source.items():
        check_layer_name(name)
        if not _is_a_network(layer) or (isinstance(layer, str) and layer == "mixed"):
            raise PeerfieldError(
                f"the layer {name} needs ties: a recipe, a file, a graph, a data frame or a "
                f"matrix, not {shorten(repr(layer))}."
            )
    return dict(source)


def _is_a_network(value: object) -> bool:
    if isinstance(value, Mapping):
        return any(
            isinstance(part, list | tuple | np.ndarray | pd.Series) for part in value.values()
        )
    is_matrix = sparse.issparse(value) or (isinstance(value, np.ndarray) and value.ndim == 2)
    return (
        is_matrix
        or is_graph(value)
        or isinstance(value, str | os.PathLike | Network | pd.DataFrame)
    )


def _refuse_for_recipes(recipes: Mapping[str, str], choices: Choices, sheet: str | None) -> None:
    options = {**choices._replace(decimal=None)._asdict(), "network_sheet": sheet}
    if choices.directed is False:  # As recipes are.
        del options["directed"]
    if given := [name.replace("_", "-") for name, value in options.items() if value is not None]:
        raise PeerfieldError(
            f"{listing(recipes.values())} has no columns, times or direction to go with "
            f"--{given[0]}. Give a network file, or leave that out."
        )


def _with_timed_named(
    read: Mapping[str, Network], sources: Mapping[str, object]
) -> dict[str, Network]:
    """With a note on each layer. Raises unless something has times."""
    if not any(network.timed for network in read.values()):
        names = listing(network.name for network in read.values()) or "the table of people"
        raise PeerfieldError(
            f"--timed found no times of contact in {names}. Give a table with the columns source, "
            "target and time, or start and end; or name the column with --contact-time."
        )
    if BARE in sources:
        return dict(read)
    noted = {}
    for name, network in read.items():
        verdict = "is replayed at its times" if network.timed else "has no times, and is always on"
        noted[name] = replace(network, notes=(*network.notes, f"The layer {name} {verdict}."))
    return noted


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
        contact_time=None if choices.among_layers else choices.contact_time,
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
        about_ties = choices._replace(decimal=None, timed=None, among_layers=None)._asdict()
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
