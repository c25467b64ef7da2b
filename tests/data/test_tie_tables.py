"""Edge lists, timed contacts, nominations and matrices in their owners' layouts. All synthetic."""

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import peerfield as pf

pytestmark = pytest.mark.quick


def ties_of(network):
    """Each tie, or each arc, as "u-v" or "u>v" with its weight."""
    edges = network.to_networkx().edges(data="weight", default=1)
    if network.directed:
        return {f"{u}>{v}": pytest.approx(weight) for u, v, weight in edges}
    return {"-".join(sorted((str(u), str(v)))): pytest.approx(weight) for u, v, weight in edges}


PATH = {"7-8": 1, "8-9": 1, "5-9": 1}
NAMES = {"Ida-Jon": 1, "Jon-Kim": 1, "Kim-Lea": 1}
CONTACTS = {"71-82": 2, "82-93": 1, "71-93": 1}
CASES = {
    "t i j": ("140 71 82\n160 71 82\n160 82 93\n220 93 71\n", CONTACTS, "contacts over time"),
    "t i j with classes": (
        "140\t71\t82\t1A\t1B\n160\t71\t82\t1A\t1B\n160\t82\t93\t1B\t1A\n220\t93\t71\t1A\t1A\n",
        CONTACTS,
        "Did not use column 4, column 5",
    ),
    "t i j header": ("t,i,j\n1,71,82\n2,71,82\n2,82,93\n4,93,71\n", CONTACTS, "t as the times"),
    "i j t": ("71 82 140\n71 82 160\n82 93 160\n93 71 220\n", CONTACTS, "column 3 as the times"),
    "i j unix": (
        "71 82 1500000900\n82 93 1500000007\n71 82 1500000011\n93 71 1500000500\n",
        CONTACTS,
        "column 3 as the times",
    ),
    "i j w unix": ("7,8,2,1500000900\n8,7,3,1500000007\n", {"7-8": 5}, "sum of their weights"),
    "i j date": ("Ida,Jon,2020-01-05\nJon,Ida,2020-01-06\n", {"Ida-Jon": 2}, "their number"),
    "pandas index": (",a1,a2\n0,7,8\n1,8,9\n2,9,5\n", PATH, "Did not use column 1"),
    "pandas index twice": ("Unnamed: 0,p,q\n0,7,8\n1,8,9\n2,9,5\n", PATH, "p, q as the two ends"),
    "R row names": ('"V1" "V2"\n"1" 7 8\n"2" 8 9\n"3" 9 5\n', PATH, "V1, V2 as the two ends"),
    "numbered ties": ("id,node1,node2\n7,7,8\n8,8,9\n9,9,5\n", PATH, "Did not use id"),
    "role words": ("Pupil,Partner\nIda,Jon\nJon,Kim\nKim,Lea\n", NAMES, "Pupil, Partner as"),
    "like a header": ("user1,user2\nuser3,user4\n", {"user1-user2": 1, "user3-user4": 1}, "column"),
    "hash in a label": (
        "from,to\nIda,Bed #1\nJon,Bed #2\n",
        {"Bed #1-Ida": 1, "Bed #2-Jon": 1},
        "",
    ),
    "comment after": ("7,8 # met twice\n8,9\n9,5\n", PATH, "left out a comment after #"),
    "comment after words": ("7 8 #met\n8 9\n9 5\n", PATH, "left out a comment after #"),
    "hashtag first": ("Ida,Jon\n#tag,Ida\n", {"Ida-Jon": 1}, "line 2: skipped as a comment"),
    "empty column": ("7,,8,\n8,,9,\n9,,5,\n", PATH, "column 1, column 3 as the two ends"),
    "units and total": (
        "Study of 2020\nfrom,to,count\n,,times\n7,8,2\n8,9,3\nTotal,,5\nSource: synthetic\n",
        {"7-8": 2, "8-9": 3},
        "skipped the row 'Total'",
    ),
    "dashes for units": ("from,to\n-,-\n7,8\n8,9\n9,5\n", PATH, "skipped a row of units"),
    "a word among numbers": ("7 8\n8 nine\n", {"7-8": 1, "8-nine": 1}, "but nine count as"),
    "pandas numbering": ("0,1\nIda,Jon\nJon,Kim\nKim,Lea\n", NAMES, "line 1 as a header"),
    "pandas numbering and index": (",0,1\n0,7,8\n1,8,9\n2,9,5\n", PATH, "line 1 as a header"),
    "Gephi": (
        "Source,Target,Type\n1,2,Directed\n2,1,Directed\n",
        {"1>2": 1, "2>1": 1},
        "Type says",
    ),
    "SNAP": ("# Directed graph\n7 8\n8 9\n9 5\n", PATH, "give --directed"),
    "total of ties": ("from,to\n7,8\n8,9\n9,5\nTotal,3\n", PATH, "skipped the row 'Total'"),
    "a triangle of letters": ("u,v\nu,w\nv,w\n", {"u-v": 1, "u-w": 1, "v-w": 1}, ""),
    "ranked friends": (
        "id,best_friend,next_friend\n1,2,3\n2,1,\n3,88888888,\n",
        {"1>2": 1, "1>3": 1, "2>1": 1},
        "no answer",
    ),
    "joined files": ("from,to\n7,8\nfrom,to\n8,9\n9,5\n", PATH, "from, to as"),
    "square edge list": (
        "source,target,weight,year\n7,8,1,3\n8,9,1,3\n9,5,1,4\n5,7,2,4\n",
        PATH | {"5-7": 2},
        "Did not use year",
    ),
    "nominations": (
        "id,sex,friend1,friend2\n1,f,2,3\n2,m,1,\n3,f,99,NA\n4,f,7,0\n",
        {"1>2": 1, "1>3": 1, "2>1": 1, "4>7": 1},
        "took 99, 0 for no answer",
    ),
    "adjacency list": ("7 8 5\n8 9\n9 5\n5\n", PATH | {"5-7": 1}, "as their contacts"),
    "networkx": (
        "7 8 {}\n8 9 {'weight': np.float64(2.5), 'kind': 'a, b'}\n",
        {"7-8": 1, "8-9": 2.5},
        "kind",
    ),
    "KONECT": ("% asym positive\n% 2 3 3\n1 2 4\n2 1 1\n", {"1>2": 4, "2>1": 1}, "kept 1 isolated"),
    "KONECT two sets": (
        "% bip unweighted\n1 1\n1 2\n",
        {"left 1-right 1": 1, "left 1-right 2": 1},
        "sets",
    ),
    "accents": ("Jos\u00e9,Ida\nJose\u0301,Jon\n", {"Ida-José": 1, "Jon-José": 1}, ""),
    "case": (
        "from,to\nIda,Jon\nida,Kim\n",
        {"Ida-Jon": 1, "Kim-ida": 1},
        "'Ida' and 'ida' count as two",
    ),
    "matrix with totals": (
        "Who visits whom\n,a,b,c,Total\na,-,2,,2\nb,2,-,1,3\nc,,1,-,1\nTotal,2,3,1,6\n",
        {"a-b": 2, "b-c": 1},
        "skipped the column 'Total'",
    ),
    "matrix from R": (",X1,X2,X3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n", {"1-2": 1, "2-3": 1}, "matrix"),
}


