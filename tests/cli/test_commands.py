"""What each command prints and writes."""

import importlib.util
import json

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from tests.helpers import margin


@pytest.mark.quick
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
    assert "https://" not in report
    assert "--overwrite" in cli("run", "sir", "--out", "out", code=2).stderr
    assert (tmp_path / "out/report.html").read_text() == report
    cli("run", "sir", "--out", "out", "--overwrite")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "run.json",
        "report.html",
        "trajectories.csv",
    }


@pytest.mark.quick
def test_models_lists_shows_and_exports(cli, tmp_path):
    assert all(name in cli("models").output for name in ("cocaine_therapy", "bass"))
    assert "dCr/dt = gamma * Co" in cli("models", "cocaine", "--out", "mine").output
    assert pf.load(tmp_path / "mine/cocaine.toml").data_file == tmp_path / "mine/cocaine.csv"


@pytest.mark.quick
def test_a_newcomers_first_commands(cli):
    cli("new", "shop")
    cli("new", "shop", code=2)
    truth = pf.run("shop.toml", parameters={"influence": 0.7})["adopted"][0]
    pd.DataFrame({"Year": range(2000, 2021), "Adopted": truth}).to_csv(
        "d.csv", sep=";", decimal=",", index=False
    )
    assert "2020" in cli("data", "d.csv").stdout
    cli("fit", "shop.toml", "d.csv", "--set", "quitting=0.03", "--out", "out")
    found = pf.load_results("out").tables["parameters"].set_index("parameter")["estimate"]
    assert found["influence"] == pytest.approx(0.7, rel=1e-4)


def test_the_analyse_command(cli):
    assert "R0 = 2 = beta/gamma" in cli("analyse", "sir", "--out", "out").output
    assert "equilibria of the shares" in cli("analyse", "cocaine").output
    assert "No R0" in cli("analyse", "bass").output


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
def test_the_fit_command_writes_the_contracts_files(cli, tmp_path):
    printed = cli(
        "fit", "cocaine", "--set", "sigma=0.05", "--hold-out", 2, "--until", 2020, "--out", "out"
    ).output
    parameters, forecast = (
        pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("parameters", "forecast")
    )
    assert list(parameters)[:4] == ["parameter", "estimate", "lower", "upper"]
    assert parameters["parameter"].tolist() == ["beta", "gamma", "noise_sd"]
    assert list(forecast)[:5] == ["time", "variable", "median", "lower", "upper"]
    assert forecast["time"].max() == 2020
    assert "straight line" in printed
    assert "Profile likelihoods" in (tmp_path / "out/report.html").read_text()


def test_the_sensitivity_command(cli, tmp_path):
    assert "rises with" in cli("sensitivity", "cocaine", "--output", "Cb", "--out", "out").output
    table = pd.read_csv(tmp_path / "out/sensitivity.csv")
    assert table["prcc"].gt(0.5).tolist() == [True] * 3


def test_the_commands(cli, tmp_path, monkeypatch):
    cli("train", "water_meters", "--method", "schedule", "--episodes", 1500, "--out", "policy")
    cli("evaluate", "policy", "--episodes", 200, "--seed", 1, "--out", "again")
    first, again = (
        pd.read_csv(tmp_path / name / "evaluation.csv").set_index("policy")
        for name in ("policy", "again")
    )
    assert list(again.index) == ["learned", "schedule", "constant", "random", "nothing", "rule"]
    # Each evaluation fits a rule of its own, so those two rows are not one policy.
    first, again = first.drop("rule"), again.drop("rule")
    assert (
        (first["mean"] - again["mean"]).abs() < margin(5) * np.hypot(first["se"], again["se"])
    ).all()
    assert (
        "buys nothing"
        in cli("evaluate", "policy", "--set", "yearly_budget=0", "--episodes", 10).output
    )
    assert (
        "Train one for this model" in cli("evaluate", "policy", "--model", "cocaine", code=2).stderr
    )
    assert "has no run.json" in cli("evaluate", "nowhere", code=2).stderr
    assert "needs [levers]" in cli("train", "sir", code=2).stderr
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert ".[rl]" in cli("train", "water_meters", "--method", "ppo", code=2).stderr


def test_the_command_line_shows_each_warning_once(cli):
    outcome = cli(
        "run", "sir", "--set", "force=0.3 * peers(I)", "--set", "beta=0.9", "--network", "er:4"
    )
    assert outcome.stderr.count("Warning: Nothing in the model uses beta") == 1
    assert outcome.stderr.count("approximates a network") == 1
