"""Timed contacts from small synthetic tables: their spells, their clock and their storage."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import peerfield as pf
from peerfield.data.networks.contact_clock import cautions_from, cautions_of_run
from peerfield.simulation.setting import Setting
from tests.helpers import model

DATED = "source,target,start,end\na,b,2021-03-02,2021-03-02 12:00\nb,c,2021-04-02,2021-04-03\n"
CONTACT = st.tuples(*(st.integers(0, 2),) * 2, st.integers(0, 6), *(st.integers(1, 3),) * 2)


def spread(**keys):
    return model({"S": 0.9, "I": 0.1}, ("S", "I", "0.1 * contacts(I)"), **keys)


def spells(network):
    ties = network.to_networkx().edges(data="spells")
    return {"".join(sorted(u + v)): times for u, v, times in ties}


@pytest.mark.quick
@settings(max_examples=25)
@given(st.lists(CONTACT, max_size=8), st.booleans(), st.booleans())
def test_spells_never_overlap_and_weigh_what_the_rows_do(rows, directed, weighted):
    rows = [(0, 1, 0, 1, 1), *rows]
    frame = pd.DataFrame(rows, columns=["source", "target", "time", "duration", "weight"])
    read = pf.read_network(
        frame, timed=True, directed=directed, weight=None if weighted else "none"
    )
    expected = np.zeros((3, 3, 10))
    for u, v, time, duration, weight in rows:
        expected[u, v, time : time + duration] += weight * (u != v)
    found = np.zeros((2, 3, 3, 10))
    for u, v, begin, end, weight in zip(*read.timetable, strict=True):
        on = found[:, int(read.labels[u]), int(read.labels[v]), int(begin) : int(end)]
        on += [[weight], [1]]
    if not directed:
        expected = expected + expected.swapaxes(0, 1)
        found = found + found.swapaxes(1, 2)
    assert np.array_equal(found[0], expected if weighted else expected > 0)
    assert np.array_equal(found[1], expected > 0)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("20 a b\n40 b a\n100 a b\n", {}, [(20, 60, 1), (100, 120, 1)]),
        ("t,i,j,w\n0.1,a,b,2\n0.2,a,b,2\n0.3,a,b,2\n", {}, [(0.1, 0.4, 2)]),
        ("t,i,j\n0,a,b\n7,a,b\n", {"contact_length": 2}, [(0, 2, 1), (7, 9, 1)]),
        (
            "onset,terminus,tail,head,duration\n-Inf,3,a,b,9\n5,,a,b,9\n",
            {},
            [(-np.inf, 3, 1), (5, np.inf, 1)],
        ),
        ("source;target;time;duration;weight\na;b;1,5;2;3\n", {}, [(1.5, 3.5, 3)]),
        ("source,target,time,duration\na,b,1,5\na,b,2,5\n", {"weight": "duration"}, [(1, 3, 5)]),
        ("source,target,time,stay\na,b,1,5\n", {"contact_length": "stay"}, [(1, 6, 1)]),
        ("start,end,time,duration\na,b,1,5\n", {}, [(1, 6, 1)]),
        ("a b 1 4\na b 3 6\n", {"contact_time": "3,4"}, [(1, 6, 1)]),
        ("source,target,time (h),duration_min\na,b,1,2\n", {}, [(3600, 3720, 1)]),
    ],
)
def test_layouts(write, text, options, expected):
    read = pf.read_network(write("contacts.txt", text), timed=True, **options)
    np.testing.assert_allclose(spells(read)["ab"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,duration\na,b,3\n", "found no times"),
        ("t,i,j\n0,a,b\n5,a,b\n7,a,c\n", "Give --contact-length"),
        ("source,target,start,end\na,b,1,2\na,c,3,2\n", "line 3: the contact ends before"),
        ("source,target,start,end\na,b,1,1\n", "ends as it begins"),
        ("source,target,time\na,b,1\na,c,\n", "line 3: needs the time"),
        ("source,target,time\na,b,1\na,c,soon\n", "line 3: 'soon' is no time"),
        ("source,target,date,time\na,b,2021-03-01,10:00:00\n", "join them"),
        ("source,target,date,duration\na,b,2021-03-01,5\n", "--contact-unit minute"),
        ("a b 1600000000 1600000050\nb c 1600000020 1600000090\n", "--contact-time 3,4"),
    ],
)
def test_doubtful_tables_are_refused(write, text, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.read_network(write("contacts.txt", text), timed=True)


@pytest.mark.parametrize(
    ("text", "unit", "keys", "begins"),
    [
        (DATED, None, {"time_unit": "day", "start": 2}, [2, 33]),
        (DATED, None, {"time_unit": "month"}, [0, 1]),
        (
            DATED,
            None,
            {"time_unit": "week", "calendar": {"date": "2021-02-23", "time": 1}},
            [2, 2 + 31 / 7],
        ),
        (
            DATED,
            None,
            {"time_unit": "year", "start": 2021, "end": 2022},
            [2021 + 60 / 365, 2021 + 91 / 365],
        ),
        ("1600000000 a b\n1600003600 b c\n", None, {"time_unit": "hour"}, [0, 1]),
        ("t,i,j\n1800,a,b\n3600,b,c\n", "seconds", {"time_unit": "hour", "start": 1}, [1.5, 2]),
    ],
)
def test_times_are_put_on_the_models_clock(write, text, unit, keys, begins):
    read = pf.read_network(write("contacts.txt", text), timed=True, contact_unit=unit)
    placed = Setting.of(spread(**keys), None, read).network
    np.testing.assert_allclose(placed.timetable.begins, begins, rtol=1e-12)
    again = Setting.of(spread(**keys), None, placed).network
    np.testing.assert_equal(again.arrays(), placed.arrays())
    with pytest.raises(pf.PeerfieldError, match="time_unit"):
        Setting.of(spread(), None, read)


def test_a_run_outside_the_contacts_is_warned_of():
    table = {"source": ["a", "b"], "target": ["b", "c"], "start": [1, 3], "end": [2, 4]}
    read = pf.read_network(table, timed=True)
    assert not cautions_from(read, 1.5) + cautions_of_run(read, 4)
    assert "1 of 2 spells" in cautions_from(read, 2)[0]
    assert "beyond the last" in cautions_of_run(read, 5)[0]
    assert "ends before the first" in cautions_of_run(read, 1)[0]


def test_only_layers_with_times_are_timed_and_all_is_stored(write):
    home = write("home.csv", "source,target,duration\nc,d,3\n")
    read = pf.read_network({"home": home, "school": write("school.csv", DATED)}, timed=True)
    assert "The layer home has no times, and is always on." in read.notes
    assert set(read.layers["home"].weights) == {3}
    placed = Setting.of(spread(time_unit="day"), None, read).network
    assert spells(placed.layers["school"]) == {"ab": [(0, 0.5, 1)], "bc": [(31, 32, 1)]}
    arrays = dict(np.load(io.BytesIO(placed.to_bytes())))
    np.testing.assert_equal(pf.Network.from_arrays(arrays, "again").arrays(), placed.arrays())
    arrays["layer/school/spell/targets"][0] = 9
    with pytest.raises(pf.PeerfieldError, match="damaged"):
        pf.Network.from_arrays(arrays, "again")


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize(
    ("text", "unit", "times", "message"),
    [
        ("t,i,j\n0,a,b\n1,b,c\n", "year", [2010, 2011], "move the model's start from 0 to 2010"),
        (DATED, "day", ["2021-03-05", "2021-03-09"], 'calendar = { date = "2021-03-05"'),
    ],
)
def test_a_fit_never_leaves_the_contacts_on_another_clock(write, text, unit, times, message):
    read = pf.read_network(write("contacts.csv", text), timed=True)
    rate = {"b": {"value": 1, "prior": "uniform(0, 2)"}}
    definition = model(
        {"S": 0.7, "I": 0.3}, ("S", "I", "b * contacts(I)"), parameters=rate, time_unit=unit
    )
    data = {"time": times, "I": [0.3, 0.6]}
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.fit(definition, data, level="agents", network=read)
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.fit(pf.simulator(definition, "agents", network=read), data)
