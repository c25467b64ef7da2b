import json

import numpy as np
import pandas as pd
import pytest
from helpers import contact_sir, model

import peerfield as pf


def test_a_mixed_crowd_makes_the_mean_field_adequate():
    comparison = pf.compare("cocaine")
    assert comparison.adequate("ode") is True
    assert "is adequate" in comparison.findings[0]
    gap = comparison.gaps.set_index("variable").loc["Co"]
    ode, agents = (r.share("Co")[:, r.times == gap["time"]] for r in comparison.results.values())
    assert gap["gap"] == pytest.approx(ode.mean() - agents.mean())
    assert gap["mc_error"] == pytest.approx(agents.std(ddof=1) / 10)
    drawn = comparison.plot().axes[1].lines[-1].get_ydata()
    assert list(drawn) == [0.034, 0.032, 0.031, 0.049, 0.059, 0.070, 0.080, 0.102]


def test_a_sparse_network_does_not():
    comparison = pf.compare(contact_sir(0.15), network="regular:5", agents=2000, replicates=20)
    assert comparison.adequate("ode") is False
    assert comparison.gaps["beyond_chance"].all()


def test_too_few_replicates_decide_nothing():
    assert pf.compare("cocaine", agents=500, replicates=3).adequate("ode") is None


def test_the_tidy_frame_and_the_band():
    counts = model(
        {"A": 30, "B": 10},
        ("A", "B", 0.1),
        observables={"both": "A + B", "part": "B / total", "clock": "t"},
    )
    result = pf.run(counts, "agents", replicates=50, until=2.5)
    frame = result.to_frame()
    assert list(frame) == ["level", "replicate", "time", "variable", "value", "share"]
    assert result.times.tolist() == [0, 1, 2, 2.5]
    first = frame.head(5).set_index("variable")
    assert first["value"].tolist() == [30, 10, 40, 0.25, 0]
    assert first["share"].tolist() == pytest.approx([0.75, 0.25, 1, 0.25, np.nan], nan_ok=True)
    assert (
        frame.query("replicate == 7 and variable == 'A'")["value"].tolist()
        == result["A"][7].tolist()
    )
    assert (
        result.band(0.5).query("variable == 'A'")["upper"].tolist()
        == np.quantile(result["A"], 0.75, axis=0).tolist()
    )


def test_a_saved_run_can_be_repeated_from_its_record(cli, tmp_path):
    cli(
        "run",
        "cocaine",
        "--level",
        "agents",
        "--agents",
        500,
        "--network",
        "ws:4:0.1",
        "--replicates",
        2,
        "--seed",
        7,
        "--set",
        "beta=0.15",
        "--out",
        "out",
    )
    record = json.loads((tmp_path / "out/run.json").read_text())
    options = {
        key: record["options"][key]
        for key in ("level", "agents", "network", "replicates", "until", "every")
    }
    again = pf.run(pf.Model(**record["model"]), seed=record["seed"], **options)
    assert record["format"] == 1
    assert record["model"]["parameters"]["beta"]["value"] == 0.15
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/trajectories.csv"), again.to_frame())


def test_results_are_never_overwritten_unasked(cli, tmp_path):
    assert "is adequate" in cli("compare", "cocaine", "--out", "out").output
    report = (tmp_path / "out/report.html").read_text()
    assert "data:image/png" in report
    assert "http://" not in report
    assert "--overwrite" in cli("run", "sir", "--out", "out", code=2).stderr
    assert (tmp_path / "out/report.html").read_text() == report
    cli("run", "sir", "--out", "out", "--overwrite")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "run.json",
        "report.html",
        "trajectories.csv",
    }


def test_users_text_stays_text(tmp_path):
    pf.save(pf.run(model({"A": 1}, name="<script>x</script>", time_unit="$\\nonsense$")), tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text()


def test_models_lists_shows_and_exports(cli, tmp_path):
    assert all(name in cli("models").output for name in ("cocaine_therapy", "bass"))
    assert "dCr/dt = gamma * Co" in cli("models", "cocaine", "--out", "mine").output
    assert pf.load(tmp_path / "mine/cocaine.toml").data_file == tmp_path / "mine/cocaine.csv"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run cocain", "Did you mean 'cocaine'"),
        ("run missing.toml", "missing.toml: no such file"),
        ("run sir --level agent", "Did you mean 'agents'"),
        ("run sir --set bta=1", "Did you mean 'beta'"),
        ("run sir --set beta", "NAME=VALUE"),
        ("run sir --set beta=nan", "not nan"),
        ("run sir --set gamma=-1", "I -> R, is negative at time 0"),
        ("run sir --every 0", "positive length"),
        ("run sir --every 1e-9", "over the limit"),
        ("run sir --until -5", "must end after"),
        ("run sir --seed -1", "the seed must be"),
        ("run sir --level agents --agents 0", "at least 1"),
        ("run sir --level agents --agents 99999999999", "over the limit"),
        ("run sir --level mesa --agents 2000000", "over the limit"),
        ("run sir --level agents --replicates 99999999", "over the limit"),
        ("run sir --network er:10 --agents 90000000", "over the limit"),
        ("run sir --network er", "as er:K"),
        ("run sir --network regular:3 --agents 11", "even number"),
        ("run sir --network ws:3:0.1", "K is even"),
        ("run sir --network regullar:4", "Did you mean 'regular:K'"),
        ("compare sir --levels ode", "two or more"),
        ("compare sir --replicates 1", "at least 2"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, arguments, message):
    assert message in cli(*arguments.split(), code=2).stderr
