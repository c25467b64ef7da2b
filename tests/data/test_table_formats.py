"""Synthetic tables written by pandas, openpyxl and pyreadstat, whole and damaged."""

import io
import random
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import peerfield as pf
from peerfield.support import limits


def write_spss(frame, path, **options):
    pytest.importorskip("pyreadstat").write_sav(frame, str(path), **options)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path),
    "csv.gz": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index=False),
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t", encoding="utf-16", index=False),
    "xlsx": lambda frame, path: frame.set_index(["land", "time"]).to_excel(path),
    "across.xlsx": lambda frame, path: (
        frame.pivot(index="land", columns="time")
        .swaplevel(axis=1)
        .sort_index(axis=1)
        .to_excel(path)
    ),
    "across.csv": lambda frame, path: frame.pivot(index="land", columns="time").to_csv(path),
    "114.dta": lambda frame, path: frame.to_stata(path, version=114, write_index=False),
    "118.dta": lambda frame, path: frame.astype({"land": "category"}).to_stata(
        path, version=118, write_index=False
    ),
    "sav": write_spss,
}


def random_table(rng):
    count = rng.integers(3, 8)
    steps = np.sort(rng.choice(40, count, replace=False))
    times = 1980 + steps
    if rng.random() < 0.5:
        times = pd.to_datetime([f"{year}-01-01" for year in times])
    index = pd.MultiIndex.from_product([["Perú", "Chad"], times], names=["land", "time"])
    values = (rng.normal(size=(2 * count, 2)) * 10.0 ** rng.integers(-2, 3)).round(5)
    values[rng.integers(count), 1] = np.nan
    expected = {
        (1980 + step, name): value
        for step, row in zip(steps, values[:count], strict=True)
        for name, value in zip("ab", row, strict=True)
        if not np.isnan(value)
    }
    return pd.DataFrame(values, index, ["a", "b"]).reset_index(), expected


@pytest.mark.parametrize("suffix", WRITERS)
def test_random_tables_read_back_the_same(suffix, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(6):
        frame, expected = random_table(rng)
        WRITERS[suffix](frame, tmp_path / f"t.{suffix}")
        for source in (tmp_path / f"t.{suffix}", frame):
            rows = pf.read_table(source, where={"land": "Perú"}).to_frame().to_numpy()
            assert {(time, name): value for time, name, value in rows} == expected


def book_of(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def values_of(book, tmp_path, **options):
    book.save(tmp_path / "t.xlsx")
    return pf.read_table(tmp_path / "t.xlsx", **options).rows["value"].tolist()


@pytest.mark.parametrize("percent", [False, True])
@pytest.mark.parametrize(("stored", "shown"), [(0.031, "0.0%"), (3.1, '0.0"%"')])
def test_a_percentage_is_divided_once(tmp_path, percent, stored, shown):
    book = book_of([["year", "x"], [2001, stored]])
    book.active["B2"].number_format = shown
    assert values_of(book, tmp_path, percent=percent) == [0.031]


def test_a_formula_that_was_never_run_is_refused(tmp_path):
    with pytest.raises(pf.PeerfieldError, match=r"cell B3.*no stored value"):
        values_of(book_of([["year", "x"], [2001, 1], [2002, "=B2*2"]]), tmp_path)


def test_a_merged_value_counts_once(tmp_path):
    book = book_of([["year", "x"], [2001, 1], [2002, None], [2003, 3]])
    book.active.merge_cells("B2:B3")
    assert values_of(book, tmp_path) == [1, 3]


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    book = book_of([["year", "x"], [2001, 1], [2002, 2]])
    hidden = book.create_sheet("old")
    hidden.sheet_state = "hidden"
    for row in [["id", "toa"], [1, 1], [2, 2]]:
        hidden.append(row)
    assert values_of(book, tmp_path) == [1, 2]
    assert values_of(book, tmp_path, sheet="old", event_time="toa") == [0.5, 1]


def test_a_lone_labelled_code_stays_a_number(tmp_path):
    people = pd.DataFrame({"id": [1, 2], "toa": [3, 99]})
    people.to_stata(tmp_path / "t.dta", write_index=False, value_labels={"toa": {99: "never"}})
    table = pf.read_table(tmp_path / "t.dta", event_time="toa", never=99)
    assert table.rows["value"].tolist() == [0.5]


def test_spss_without_its_library_says_what_to_install(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(pf.PeerfieldError, match=r"peerfield\[spss\]"):
        pf.read_table(write("t.sav", b"$FL2@(#) SPSS DATA FILE"))


@pytest.mark.parametrize("suffix", ["xlsx", "114.dta", "118.dta", "sav"])
def test_the_limit_on_cells_holds(suffix, tmp_path, monkeypatch):
    WRITERS[suffix](random_table(np.random.default_rng(0))[0], tmp_path / f"t.{suffix}")
    monkeypatch.setattr(limits, "TABLE_CELLS", 20)
    with pytest.raises(pf.PeerfieldError, match="more than 20 cells"):
        pf.read_table(tmp_path / f"t.{suffix}")


PIECES = [*(bytes([byte]) for byte in b'\0\1\x7f\xff\n,;<[-:"9A'), b"", b"999999", b"2001W53"]


def damaged(content, rng):
    if content.startswith(b"PK"):  # Damage to the archive itself would only fail its checksum.
        stream = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w") as new:
            for name in old.namelist():
                part = old.read(name)
                new.writestr(name, damaged(part, rng) if "sheet1" in name else part)
        return stream.getvalue()
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content))
        piece = rng.choice(PIECES)
        content = content[:at] + piece + content[at + (len(piece) or 1) :]
    return content


TEXTS = {
    "ons": "Title,A\nCDID,B\n2001,<1\n2002,2 [1-3]\n2002 Q1,3\n",
    "headers": ",F,,M\nland,,,\n,a,b,a\n2001-01-01/2001-01-07,1,2,3\n",
    "weeks": "land,year,week,x\nA,2014,52,1\n,,53,2\na.,2015,1,3\n",
    "clock": "time,x\n2001-01-01T01:00:30+01:00,1\n2001-01-01T03:00:00+02:00,2\n",
}


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("kind", ["xlsx", "across.csv", "114.dta", "118.dta", "sav", *TEXTS])
def test_damaged_tables_give_only_our_own_error(kind, tmp_path, tries=40):
    path = tmp_path / f"t.{kind}"
    if kind in TEXTS:
        path.write_text(TEXTS[kind])
    else:
        WRITERS[kind](random_table(np.random.default_rng(0))[0][:4], path)
    content = path.read_bytes()
    rng = random.Random(0)
    refused = 0
    for _ in range(tries):
        path.write_bytes(damaged(content, rng))
        try:
            assert np.isfinite(pf.read_table(path).rows[["time", "value"]]).all(axis=None)
        except pf.PeerfieldError:
            refused += 1
    assert refused
