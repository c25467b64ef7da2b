"""A graph gives the same run as an object and in every file format."""

import io
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

import peerfield as pf

from ..comparing import same_distribution, same_run
from ..trials import check, noting, only_if

_WITH_ATTRIBUTES = {
    "graphml": nx.write_graphml,
    "graphml.gz": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
}
_HOURS = {"day": 24, "week": 7 * 24, "year": 365.25 * 24}


def _read_spells(form, case, layer, folder):
    population, file = case.population, folder / f"{layer}.csv"
    spells, options = population.spells(layer), {}
    if form == "durations":
        spells["duration"] = spells.pop("end") - spells["start"]
        spells = spells.rename(columns={"start": "time"})
    elif form == "hours":  # These count from the model's start.
        hours = _HOURS[case.model.time_unit]
        spells[["start", "end"]] = (spells[["start", "end"]] - case.times[0]) * hours
        options["contact_unit"] = "hour"
    spells.to_csv(file, index=False)
    return pf.read_network(
        file, timed=True, directed=population.directed, nodes=population.people, **options
    )


def _read_as(form, population, layer, folder):
    graph, file = population.graphs[layer].copy(), folder / f"{layer}.{form}"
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
    population, timing = case.population, dice.pick("ends", "durations", "hours")

    def source_of(layer):
        if population.is_timed(layer):
            return _read_spells(timing, case, layer, Path(folder))
        return _read_as(form, population, layer, Path(folder))

    with tempfile.TemporaryDirectory() as folder, noting(f"as {form}, any spells by {timing}"):
        read = population.read(source_of) if case.has("layers", "timed") else source_of(None)
        same_distribution(case.sampler(level), case.sampler(level, network=read), level, dice)


@check(0.1)
def network_stored(case, level, dice):
    only_if(case.population.network is not None, "it has no network")
    with np.load(io.BytesIO(case.population.network.to_bytes())) as arrays:
        stored = pf.Network.from_arrays(arrays, "stored")
    same_run(case.sampler(level), case.sampler(level, network=stored), dice)
