"""The result folder of every released command opens whole."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import peerfield as pf

from .cases import FOLDERS, HERE, STORED

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
WITH_TRAJECTORIES = [name for name in FOLDERS if name.startswith(("run", "compare"))]


def opened(name):
    return pf.load_results(STORED / "folders" / name)


@pytest.mark.quick
@pytest.mark.parametrize("name", FOLDERS)
def test_the_record_the_model_and_every_table_come_back(name):
    folder, saved = STORED / "folders" / name, opened(name)
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    assert {key: saved.record[key] for key in record} == record
    assert saved.model.states == tuple(record["model"]["states"])
    assert len(saved.model.transitions) == len(record["model"].get("transitions", ()))
    assert set(saved.tables) == {file.stem for file in folder.glob("*.csv")}
    for stem, table in saved.tables.items():
        written = pd.read_csv(folder / f"{stem}.csv")
        assert list(table.columns) == list(written.columns)
        for column in written.select_dtypes("number"):
            np.testing.assert_allclose(table[column], written[column], rtol=1e-12)


@pytest.mark.parametrize("name", WITH_TRAJECTORIES)
def test_trajectories_come_back_as_results_with_their_shares(name):
    frames = [result.to_frame() for result in opened(name).results.values()]
    written = pd.read_csv(STORED / "folders" / name / "trajectories.csv")
    pd.testing.assert_frame_equal(
        pd.concat(frames, ignore_index=True), written, check_dtype=False, rtol=1e-9
    )


@pytest.mark.parametrize("name", ["run_ode", "run_strata", "run_pair", "run_degree"])
def test_a_folder_is_enough_to_repeat_a_run_of_equations(name):
    saved = opened(name)
    ((level, then),) = saved.results.items()
    now = pf.run(
        saved.model, level, agents=then.options["agents"], network=saved.network, times=then.times
    )
    assert set(then.variables) >= set(saved.model.states)
    for variable in then.variables:
        np.testing.assert_allclose(now[variable], then[variable], rtol=1e-6, atol=1e-8)


def test_a_stored_network_keeps_its_ties_and_people():
    inputs, saved = HERE / "inputs", opened("run_file_network")
    read = pf.read_network(
        inputs / "ties.csv",
        directed=True,
        nodes=inputs / "people.csv",
        groups=inputs / "groups.csv",
    )
    assert saved.network.directed
    np.testing.assert_equal(saved.network.arrays(), read.arrays())
    again = pf.run(saved.model, "agents", network=saved.network)
    assert again["I"][0, 0] == pytest.approx(4 / 20)


def test_a_zoom_keeps_its_switches():
    written = pd.read_csv(STORED / "folders" / "run_zoom" / "switches.csv")
    assert len(written)
    pd.testing.assert_frame_equal(opened("run_zoom").results["zoom"].switches, written)


def test_a_fit_folder_gives_its_draws_to_an_environment(copy, cli):
    cli("evaluate", "stored/folders/train_schedule", "--draws", "stored/folders/fit",
        "--episodes", 4, "--workers", 1, "--out", "again")  # fmt: skip
    then, now = (
        saved.tables["evaluation"].set_index("policy")["mean"]
        for saved in (opened("evaluate"), pf.load_results("again"))
    )
    assert now["nothing"] == pytest.approx(then["nothing"], rel=1e-6)


def test_no_stored_file_names_the_machine_that_wrote_it():
    texts = [file for file in STORED.rglob("*") if file.suffix in (".json", ".toml", ".csv")]
    assert len(texts) > len(FOLDERS)
    assert [f.name for f in texts if re.search(rb'"/\w+/', f.read_bytes())] == []
