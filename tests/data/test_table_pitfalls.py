"""Synthetic tables that invite a wrong reading. A `|` separates lines."""

import pandas as pd
import pytest

import peerfield as pf

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("error::peerfield.PeerfieldWarning")]


@pytest.fixture
def read(write):
    return lambda text, **options: pf.read_table(
        write("t.csv", text.replace("|", "\n") + "\n"), **options
    )


@pytest.mark.parametrize(
    "text",
    [
        "time,variable,value|2,a,|2,n,1000|2,a,0.3|2,n,50",
        "time,a,n|2,,|2,,1000|2,0.3,50",
        "variable,2001,2002|a,,|n,1000,|a,0.3,|n,50,",
    ],
)
def test_a_missing_value_holds_the_place_of_its_survey(read, text):
    rows = read(text, keep_repeats=True).rows[["repeat", "variable", "value"]]
    assert sorted(rows.to_numpy().tolist()) == [[0, "n", 1000], [1, "a", 0.3], [1, "n", 50]]


def test_a_group_of_people_may_be_named_once(read):
    options = {"event_time": "toa", "where": {"village": "A"}}
    table = read("village,id,toa|A,1,2|,2,3|,3,|B,4,|,5,1", **options)
    assert table.rows["value"].tolist() == [1 / 3, 2 / 3]
    assert "repeats the one above" in " ".join(table.notes)
    with pytest.warns(pf.PeerfieldWarning, match="no village"):
        read("id,village,toa|1,A,2|2,,3|3,B,1", **options)


def test_a_lone_column_keeps_those_who_never_adopt(read):
    columns = {"toa": [2, None, 3, None]}
    tables = [pf.read_table(data, event_time="toa") for data in (columns, pd.DataFrame(columns))]
    tables += [read(text, event_time="toa") for text in ('toa|2|""|3|""', "toa|NA|2|3|NA")]
    assert [table.rows["value"].tolist() for table in tables] == [[0.25, 0.5]] * 4
    with pytest.raises(pf.PeerfieldError, match="line 3: is blank"):
        read("toa|2||3", event_time="toa")
    with pytest.warns(pf.PeerfieldWarning, match="after line 3"):
        read("toa|2|3|", event_time="toa")


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("year,a|2009/10,1|2010/11,2|2011/12,3", [2009, 2010, 2011]),
        ("land,1999-00,2000-01|A,1,2", [1999, 2000]),
        ("year,a|2019/2020,1|2020/2021,2", [2019, 2020]),
        ("month,a|2009-10,1", [2009.75]),
        ("month,a|201910,1|202001,2", [2019.75, 2020]),
        ("quarter,a|2019-4,1|2020-1,2", [2019.75, 2020]),
        ("month,a|Jan-20,1|Apr-20,2", [2020, 2020.25]),
        ("date,a|01jan2020,1|01apr2020,2", [2020, 2020.25]),
        ("Title|;;Insgesamt|;;Anzahl|2020;Januar;1|2020;April;2", [2020, 2020.25]),
        ("Title|;;Insgesamt|;;Anzahl|2020;1. Quartal;1|;2. Quartal;2", [2020, 2020.25]),
        ("Year,a,,Year,b|2018,1,,2018,5", [2018, 2018]),
        ("tag,year,a|#metoo,2018,1|other,2019,4|# old,2020,5", [2018, 2019]),
        ("tag,year,a|#metoo,2018,1|#metoo,2019,4", [2018, 2019]),
        ("tag,2018,2019|#metoo,1,|other,,2", [2018, 2019]),
    ],
)
def test_times(read, text, times):
    assert read(text).rows["time"].tolist() == times


@pytest.mark.parametrize(("header", "weeks"), [("year_week", None), ("time", "iso")])
def test_weeks_without_their_letter(read, header, weeks):
    text = f"{header},a|2020-01,1|2020-02,2|2020-14,3"
    table = read(text, weeks=weeks, where={"time": "2020-02.."})
    assert table.rows["date"].dt.strftime("%F").tolist() == ["2020-01-06", "2020-03-30"]


@pytest.mark.parametrize("text", ["time,a|201912,1|202001,2", "date,a|Jan-20,1|Jan-21,2"])
def test_doubtful_months_warn(read, text):
    with pytest.warns(pf.PeerfieldWarning, match="head the column 'month'"):
        read(text)


@pytest.mark.parametrize(
    ("text", "time", "message"),
    [
        ("Year,a,,Year,b|2018,1,,2010,5|2019,2,,2011,6", None, "columns 1 and 4.*side by side"),
        ("Year,a,,Date,b|2018,1,,2010-01-01,5", None, "side by side"),
        ("month,a|early,1|late,2", "month", "line 2: 'early' under 'month' is not a time"),
    ],
)
def test_refusals(read, text, time, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        read(text, time=time)