@pytest.mark.parametrize("name", CASES)
def test_layouts_that_show_what_they_are(name, write):
    text, ties, note = CASES[name]
    network = pf.read_network(write("ties.txt", text))
    assert ties_of(network) == ties
    assert note in " ".join(network.notes)
    assert "took" in " ".join(network.notes) or "matrix" in name


AMBIGUOUS = {
    "header or lone pair": (
        "Giver,Taker\nIda,Jon\nJon,Kim\nKim,Lea\n",
        '--ends "Giver,Taker"',
        [({"ends": "Giver,Taker"}, NAMES), ({"ends": "1,2"}, NAMES | {"Giver-Taker": 1})],
    ),
    "times first or weights last": (
        "1 7 8\n2 8 9\n3 9 5\n4 8 7\n",
        '--ends "2,3"',
        [
            ({"ends": (2, 3)}, PATH),
            ({"ends": "1,2"}, {"1-7": 8, "2-8": 9, "3-9": 5, "4-8": 7}),
            ({"ends": "2,3", "contact_time": 1}, PATH | {"7-8": 2}),
        ],
    ),
    "times or weights": (
        "7 8 1\n7 8 2\n8 9 3\n",
        "--contact-time 3 or --weight 3",
        [({"weight": 3}, {"7-8": 3, "8-9": 3}), ({"contact_time": 3}, {"7-8": 2, "8-9": 1})],
    ),
    "two amounts": (
        "from,to,count,duration\n7,8,2,40\n",
        "--weight count",
        [({"weight": "duration"}, {"7-8": 40}), ({"weight": "none"}, {"7-8": 1})],
    ),
    "two questions": (
        "id,friend1,friend2,advice1,advice2\n1,2,,3,\n2,3,1,,\n3,,,1,2\n",
        '--ends "id,friend,advice"',
        [
            ({"ends": "id,advice"}, {"1>3": 1, "3>1": 1, "3>2": 1}),
            ({"ends": "id,advice,friend1"}, {"1>3": 1, "3>1": 1, "3>2": 1, "1>2": 1, "2>3": 1}),
        ],
    ),
    "matrix or edge list": (
        "1 2 5 9\n2 3 1 9\n3 4 2 7\n4 1 2 7\n",
        "--layout matrix",
        [
            (
                {"layout": "edges", "ends": "1,2", "weight": 4},
                {"1-2": 9, "2-3": 9, "3-4": 7, "1-4": 7},
            )
        ],
    ),
    "a group before the ends": (
        "village,hh1,hh2\n1,1,2\n1,2,3\n2,1,2\n2,1,3\n",
        '--ends "hh1,hh2"',
        [({"ends": "hh1,hh2"}, {"1-2": 1, "2-3": 1, "1-3": 1})],
    ),
    "waves or schools": (
        "id,friend1,friend2\n1,2,\n2,1,\n1,2,\n",
        "several rows",
        [({"layout": "lists"}, {"1>2": 1, "2>1": 1})],
    ),
    "thousands": (
        "from\tto\tweight\n7\t8\t1,500\n",
        "--network-decimal",
        [({"decimal": "."}, {"7-8": 1500}), ({"decimal": ","}, {"7-8": 1.5})],
    ),
    "several in a cell": ('from,to\nIda,"Jon, Kim"\nJon,Kim\n', "names several people", []),
    "LGL": ("# a\nb 1\nc 2\n# b\nc 3\n", "LGL", []),
    "someone alone": ("from,to\n7,8\n9,\n", "--layout lists", [({"layout": "lists"}, {"7>8": 1})]),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_two_readings_are_asked_about_and_settled(name, write):
    text, advice, readings = AMBIGUOUS[name]
    path = write("ties.txt", text)
    with pytest.raises(pf.PeerfieldError, match=advice):
        pf.read_network(path)
    for options, ties in readings:
        assert ties_of(pf.read_network(path, **options)) == ties


def test_a_decimal_comma_between_commas_is_refused(write):
    with pytest.raises(pf.PeerfieldError, match="line 2: has more cells"):
        pf.read_network(write("ties.csv", "from,to,weight\n1,2,0,5\n2,3,1,5\n"))


def test_a_workbook_with_ties_and_people(tmp_path, cli):
    book = openpyxl.Workbook()
    book.active.title = "ties"
    people = book.create_sheet("people")
    for row in [["from", "to", "weight"], [7, 8, 1.5], [8, 9, 2]]:
        book.active.append(row)
    for row in [["id", "age"], [7, 30], [8, 40], [9, 50]]:
        people.append(row)
    book.save("study.xlsx")
    network = pf.read_network("study.xlsx", sheet="ties", nodes="study.xlsx", nodes_sheet="people")
    assert ties_of(network) == {"7-8": 1.5, "8-9": 2}
    assert network.attributes["age"].tolist() == [30, 40, 50]
    shown = cli("data", "--network", "study.xlsx", "--network-sheet", "ties", "--directed").output
    assert "3 people, 2 arcs" in shown


def test_a_matrix_frame_keeps_its_row_labels():
    frame = nx.to_pandas_adjacency(nx.DiGraph([("a", "b"), ("b", "c"), ("a", "d")]))
    assert ties_of(pf.read_network(frame.iloc[::-1])) == {"a>b": 1, "b>c": 1, "a>d": 1}


def test_a_frame_has_a_header_just_if_its_columns_have_names():
    pairs = [["Ida", "Jon"], ["Jon", "Kim"], ["Kim", "Lea"]]
    assert ties_of(pf.read_network(pd.DataFrame(pairs))) == NAMES
    assert ties_of(pf.read_network(pd.DataFrame(pairs, columns=["Giver", "Taker"]))) == NAMES


def test_options_that_do_not_apply_are_named(write):
    with pytest.warns(pf.PeerfieldWarning, match="ends is not used"):
        pf.read_network(nx.path_graph(3), ends="a,b")
    with pytest.warns(pf.PeerfieldWarning, match="sheet is not used"):
        pf.read_network(write("ties.txt", "1 2\n"), sheet="ties")


def test_people_with_no_header_all_stay(write):
    people = write("people.txt", "5\tA\tF\n7\tA\tM\n8\tB\tM\n9\tB\tF\n")
    network = pf.read_network(write("ties.txt", "7 8\n8 9\n"), nodes=people)
    assert list(network.labels) == ["7", "8", "9", "5"]
    assert network.attributes["column3_F"].tolist() == [0, 0, 1, 1]


def test_a_row_of_people_that_begins_with_a_hash_is_kept_or_named(write):
    people = write("people.csv", "id,age\nIda,30\n#tag,1\n")
    network = pf.read_network(write("ties.csv", "from,to\nIda,#tag\n"), nodes=people)
    assert network.attributes["age"].tolist() == [30, 1]
    assert "line 3: skipped as a comment" in " ".join(pf.read_network(nodes=people).notes)


def test_an_index_is_not_taken_for_the_people(write):
    ties = write("ties.csv", "1,2\n2,3\n")
    rows = "\n1,3,30\n2,2,20\n3,1,10\n"
    network = pf.read_network(ties, nodes=write("people.csv", ",student_id,age" + rows))
    assert network.attributes["age"].tolist() == [10, 20, 30]
    with pytest.raises(pf.PeerfieldError, match="could name the people"):
        pf.read_network(ties, nodes=write("people.csv", ",number,age" + rows))


@pytest.mark.parametrize("suffix", ["gml", "graphml"])
def test_igraphs_vertices_go_by_their_names(suffix, write):
    texts = {
        "gml": 'graph [ node [ id 0 name "1" ] node [ id 1 name "0" ] edge [ source 0 target 1 ] ]',
        "graphml": '<graphml><key id="k" for="node" attr.name="name"/>'
        '<graph edgedefault="undirected">'
        '<node id="n0"><data key="k">1</data></node><node id="n1"><data key="k">0</data></node>'
        '<edge source="n0" target="n1"/></graph></graphml>',
    }
    path = write(f"ties.{suffix}", texts[suffix])
    network = pf.read_network(path, nodes={"name": [0, 1], "age": [10, 11]})
    assert network.attributes["age"].tolist() == [11, 10]


def test_a_table_of_people_joins_what_a_graph_knows():
    graph = nx.path_graph(["Ida", "Jon", "Kim"])
    nx.set_node_attributes(graph, {"Ida": 30, "Jon": 40, "Kim": 50}, "age")
    nx.set_node_attributes(graph, 1, "income")
    table = pd.DataFrame(
        {"id": [1, 2, 3, 4], "name": ["KIM", "Jon.", "Ida", "Lea"], "income": range(4)}
    )
    network = pf.read_network(graph, nodes=table)
    assert list(network.labels) == ["Ida", "Jon", "Kim", "Lea"]
    np.testing.assert_array_equal(network.attributes["age"], [30, 40, 50, np.nan])
    assert network.attributes["income"].tolist() == [2, 1, 0, 3]
    notes = " ".join(network.notes)
    assert "name as the people" in notes
    assert "its income replace" in notes
    assert "'KIM' for 'Kim'" in notes


def test_data_writes_a_table_as_csv(cli, write):
    table = write("wide.csv", "Year;β;=cmd\n2020;0,1;1\n2021;0,25;2\n")
    lines = cli("data", table, "--csv").stdout.splitlines()
    assert lines == [
        "time,variable,value",
        "2020.0,β,0.1",
        "2020.0,'=cmd,1.0",
        "2021.0,β,0.25",
        "2021.0,'=cmd,2.0",
    ]
