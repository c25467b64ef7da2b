"""`[series]`: reading, changing and saving. All tables are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import peerfield as pf
from peerfield.cli.main import main
from peerfield.support import limits
from tests.helpers import model

FILE = """
end = 4
[states]
S = 1
A = 0
[parameters]
k = {{ value = 0.1, prior = "uniform(0, 1)" }}
[series]
price = {entry}
[[transitions]]
from = "S"
to = "A"
rate = "k * price"
[observables]
seen = "price"
"""
PRICES = "time,price,ads\n0,3,1\n2,5,1\n4,1,0\n"
STEPS = [3, 3, 5, 5, 1]


def write(folder, entry='{ file = "price.csv" }', table=PRICES):
    (folder / "price.csv").write_text(table)
    (folder / "model.toml").write_text(FILE.format(entry=entry))
    return folder / "model.toml"


def with_price(price, **keys):
    keys = {"series": {"price": price}, "observables": {"seen": "price"}, "end": 4, **keys}
    return model({"S": 1, "A": 0}, ("S", "A", "0.1 * price"), **keys)


def seen(definition, **options):
    return pytest.approx(list(pf.run(definition, **options)["seen"][0]))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("entry", "table", "expected"),
    [
        ('"price.csv"', PRICES, STEPS),
        ('{ file = "price.csv", between = "linear" }', PRICES, [3, 4, 5, 3, 1]),
        ('{ file = "price.csv", column = "ads" }', PRICES, [1, 1, 1, 1, 0]),
        ('{ file = "price.csv" }', "time;price\n4;1,0\n0;3,0\n1;\n2;5,0\n", STEPS),
        ('{ file = "price.csv", percent = true }', "time,value\n0,300\n2,500\n4,100\n", STEPS),
        (
            '{ file = "price.csv", where = { shop = "b" } }',
            "time,shop,price\n0,a,9\n0,b,3\n2,b,5\n4,a,9\n4,b,1\n",
            STEPS,
        ),
        ("{ times = [0, 2, 4], values = [3, 5, 1] }", "", STEPS),
    ],
)
def test_a_file_is_read_from_beside_the_model(tmp_path, entry, table, expected):
    assert expected == seen(write(tmp_path, entry, table))


def test_another_column_does_not_stand_in_silently_for_one_that_is_text(tmp_path):
    with pytest.warns(pf.PeerfieldWarning, match="price is taken to be ads"):
        pf.load(write(tmp_path, table="time,price,ads\n0,3 kg,1\n2,5 kg,2\n4,1 kg,0\n"))


def test_python_gives_values_frames_and_tables(tmp_path):
    frame = pd.DataFrame({"time": [0, 2, 4], "price": [3, 5, 1]})
    for given in [
        frame,
        frame.set_index("time")["price"],
        pd.Series(STEPS),
        pf.read_table(frame),
        {"table": frame.assign(other=1), "column": "price"},
        {"times": np.array([0, 2, 4]), "values": frame["price"]},
        write(tmp_path).with_name("price.csv"),
    ]:
        assert seen(with_price(given)) == STEPS


@pytest.mark.parametrize(
    ("entry", "table", "message"),
    [
        ('{ file = "none.csv" }', PRICES, "none.csv: no such file"),
        ('{ file = "price.csv", column = "cost" }', PRICES, "unknown series 'cost'"),
        ('{ file = "price.csv" }', "time,a,b\n0,1,2\n1,2,3\n", "Say which with `column`"),
        ('{ file = "price.csv", betwen = "step" }', PRICES, "Did you mean 'between'"),
        ('{ file = "price.csv", between = "cubic" }', PRICES, "'step' or 'linear'"),
        ('{ file = "price.csv" }', "date,price\n01/02/2021,1\n01/03/2021,2\n", 'dates = "dmy"'),
        ('{ file = "price.csv", times = [0], values = [1] }', PRICES, "just one of these"),
        ('{ table = "price.csv" }', PRICES, "just one of these"),
        ("{ file = 3 }", PRICES, "the name of a `file`"),
        ("3", PRICES, "A number goes under"),
        ("{ times = [0, 1], values = [1] }", "", "2 times and 1 values"),
        ("{ times = [1, 0], values = [1, 2] }", "", "0 follows 1"),
        ("{ times = [0, 1], values = [1, inf] }", "", "must be finite"),
        ("{ times = [0, 1], values = [1, nan] }", "", "not nan"),
        ("{ times = [], values = [] }", "", "cannot be empty"),
    ],
)
def test_a_mistake_names_its_line(tmp_path, entry, table, message):
    with pytest.raises(pf.PeerfieldError, match=f"line 9: series.price.*{message}"):
        pf.load(write(tmp_path, entry, table))


def test_it_stands_only_where_t_may():
    price = {"times": [0, 4], "values": [1, 2]}
    with pytest.raises(pf.PeerfieldError, match=r"states\.S: the series price cannot be used"):
        with_price(price).with_values(S="price")
    with pytest.raises(pf.PeerfieldError, match=r"already used under \[series\]"):
        with_price(price, parameters={"price": 1})
    with pytest.raises(pf.PeerfieldError, match="price is a series"):
        pf.run(with_price(price), parameters={"price": 3})
    with pytest.warns(pf.PeerfieldWarning, match="Nothing in the model uses the series price"):
        pf.run(model({"S": 1}, series={"price": price}, end=4))


def test_the_longest_series_can_be_saved_and_a_longer_one_is_refused(tmp_path):
    count = limits.SERIES_VALUES
    dates = pd.date_range("2020-01-01 00:00:01", periods=count, freq="1001ms")
    values = -1e-100 * np.random.default_rng(0).random(count)
    longest = with_price(
        {"times": [d.isoformat() for d in dates], "values": values}, time_unit="day"
    )
    assert len(longest.to_toml()) < limits.MODEL_FILE_BYTES
    with pytest.raises(pf.PeerfieldError, match="the limit is 15,000"):
        with_price({"times": range(count + 1), "values": np.ones(count + 1)})


def test_its_ends_are_held_with_a_warning():
    short = with_price({"times": [1, 3], "values": [2, 4], "between": "linear"})
    with pytest.warns(pf.PeerfieldWarning) as caught:
        result = pf.run(short)
    assert list(result["seen"][0]) == pytest.approx([2, 2, 3, 4, 4])
    for said in ([str(warning.message) for warning in caught], result.notes):
        assert any("begins at 1, and its first value, 2, is held" in text for text in said)
        assert any("ends at 3, and its last value, 4, is held" in text for text in said)


@pytest.mark.parametrize(
    "use",
    [
        lambda m: pf.level(m, "agents", agents=10).advance(4),
        lambda m: pf.ContagionModel(m, agents=10).advance(4),
        lambda m: pf.equilibria(m, at=4),
        lambda m: pf.run(pf.Collaboration({"a": pf.level(m, "ode")}, [], every=1), until=4),
        lambda m: pf.PolicyEnv(m, "ode"),
    ],
)
def test_nothing_passes_its_end_in_silence(use):
    levers = {"push": {"from": "S", "to": "A", "cost": 1}}
    keys = {"levers": levers, "policy": {"objective": "share(A)", "income": 1}}
    with pytest.warns(pf.PeerfieldWarning, match="price ends at 3"):
        use(with_price({"times": [0, 3], "values": [2, 4]}, **keys))


@pytest.mark.parametrize(
    ("value", "expected"),
    [("3", [3] * 5), ("2 * price", [6, 6, 10, 10, 2]), ("t", range(5)), ("other.csv", [7] * 5)],
)
def test_set_replaces_or_scales_it(tmp_path, monkeypatch, value, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.csv").write_text("time,price\n0,7\n4,7\n")
    line = ["run", str(write(tmp_path)), "--set", f"price={value}", "--out", "out"]
    outcome = CliRunner().invoke(main, line)
    assert outcome.exit_code == 0, outcome.output
    assert list(pf.load_results("out").results["ode"]["seen"][0]) == pytest.approx(list(expected))


def test_what_is_saved_needs_no_file(tmp_path):
    own = pf.load(write(tmp_path))
    assert "price = a series of 3 value(s) from 0 to 4, in steps" in own.equations()
    own.save(tmp_path / "saved.toml")
    pf.save(pf.run(own), tmp_path / "out")
    (tmp_path / "price.csv").unlink()
    assert pf.load(tmp_path / "saved.toml") == own
    stored = pf.load_results(tmp_path / "out")
    assert seen(stored.model) == STEPS
    assert str(tmp_path) not in own.to_toml() + json.dumps(stored.record)


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
def test_a_changed_series_resumes_no_checkpoint(tmp_path):
    data = {"time": [1, 2, 3, 4], "A": [0.25, 0.46, 0.66, 0.8]}
    options = {"checkpoint": tmp_path / "fit", "method": "bootstrap", "samples": 40, "workers": 1}
    pf.fit(write(tmp_path), data, **options)
    pf.fit(write(tmp_path), data, resume=True, **options)
    with pytest.raises(pf.PeerfieldError, match="the model changed"):
        pf.fit(write(tmp_path, table=PRICES.replace("5", "6")), data, resume=True, **options)


def test_new_values_warn_of_the_reading_keys_that_they_lose(write):
    path = write("price.csv", "time,price\n0,20\n5,30\n")
    definition = pf.Model(
        states={"A": 1, "B": 0},
        transitions=[pf.Transition("A", "B", "price")],
        series={"price": {"file": path, "percent": True}},
    )
    with pytest.warns(pf.PeerfieldWarning, match="was read with percent"):
        definition.with_values(price=path)


def test_years_are_not_lined_up_as_months():
    monthly = pf.load("bass").replace(time_unit="month")
    with pytest.raises(pf.PeerfieldError, match="as dates, such as 2005-01-01"):
        pf.fit(monthly, {"year": [2005, 2006, 2007], "adopted": [0.1, 0.2, 0.3]})
