"""Many series, each fitted on its own. All data here are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import peerfield as pf
from peerfield.cli.main import main
from peerfield.uq.groups.likelihood import Block, _sharing
from peerfield.uq.groups.remarks import condensed
from tests.straight_line import formula

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

LINE = formula("a + b * t", a="uniform(-10, 10)", b="uniform(-5, 5)")


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        f"{label},{first + t},{2 + slope * t + rng.normal(0, 0.1):.3f}"
        for label, first, slope in [("007", 2001, 0.5), ("NA", 2004, -0.2)]
        for t in range(6)
    ]
    path = tmp_path / "synthetic.csv"
    path.write_text("\n".join(["geo,year,y", *rows, "bad,2001,oops", "short,2001,1"]) + "\n")
    return path


@pytest.mark.quick
def test_each_is_the_lone_fit_and_bad_ones_are_reported(table, tmp_path, monkeypatch):
    with pytest.warns(pf.PeerfieldWarning, match="2 of 4 series could not be fitted"):
        found = pf.fit(LINE, table, by="geo", seed=3, checkpoint=tmp_path)
    assert list(found) == ["007", "NA"]
    assert found.failures["geo"].tolist() == ["bad", "short"]
    monkeypatch.setattr("peerfield.uq.groups.separate._as_state", None)  # Nothing is fitted anew.
    resumed = pf.fit(LINE, table, by="geo", seed=3, checkpoint=tmp_path, resume=True)
    for label in found:
        alone = pf.fit(LINE, table, where={"geo": label}, seed=3)
        for fit in (found[label], resumed[label]):
            pd.testing.assert_frame_equal(fit.parameters, alone.parameters, check_exact=True)
            pd.testing.assert_frame_equal(fit.draws, alone.draws, check_exact=True)
            assert (fit.statistics, fit.notes) == (alone.statistics, alone.notes)
    assert "bad" not in found
    with pytest.raises(pf.PeerfieldError, match="oops"):
        found["bad"]
    with pytest.raises(pf.PeerfieldError, match="Take the fit of one"):
        pf.sensitivity(found, "y")


def test_the_command_saves_a_folder_that_repeats(table, tmp_path):
    LINE.save(tmp_path / "line.toml")
    out = tmp_path / "out"
    words = ["fit", tmp_path / "line.toml", table, "--by", "geo", "--hold-out", "2", "--out", out]
    assert CliRunner().invoke(main, list(map(str, words))).exit_code == 0
    saved = pf.load_results(out)
    assert all(rows.columns[0] == "geo" for rows in saved.tables.values())
    for name in ("parameters", "forecast", "forecast_with_noise", "data", "backtest"):
        assert saved.tables[name]["geo"].unique().tolist() == ["007", "NA"]
    assert not any(str(tmp_path).encode() in file.read_bytes() for file in out.iterdir())
    with warnings.catch_warnings(record=True, action="always") as caught:
        again = saved.repeat()
    assert not any("differ" in str(warning.message) for warning in caught)
    pd.testing.assert_frame_equal(again.parameters, saved.tables["parameters"])
    assert again.failures.equals(saved.tables["failures"])


@pytest.mark.parametrize(("rate", "blocks"), [("q", 1), ("q * (t > 2005)", 2)])
def test_series_with_other_starts_share_a_run_only_if_time_does_not_matter(rate, blocks):
    model = pf.Model(
        states={"S": 1, "A": 0},
        parameters={"q": pf.Parameter(prior="uniform(0, 1)")},
        transitions=[pf.Transition("S", "A", rate)],
    )
    data = {
        "geo": list("aaabbb"),
        "year": [2004, 2006, 2008, 2005, 2006, 2009],
        "A": [0, 0.2, 0.5] * 2,
    }
    problems = [fit.problem for fit in pf.fit(model, data, by="geo", noise=0.1).values()]
    assert len(_sharing(problems)) == blocks
    for members in _sharing(problems):
        own = [problems[at] for at in members]
        found = Block(own).evaluate(np.full((1, len(own), 1), 0.3), np.zeros((1, len(own)), int))
        for problem, value in zip(own, found.log_likelihoods[0], strict=True):
            alone = problem.likelihood.log_density(problem.predict(np.array([[0.3]])), np.empty(0))
            assert value == pytest.approx(alone[0], rel=1e-6)


def test_remarks_of_one_kind_take_one_line():
    remarks = {f"s{at}": ["Said of all.", f"The estimate is {at / 7} here."] for at in range(200)}
    lines = condensed(remarks, 200)
    assert lines[0] == "Said of all."
    assert len(lines) == 2 and lines[1].endswith("and 193 more.")
