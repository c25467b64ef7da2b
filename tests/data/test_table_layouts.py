"""Synthetic tables in the layouts of statistical offices, and what the reader says of them."""

import datetime

import pandas as pd
import pytest

import peerfield as pf

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("error::peerfield.PeerfieldWarning")]

ONS = "Title,Users\nCDID,AB12\nUnit,%\nRelease date,03-02-2012\nNotes,\n2010,4\n2011,6\n2010 Q3,5\n"
BY_SEX = [[2001, "F", 1], [2001, "M", 2], [2002, "F", 3], [2002, "M", 4]]
NESTED = [[2001, "F a", 1], [2001, "F b", 2], [2001, "M a", 3], [2001, "M b", 4]]
TWO_YEARS = [[2001, "x", 1], [2002, "x", 2]]
CASES = {
    "ons": (ONS, {}, [[2010, "Users", 4], [2011, "Users", 6]], "--where time=quarters"),
    "ons quarters": (ONS, {"where": {"time": "quarters"}}, [[2010.5, "Users", 5]], "unit as %"),
    "destatis": (
        "Tabelle 1\nLand;\n;x\n;Anzahl\n01.01.2001;1\n01.01.2002;2\n____\n",
        {},
        TWO_YEARS,
        "x as values",
    ),
    "intervals": ("year,x\n2001,1 [0.5-1.5]\n2002,2 (1 to 3)\n", {}, TWO_YEARS, "intervals"),
    "bounds": (
        "age,2001,2002\n<1,<1,<0.1\n",
        {"where": {"age": "<1"}},
        [[2001, "value", 0.5], [2002, "value", 0.05]],
        "half",
    ),
    "series under years": ("land,2001,,2002,\n,F,M,F,M\nA,1,2,3,4\n", {}, BY_SEX, "F, M as series"),
    "series over years": (",F,,M,\nland,2001,2002,2001,2002\nA,1,3,2,4\n", {}, BY_SEX, "F, M as"),
    "quarters under years": (
        ",2001,,2002\n,Q3,Q4,Q1\nx,1,2,3\n",
        {},
        [[2001.5, "x", 1], [2001.75, "x", 2], [2002, "x", 3]],
        "2001 Q3",
    ),
    "second header": ("year,F,,M,\n,a,b,a,b\n2001,1,2,3,4\n", {}, NESTED, "F a"),
    "first header": (",F,,M,\nyear,a,b,a,b\n2001,1,2,3,4\n", {}, NESTED, "M b"),
    "pandas header": (",F,F,M,M\n,a,b,a,b\nyear,,,,\n2001,1,2,3,4\n", {}, NESTED, "year as"),
    "labels once": ("sex,year,x\nF,2001,1\n,2002,3\nM,2001,2\n,2002,4\n", {}, BY_SEX, "above"),
    "years once": (
        "year,quarter,x\n2001,3,1\n,4,2\n",
        {},
        [[2001.5, "x", 1], [2001.75, "x", 2]],
        "above",
    ),
    "spellings": ("land,year,x\nPerú,2001,1\nPERU\u0301.,2002,2\n", {}, TWO_YEARS, "are one"),
    "two states": ("state,t,value\nS,1,5\ns,1,6\n", {}, [[1, "S", 5], [1, "s", 6]], "kept apart"),
    "errors": ("x,year\n1,2001\n2,2002\n#REF!,2003\n", {}, TWO_YEARS, "#REF!"),
    "unused": (",year,x,flag\n0,2001,1,p\n1,2002,2,\n", {}, TWO_YEARS, "not use column 1, flag"),
    "serials": ("date,x\n36892,1\n37257,2\n", {}, TWO_YEARS, "2001-01-01"),
    "people": (
        "id,town,toa\n1,A,2\n2,a,3\n3,A,\n4,A,2\n5,B,1\n",
        {"event_time": "toa", "where": {"town": "A"}},
        [[2, "adopted", 0.5], [3, "adopted", 0.75]],
        "3 of 4",
    ),
    "dated people": (
        "id,on\n1,01/07/2001\n2,01/04/2001\n3,0\n4,\n",
        {"event_time": "on", "dates": "dmy", "never": 0, "where": {"on": "2001-05.."}},
        [[2001.5, "adopted", 0.5]],
        "2 of 4",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_layout_gives_its_values_and_says_how(write, case):
    content, options, rows, note = CASES[case]
    table = pf.read_table(write("t.csv", content), **options)
    assert table.to_frame().to_numpy().tolist() == rows
    assert note in " ".join(table.notes)
    assert all(note.startswith("t.csv") for note in table.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,x\n2001,1\n2001Q2,2\n", "--where time=years or --where time=quarters"),
        ("land,2001,,2002,\nA,1,2,3,4\n", "column 3 holds numbers"),
        ("land,2001,2002\nA,<5,<5\nB,7,8\n", "'<5' is not a number"),
        ("t,x\n1,2\n1,3\n", "--keep-repeats"),
        ("year,week,x\n2013,53,1\n", "not in the calendar"),
    ],
)
def test_what_is_unclear_is_asked(write, content, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.read_table(write("t.csv", content))


@pytest.mark.parametrize(
    ("content", "options", "days"),
    [
        # The CDC's calendar has 2014's week 53 end on 3 January 2015.
        ("year,week,x\n2014,53,1\n2015,1,2\n", {}, ["2014-12-28", "2015-01-04"]),
        ("MMWR Year,MMWR Week,x\n2015,1,2\n", {}, ["2015-01-04"]),
        ("epiweek,x\n201501,2\n", {}, ["2015-01-04"]),
        ("year,week,x\n2015,1,2\n", {}, ["2014-12-29"]),
        (
            "year,week,x\n2015,1,2\n2015,2,3\n",
            {"weeks": "cdc", "where": {"time": "2015W02"}},
            ["2015-01-11"],
        ),
    ],
)
def test_weeks(write, content, options, days):
    table = pf.read_table(write("t.csv", content), **options)
    assert table.rows["date"].dt.strftime("%Y-%m-%d").tolist() == days


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,x\n1,2\n", {"sheet": "a"}, "--sheet"),
        ("t,x\n1,2\n", {"weeks": "cdc"}, "--weeks"),
        ("t,x\n1,2\n", {"dates": "dmy"}, "--dates"),
        ({"t": [1], "x": [2]}, {"encoding": "utf-8"}, "--encoding"),
        ({"t": [1], "x": [2]}, {"decimal": ","}, "--decimal"),
        ("id,toa\n1,2\n", {"event_time": "toa", "percent": True}, "--percent"),
        ("t,x\n44197,2\n", {}, "2021-01-01.*--dates excel"),
        ("year,week,x\n2015,52,1\n2016,1,2\n", {}, "--weeks cdc"),
    ],
)
def test_an_unused_option_or_a_doubt_warns(write, content, options, message):
    source = write("t.csv", content) if isinstance(content, str) else content
    with pytest.warns(pf.PeerfieldWarning, match=message):
        pf.read_table(source, **options)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020Q1", periods=3, freq="Q-MAR"),
        pd.period_range("2020-01-06", periods=3, freq="W"),
        pd.period_range("2020-01-06", periods=3, freq="D"),
        pd.date_range("2020", periods=3, freq="20s"),
        pd.date_range("2020-03-29 01:00", periods=3, freq="h", tz="Europe/Madrid"),
    ],
)
def test_a_frames_index_gives_pandas_own_instants(index):
    starts = index.start_time if isinstance(index, pd.PeriodIndex) else index
    dates = pf.read_table(pd.DataFrame({"x": [1, 2, 3]}, index)).rows["date"]
    assert dates[0] == starts[0].tz_localize(None)
    assert list(dates - dates[0]) == list(starts - starts[0])


def test_an_index_of_years_or_durations():
    assert pf.read_table(pd.Series([1, 2], [2001, 2002], name="x")).rows["time"].tolist() == [
        2001,
        2002,
    ]
    hours = [datetime.timedelta(hours=6), datetime.timedelta(hours=36)]
    assert pf.read_table({"time": hours, "x": [1, 2]}).rows["time"].tolist() == [0.25, 1.5]
