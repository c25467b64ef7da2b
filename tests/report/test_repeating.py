"""A result folder names no place on this machine, and is enough to get its numbers again."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from peerfield.report import page
from peerfield.report.contents import Contents
from peerfield.report.paths import without_folders

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

PRIVATE = "Ann's R&D inputs"
# All synthetic.
MODEL = """
time_unit = "week"
end = 4
[data]
file = "survey.csv"
[states]
S = 900
I = 100
[parameters]
beta = { value = 0.5, prior = "uniform(0, 2)" }
[[transitions]]
from = "S"
to = "I"
rate = "beta * peers(I)"
[[transitions]]
from = "I"
to = "S"
rate = 0.1
[levers.care]
from = "I"
to = "S"
cost = 1
[policy]
income = 20
objective = "share(S)"
"""
SURVEY = "date,ill,asked\n" + "".join(
    f"2021-03-{1 + 7 * week:02},{ill},200\n" for week, ill in enumerate([21, 30, 49, 64, 93])
)
TIES = "source,target,weight\np0,p0,1\n" + "".join(
    f"p{person},p{(person + step) % 30},{step / 7}\n" for person in range(30) for step in (1, 4)
)
PEOPLE = "id,state\n" + "".join(f"p{person},{'SSSI'[person % 4]}\n" for person in range(31))
ON_TIES = "--network @ties.csv --nodes @people.csv"
FIT = "fit @sis.toml --observe I=ill --sample-size asked"


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Drawing is most of the time of saving. The figures' words stand in for them."""

    def words(figure):
        return " ".join(
            text.get_text() for text in figure.findobj(lambda part: hasattr(part, "get_text"))
        )

    monkeypatch.setattr(page, "_data_url", words)


def repeated(folder):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*the numbers differ")
        return pf.load_results(folder).repeat()


@pytest.mark.parametrize(
    "commands",
    [
        f"run @sis.toml --level agents --replicates 3 --seed 5 {ON_TIES}",
        "compare @sis.toml --levels agents,ode --agents 50 --replicates 3 --observe I=asked",
        "analyse @sis.toml --network @ties.csv --infected I",
        f"sensitivity @sis.toml --output I --samples 8 --level agents --seed 2 {ON_TIES}",
        f"{FIT} --method max-likelihood --likelihood binomial --starts 2 --hold-out 1 --until 6",
        f"{FIT} @twice.csv --keep-repeats --starts 1",
        f"{FIT} --starts 1 --out @fit; train @sis.toml --method schedule --episodes 100 "
        f"--level ode --draws @fit --seed 3 {ON_TIES}",
        "train @sis.toml --method schedule --episodes 100 --level ode --out @policy; "
        "evaluate @policy --set beta=0.9 --episodes 4",
    ],
    ids=["run", "compare", "analyse", "sensitivity", "fit", "repeats", "train", "evaluate"],
)
def test_a_moved_folder_repeats_without_its_inputs(commands, cli, tmp_path):
    inputs = tmp_path / PRIVATE
    inputs.mkdir()
    files = {"sis.toml": MODEL, "survey.csv": SURVEY, "ties.csv": TIES, "people.csv": PEOPLE}
    files["twice.csv"] = SURVEY + "2021-03-15,80,350\n"
    for name, text in files.items():
        (inputs / name).write_text(text)
    for command in f"{commands} --out @out".split(";"):
        cli(*(inputs / word[1:] if word[0] == "@" else word for word in command.split()))
    moved = Path(shutil.move(inputs / "out", tmp_path / "elsewhere"))
    shutil.rmtree(inputs)

    for file in moved.iterdir():
        content = file.read_bytes()
        for encoding in ("utf-8", "utf-32-le"):  # numpy stores text in the latter.
            assert tmp_path.name.encode(encoding) not in content, file.name
            assert "D inputs".encode(encoding) not in content, file.name
    then = pf.load_results(moved)
    now = pf.load_results(pf.save(repeated(moved), "again"))
    assert now.record["options"] == then.record["options"]
    assert set(now.tables) == set(then.tables)
    for name, table in then.tables.items():
        pd.testing.assert_frame_equal(now.tables[name], table, check_exact=True, obj=name)


@pytest.mark.quick
@pytest.mark.parametrize(("network_seed", "stored"), [(1, False), (2, True)])
def test_a_generated_network_is_stored_unless_the_seed_remakes_it(network_seed, stored, tmp_path):
    network = pf.generate_network("er:4", 200, seed=network_seed)
    result = pf.run("sir", "agents", network=network, seed=1, times=[0, 2.5, 20])
    pf.save(result, tmp_path)
    assert (tmp_path / "network.npz").exists() == stored
    np.testing.assert_array_equal(repeated(tmp_path)["S"], result["S"])


def test_other_numbers_are_pointed_out_with_the_versions(tmp_path):
    pf.save(pf.run("sir", parameters={"beta": [0.3, 0.4]}), tmp_path)
    repeated(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    record["options"]["parameters"]["beta"][1] = 0.401
    record["versions"]["scipy"] = "0.1"
    (tmp_path / "run.json").write_text(json.dumps(record))
    with pytest.warns(pf.PeerfieldWarning, match=r"differ.*trajectories.csv.*: scipy 0\.1\.$"):
        pf.load_results(tmp_path).repeat()


def test_a_bundled_model_keeps_its_table_without_its_path(tmp_path):
    pf.save(pf.run("cocaine"), tmp_path)
    assert "library" not in (tmp_path / "run.json").read_text()
    assert pf.load_results(tmp_path).model == pf.load("cocaine")


def test_a_users_own_code_cannot_be_repeated(tmp_path):
    pf.save(pf.run(pf.FunctionSimulator(lambda _, times: {"y": times}, {}), until=2), tmp_path)
    with pytest.raises(pf.PeerfieldError, match="holds no code"):
        pf.load_results(tmp_path).repeat()


@pytest.mark.quick
@pytest.mark.parametrize(
    "folder", ["/", "/home/a b/", "/a, b (c)/", "C:\\Users\\Zoë\\", "d:/x/", "\\\\server\\share\\"]
)
def test_only_the_folders_of_paths_are_cut(folder):
    notes = [
        "@people.csv, line 3, column 'a/b': is empty.",
        "No rate uses the ties of @my ties.csv, or 1 / people or a/people.",
        "data/groups.csv: is as the user gave it.",
    ]
    given = [note.replace("@", folder) for note in notes]
    record = {"options": {"network": f"{folder}my ties.csv"}, "notes": given}
    record, _, shown = without_folders(Contents(record, {}, page.Page("", warnings=given)))
    assert record["options"] == {"network": "my ties.csv"}
    assert record["notes"] == shown.warnings == [note.replace("@", "") for note in notes]
