"""One seed gives one result, wherever the work is done."""

import multiprocessing
import os
import re
import secrets
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import peerfield as pf
from peerfield.cli.main import main
from peerfield.support.executors import SharedInput
from peerfield.support.workers import run_tasks

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


SMALL = {"level": "agents", "agents": 300, "network": "er:4"}
WORK = {
    "replicates": lambda w: pf.run("sir", replicates=6, workers=w, **SMALL)["I"],
    "abc": lambda w: (
        pf.fit("cocaine", method="abc-smc", particles=40, tolerances=0.03, workers=w, **SMALL).draws
    ),
    "bootstrap": lambda w: (
        pf.fit("cocaine", method="bootstrap", samples=10, starts=1, workers=w).draws
    ),
    "sensitivity": lambda w: pf.sensitivity(
        "cocaine", "N", samples=30, workers=w, **SMALL
    ).table.select_dtypes("number"),
    "policy": lambda w: pf.train(
        "water_meters", method="schedule", episodes=200, agents=50, workers=w
    ).curve["objective"],
}


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("name", WORK)
def test_a_cluster_gives_what_one_and_two_workers_give(name, client):
    with distributed.get_task_stream(client) as stream:
        there = WORK[name](client)
    assert any("run_on_worker" in str(task["key"]) for task in stream.data)
    np.testing.assert_array_equal(there, WORK[name](1))
    np.testing.assert_array_equal(there, WORK[name](2))


def test_the_command_line_reaches_a_scheduler(client):
    command = ["run", "sir", "--level", "agents", "--replicates", "4"]
    here = CliRunner().invoke(main, command)
    with distributed.get_task_stream(client) as stream:
        there = CliRunner().invoke(main, [*command, "--scheduler", client.scheduler.address])
    assert stream.data
    assert (there.exit_code, there.stdout) == (0, here.stdout)


def test_a_worker_killed_midway_changes_nothing(client, tmp_path):
    inner = pf.simulator("sir", "agents", agents=300, network="er:4")
    mark, home = tmp_path / "killed", os.getpid()

    class Doomed:
        parameters, variables, random = inner.parameters, inner.variables, True
        calls = 0

        def simulate(self, rows, times, seeds):
            self.calls += 1
            time.sleep(0.06)
            if os.getpid() != home and self.calls == 2 and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return inner.simulate(rows, times, seeds)

    there, here = (pf.run(Doomed(), replicates=14, until=30, workers=w)["I"] for w in (client, 1))
    assert mark.exists()
    np.testing.assert_array_equal(there, here)
    client.wait_for_workers(2)


@pytest.mark.parametrize("kind", ["dask", "processes"])
def test_what_tasks_share_is_unpacked_once_by_each_worker(kind, client):
    class Witness:
        def __reduce__(self):
            return secrets.token_hex, ()

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        workers, shared = client if kind == "dask" else pool, SharedInput(Witness())
        copies = {
            token for _ in range(3) for token in run_tasks(format, shared, [""] * 10, workers)
        }
    assert 1 <= len(copies) <= 2
    assert all(re.fullmatch("[0-9a-f]+", token) for token in copies)  # Each was unpickled.
