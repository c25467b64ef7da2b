"""Writes stored/ and the synthetic tables of inputs/. Only the release e549c50 may run this:

    mkdir ../release && git archive e549c50 | tar -x -C ../release
    PYTHONPATH=../release python tests/released/write_stored.py

If a test of these files fails, mend the code. Writing them anew would hide the break from users
who have such files.
"""

import json
import os
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from cases import CHECKPOINTS, FOLDERS, HAND_WRITTEN, HERE, POLICIES, STORED
from click.testing import CliRunner
from names import public_names

import peerfield as pf
from peerfield.cli.main import main
from peerfield.support.checkpoint import Checkpoint


def command(line, folder, code=0):
    outcome = CliRunner().invoke(main, [*line.split(), "--out", folder], catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output


def write_json(name, content):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_tables():
    rng = np.random.default_rng(0)

    def write(name, columns):
        text = pd.DataFrame(columns).round(4).to_csv(index=False)
        Path(f"inputs/{name}.csv").write_text(f"# Synthetic\n{text}")

    def survey(model, variable, times, noise):
        true = pf.run(f"inputs/{model}.toml", times=times)[variable][0]
        return {variable: true + rng.normal(0, noise, len(times))}

    days, years, people = np.arange(1, 21), np.arange(12), np.arange(20)
    write("outbreak", {"time": days, **survey("outbreak", "I", days, 0.005)})
    write("regions", {"time": days, **survey("regions", "I", days, 3)})
    write("calendar", {"year": 2000 + years, **survey("adoption", "A", years, 0.005)})
    looked_at = np.r_[people + 1, people + 7] % 20
    write("ties", {"source": np.tile(people, 2), "target": looked_at, "weight": [1, 2] * 20})
    write("people", {"id": people, "state": ["I"] * 4 + ["S"] * 16, "age": 20 + people})
    write("groups", {"person": people, "kind": "school", "group": people % 2, "role": "pupil"})


def write_models():
    (STORED / "models").mkdir()
    for name in HAND_WRITTEN:
        # Loading makes the path of a data file absolute.
        pf.load(f"inputs/{name}.toml").replace(data=None).save(f"stored/models/{name}.toml")
    runs = {}
    for name in HAND_WRITTEN:
        model = pf.load(f"inputs/{name}.toml")
        result = pf.run(model, times=np.linspace(model.start, model.end, 4))
        runs[name] = {"time": result.times.tolist()}
        runs[name] |= {variable: result[variable][0].tolist() for variable in result.variables}
    write_json("trajectories.json", runs)


def write_folders():
    for name, line in FOLDERS.items():
        command(line, f"stored/folders/{name}")
        for unneeded in ("report.html", "checkpoint.npz"):
            (STORED / "folders" / name / unneeded).unlink(missing_ok=True)


def write_checkpoints():
    put = Checkpoint.put
    for name, (line, saves) in CHECKPOINTS.items():
        left = iter(range(saves - 1))

        def interrupting(self, part, state, left=left):
            put(self, part, state)
            if next(left, None) is None:
                raise KeyboardInterrupt

        with mock.patch.object(Checkpoint, "put", interrupting):
            command(line, f"stored/checkpoints/{name}", code=130)


def write_actions():
    played = {}
    for name in POLICIES:
        policy = pf.load_policy(f"stored/folders/{name}")
        environment = pf.PolicyEnv(policy.task.model, policy.options["level"])
        observation, done, played[name] = environment.reset(seed=0)[0], False, []
        while not done:
            action = policy.act(observation)
            played[name].append({"observation": observation.tolist(), "action": action.tolist()})
            observation, _, done, *_ = environment.step(action)
    write_json("actions.json", played)


if __name__ == "__main__":
    assert not Path(pf.__file__).is_relative_to(HERE.parents[1]), "this is not the release"
    os.chdir(HERE)
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    (STORED / "names.txt").write_text("\n".join(sorted(public_names())) + "\n")
    write_tables()
    write_models()
    write_folders()
    write_checkpoints()
    write_actions()
