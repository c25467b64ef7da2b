"""A graph gives the same run as an object and in every file format."""

import tempfile
from pathlib import Path

import networkx as nx

import peerfield as pf

from ..comparing import same_distribution
from ..trials import check, noting, only_if

_WITH_ATTRIBUTES = {
    "graphml": nx.write_graphml,
    "graphml.gz": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
}


def _read_as(form, population, folder):
    graph, file = population.graph.copy(), folder / f"ties.{form}"
    if form in ("object", *_WITH_ATTRIBUTES):
        nx.set_node_attributes(graph, population.people.set_index("id").to_dict("index"))
        if form == "object":
            return pf.read_network(graph, groups=population.groups)
        _WITH_ATTRIBUTES[form](graph, file)
        return pf.read_network(file, groups=population.groups)
    if form == "matrix.csv":
        nx.to_pandas_adjacency(graph).to_csv(file)
    elif form == "csv":
        nx.to_pandas_edgelist(graph).to_csv(file, index=False)
    else:
        nx.write_edgelist(graph, file, data=["weight"] if population.weights else False)
    # The table of people also brings in those whom no tie names.
    population.people.to_csv(folder / "people.csv", index=False)
    return pf.read_network(
        file, directed=population.directed, nodes=folder / "people.csv", groups=population.groups
    )


@check(0.15)
def graph_format(case, level, dice):
    only_if(case.has("network"), "it has no network")
    form = dice.pick("object", *_WITH_ATTRIBUTES, "matrix.csv", "csv", "txt", "txt.gz")
    with tempfile.TemporaryDirectory() as folder, noting(f"as {form}"):
        read = _read_as(form, case.population, Path(folder))
        same_distribution(case.sampler(level), case.sampler(level, network=read), level, dice)
