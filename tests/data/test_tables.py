"""Tables in every shape, and the option that settles each ambiguous one."""

import datetime
import gzip
import io

import openpyxl
import pandas as pd
import pytest

import peerfield as pf
from peerfield.data.tables.observations import match
from peerfield.data.tables.timing import line_up
from tests.helpers import model

pytestmark = pytest.mark.quick

CLEAN = "year,A,B\n2001,0.25,1200.5\n2002,,1300\n2004,0.125,1400\n"
ROWS = [
    [2001, "A", 0.25],
    [2001, "B", 1200.5],
    [2002, "B", 1300],
    [2004, "A", 0.125],
    [2004, "B", 1400],
]


def workbook(*sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for index, rows in enumerate(sheets):
        page = book.create_sheet(f"page{index}")
        for row in rows:
            page.append(row)
    book.save(stream)
    return stream.getvalue()


def rows_of(path, **options):
    return pf.read_table(path, **options).to_frame().to_numpy().tolist()


SHAPES = {
    "clean": CLEAN,
    "marked": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "spanish": "Encuesta, años "
    "2001-2004\n\nAÑO;A;B\n2004;0,125;1.400\n2002;..;1.300\n"
    "2001;0,25;1.200,5\n\nFuente: INE\n".encode("cp1252"),
    "thousands": 'Year,A,B\n2001,25%,"1,200.5"\n2002,n/a,"1,300"\n2004*,12.5 '
    '%,"1,400"\nTotal,,"3,900.5"\n',
    "long": "variable,time,value,flag\nA,2004,0.125,p\n"
    "B,2001,1200.5,\nA,2001,0.25,\nB,2002,1300,\nB,2004,1400,\n",
    "wide": "Source,Survey\n\nname,2001,2002,2003,2004\nA,0.25,,,0.125\nB,1200.5,1300,,1400\n1) "
    "provisional\n",
    "transposed": "year,2001,2002,2004\nA,0.25,-,0.125\nB,1200.5,1300,1400\n",
    "eurostat": "freq,item\\TIME_PERIOD\t2001 \t2002 \t2004 \nY,A\t0.25 b\t: c\t0.125 "
    "\nY,B\t1200.5 \t1300 "
    "ep\t1400 \n",
    "spaces": "year  A      B\n2001  0.25   1200.5\n2002  NA     1300\n2004  0.125  1400\n",
    "xlsx": workbook(
        [["Notes"]],
        [
            ["Title"],
            [],
            [None, "Year", "A", "B"],
            [None, 2001, 0.25, 1200.5],
            [None, 2002, None, 1300],
            [None, 2004, 0.125, 1400],
        ],
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_ordinary_file_reads_like_a_clean_one(write, shape):
    assert rows_of(write("table", SHAPES[shape])) == ROWS


def test_data_frames_and_dictionaries():
    frame = pd.read_csv(io.StringIO(CLEAN))
    assert (
        rows_of(frame) == rows_of(frame.set_index("year")) == rows_of(frame.to_dict("list")) == ROWS
    )


@pytest.mark.parametrize(
    ("first", "second", "times"),
    [
        ("2021T3", "2021-Q4", [2021.5, 2021.75]),
        ("2021M04", "2021-07", [2021.25, 2021.5]),
        ("Apr 2021", "julio 2021", [2021.25, 2021.5]),
        ("2021-04-01", "2021-07-01T00:00:00", [2021.25, 2021.5]),
        ("02/01/2021", "31/12/2021", [2021 + 1 / 365, 2021 + 364 / 365]),
        ("01/02/2021", "12/31/2021", [2021 + 1 / 365, 2021 + 364 / 365]),
        ("0.5", "1500", [0.5, 1500]),
    ],
)
def test_times(write, first, second, times):
    assert [
        row[0] for row in rows_of(write("t.csv", f"time,x\n{second},2\n{first},1\n"))
    ] == pytest.approx(times)


def test_dates_in_a_workbook_and_in_separate_columns(write):
    dated = workbook(
        [["when", "x"], [datetime.date(2021, 4, 1), 1], [datetime.date(2021, 7, 1), 2]]
    )
    split = write("t.csv", "year,month,x\n2021,4,1\n2021,7,2\n")
    assert (
        rows_of(write("t.xlsx", dated)) == rows_of(split) == [[2021.25, "x", 1], [2021.5, "x", 2]]
    )


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            "date,x\n01/04/2021,1\n",
            "day or the month first.*--dates",
            {"dates": "dmy"},
            [2021.25, "x", 1],
        ),
        (
            'year,x\n2001,"1,234"\n',
            "line 2, column 'x': '1,234' is ambiguous.*--decimal",
            {"decimal": ","},
            [2001, "x", 1.234],
        ),
        ("year;x\n2001;1.234\n", "ambiguous", {"decimal": ","}, [2001, "x", 1234]),
        (
            "year,sex,age,x\n2001,f,old,1\n2001,m,old,2\n2001,f,young,3\n",
            "several series.*--where",
            {"where": {"Sex": "M"}},
            [2001, "x", 2],
        ),
        (
            "year,code,value\n2001,1,5\n2001,2,6\n",
            "lines 2 and 3: two values.*--where",
            {"where": {"code": 2}},
            [2001, "value", 6],
        ),
        ("round,x\n1,5\n", "no time column.*--time", {"time": "round"}, [1, "x", 5]),
        (
            "year,доля\n2001,5\n".encode("cp1251"),
            "line 1.*--encoding",
            {"encoding": "cp1251"},
            [2001, "доля", 5],
        ),
        (
            workbook(*[[["t", "x"], [1, n], [2, n]] for n in (5, 6)]),
            "--sheet",
            {"sheet": "page1"},
            [1, "x", 6],
        ),
    ],
    ids=range(8),
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    write, content, message, options, expected
):
    path = write("table.csv", content)
    with pytest.raises(pf.PeerfieldError, match=f"table.csv.*{message}"):
        pf.read_table(path)
    assert rows_of(path, **options)[0] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,x\n2001,0,25\n2002,0,5\n", "line 2: has 3 cells"),
        ("year,x\n2001,1\n20o2,2\n2003,3\n", "line 3: '20o2' is not a time"),
        ("year,x\n2001,1\n2002,<5\n", "line 3, column 'x': '<5' is not a number"),
        ("year;x\n2001;1,5\n2002;2.5\n", "line 3.*one mark throughout"),
        ("year,x\n2001,5%\n2002,6\n", "line 3.*no percent sign"),
        ("year,x,x\n2001,1,2\n", "two columns are named 'x'"),
        ('year,x\n2001,"1\n2002,2\n2003,3\n', "line 2: a quote is never closed"),
    ],
)
def test_a_broken_file_is_refused(write, content, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.read_table(write("t.csv", content))


def test_a_range_of_times(write):
    assert rows_of(write("t.csv", CLEAN), where={"year": "2002..2003"}) == [[2002, "B", 1300]]


def matched(definition, columns, percent=False, **options):
    definition, table = line_up(definition, pf.read_table(columns, percent=percent))
    return match(
        table,
        pf.simulator(definition).variables,
        definition,
        **options,
    )


def test_shares_percentages_and_counts_are_told_apart():
    shares, counts = model({"S": 0.9, "I": 0.1}), model({"S": 900, "I": 100})
    with pytest.raises(pf.PeerfieldError, match=r"reaches 30.*--percent"):
        matched(shares, {"t": [1, 2], "I": [20, 30]})
    assert matched(shares, {"t": [1, 2], "I": [20, 30]}, percent=True).values.ravel().tolist() == [
        0.2,
        0.3,
    ]
    assert matched(
        shares, {"t": [1, 2], "I": [20, 30]}, sample_size=200
    ).values.ravel().tolist() == [0.1, 0.15]
    assert matched(counts, {"t": [1, 2], "i": [20, 30]}).as_shares == (False,)
    assert matched(counts, {"t": [1, 2], "I": [0.2, 0.3]}).as_shares == (True,)


def test_dates_count_from_the_first_in_a_daily_model():
    data = matched(
        model({"I": 5}, time_unit="days"), {"date": ["2020-02-27", "2020-03-02"], "I": [5, 9]}
    )
    assert data.times.tolist() == [0, 4]


def test_event_times_become_an_adoption_curve():
    people = {"id": list("abcde"), "month": [1, 3, 3, 99, None]}
    assert pf.read_table(people, event_time="month", never=99).rows["value"].tolist() == [
        0.2,
        0.2,
        0.6,
    ]
