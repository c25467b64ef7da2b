"""Reading tables and networks, from files that each case writes."""

import networkx as nx
from recording import fields
from registry import add, case
from subjects import town, write

import peerfield as pf

TABLES = {
    "wide": (["year,A,B", "2001,0.1,0.2", "2002,NA,0.25", "2003,0.3,0.35"], {}),
    "european": (["Heat pumps", "", "Year;Adopted", "2014;3,1 %", "2015;4,4 %"], {}),
    "long": (["year,geo,value", "2001,ES,1", "2001,FR,2", "2002,ES,3"], {"where": {"geo": "ES"}}),
    "across": (["unit,geo\\time\t2019\t2020\t2021", "PC,ES\t56.7 b\t:\t61"], {"percent": True}),
    "quarters": (["period,A,sample_size", "2021Q3,12,100", "2021Q4,15,120"], {}),
    "dates": (["date,A", "01/02/2024,3", "08/02/2024,5"], {"dates": "dmy"}),
    "events": (["id,toa", "a,1", "b,3", "c,18", "d,3"], {"event_time": "toa", "never": 18}),
}
NETWORKS = {
    "edges": (["# ties", "a b", "b c", "c c", "b a", "c d"], {}),
    "weighted": (["source,target,weight", "a,b,0.5", "b,c,2", "a,b,1", "c,d,0"], {}),
    "directed": (["a b", "b c", "c a", "a c"], {"directed": True}),
    "matrix": (["0,1,0,1", "0,0,1,0", "1,0,0,0", "0,2,0,0"], {}),
}


def table(lines, options):
    found = pf.read_table(write("table.csv", lines), **options)
    return [found.to_frame(), fields(found, "notes")]


def network(lines, options):
    return pf.read_network(write("ties.txt", lines), **options)


for name, (lines, options) in TABLES.items():
    add(f"data/table_{name}", table, lines, options)
for name, (lines, options) in NETWORKS.items():
    add(f"data/network_{name}", network, lines, options)
for recipe in ("regular:4", "er:3", "ba:2", "ws:4:0.2"):
    add(f"data/generated_{recipe.split(':')[0]}", pf.generate_network, recipe, 60, seed=1)

add("data/people_and_groups", lambda: town().arrays())


@case("data/graphml")
def graphml():
    nx.write_graphml(nx.karate_club_graph(), "club.graphml")
    return pf.read_network("club.graphml")


@case("data/saved_and_loaded")
def saved_and_loaded():
    saved = pf.load_results(pf.save(pf.run("bass", "agents", agents=100, every=5), "out"))
    return [saved.tables, saved.results]
