"""Reading each series of a table on its own. All tables here are synthetic."""

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from peerfield.data.tables.groups import read_groups

LABELS = ["NA", "007", "Côte d'Ivoire", "7"]
YEARS = [2001, 2002, 2003, 2004]
VALUES = np.random.default_rng(0).random((4, 4)).round(3)
PAIRS = list(zip(LABELS, VALUES, strict=True))


def _file(tmp_path, lines):
    path = tmp_path / "synthetic.csv"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def _joined(values, gap=","):
    return gap.join(map(str, values))


LAYOUTS = {
    "long": ["geo,year,share"]
    + [f"{geo},{year},{row[at]}" for at, year in enumerate(YEARS) for geo, row in PAIRS],
    "across": [f"geo,unit,{_joined(YEARS)}"] + [f"{geo},pc,{_joined(row)}" for geo, row in PAIRS],
    "eurostat": ["unit,geo\\TIME_PERIOD\t" + _joined(YEARS, "\t")]
    + [f"PC,{geo}\t" + _joined(row, " e\t") for geo, row in PAIRS],
}


@pytest.mark.quick
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_group_is_as_where_picks_it(tmp_path, layout):
    path = _file(tmp_path, LAYOUTS[layout])
    groups = read_groups(path, "geo", where={"time": "2002.."})
    assert list(groups) == LABELS
    for label, values in PAIRS:
        alone = pf.read_table(path, where={"geo": label, "time": "2002.."})
        assert groups[label].rows["value"].tolist() == values[1:].tolist()
        pd.testing.assert_frame_equal(groups[label].rows, alone.rows)
        assert (groups[label].aliases, groups[label].notes) == (alone.aliases, alone.notes)


def test_a_column_for_each_series():
    frame = pd.DataFrame({"year": YEARS, "Spain": VALUES[0], "Peru": VALUES[1]})
    groups = read_groups(frame, "series")
    assert list(groups) == ["Spain", "Peru"]
    assert groups["Peru"].rows["value"].tolist() == VALUES[1].tolist()
    with pytest.raises(pf.PeerfieldError, match="--by series"):
        read_groups(frame, "country")
    with pytest.raises(pf.PeerfieldError, match="holds the times"):
        read_groups(frame, "year")
    with pytest.raises(pf.PeerfieldError, match="holds no labels"):
        read_groups(frame.assign(country=""), "country")


def test_bad_rows_spoil_only_their_own_series(tmp_path):
    rows = ["a,2001,0.1", "a,2002,0.2", "b,2001,oops", "c,2001,", "d,2oo1,0.3", "d,2002,0.4"]
    rows += ["e,2001,0.1", "e,2001,0.2", "f,2001,0,5", "g,2001,0.5"]
    groups = read_groups(_file(tmp_path, ["geo,year,share", *rows]), "geo")
    assert list(groups) == list("abcdefg")
    problems = {"b": "oops", "c": "no values", "d": "2oo1", "e": "two values", "f": "4 cells"}
    for label, found in groups.items():
        assert problems[label] in str(found) if label in problems else len(found.rows)


def test_an_empty_row_is_a_series_but_a_footnote_is_none(tmp_path):
    lines = ["geo,2001,2002,2003", "a,1,2,3", "b,,,", "c,4,5,6", "d,..,..,..", "Made up for a test"]
    groups = read_groups(_file(tmp_path, lines), "geo")
    assert list(groups) == list("abcd")
    assert "line 3: holds no values" in str(groups["b"])


def test_the_whole_file_shows_the_decimal_mark_and_the_order_of_dates(tmp_path):
    lines = ["geo;date;x", "a;01/02/2020;1,250", "a;01/03/2020;1,500", "b;13/02/2020;0,5"]
    rows = read_groups(_file(tmp_path, lines), "geo")["a"].rows
    assert rows["value"].tolist() == [1.25, 1.5]
    assert [date.month for date in rows["date"]] == [2, 3]


def test_event_times_by_village():
    people = {
        "id": range(7),
        "village": ["x", "y", "x", "y", "x", "z", "y"],
        "sex": ["f", "m", "m", "m", "f", "f", "m"],
        "adopted": [1, 2, 2, None, None, None, 3],
    }
    groups = read_groups(people, "village", event_time="adopted", where={"sex": ["f", "m"]})
    assert groups["x"].rows["value"].tolist() == [1 / 3, 2 / 3, 2 / 3]
    assert groups["y"].rows["time"].tolist() == [2, 3]
    assert groups["z"].rows["value"].tolist() == [0, 0, 0]
