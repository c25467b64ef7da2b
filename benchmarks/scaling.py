"""Time and memory as agents, runs and cores are added, and the time to start."""

import multiprocessing
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from network_sir import SIR
from timing import print_table, race

import peerfield as pf


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # There the other figure would include the parent's.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def alone(function: Callable[..., str], *arguments: Any) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(function, *arguments).result(), flush=True)


def sizes(name: str, recipe: str, counts: tuple[int, ...]) -> str:
    model, figures = SIR if name == "sir" else pf.load(name), []
    pf.run(model, "agents", agents=100, network=recipe)
    for count in counts:
        network, seconds = pf.generate_network(recipe, count), []
        for seed in range(3 if count <= 10**6 else 1):
            began = time.perf_counter()
            pf.run(model, "agents", network=network, seed=seed, workers=1)
            seconds.append(time.perf_counter() - began)
        figures.append(f"{count:,}: {statistics.median(seconds):.3g} s, {peak_megabytes():.0f} MB")
    return f"{name} on {recipe}. " + "; ".join(figures)


def many_runs(level: str) -> str:
    simulator, peaks = pf.simulator("sir", level, agents=10, network="er:2"), []
    for seed in range(10):
        pf.run(simulator, replicates=1000, seed=seed, workers=1, until=5)
        peaks.append(peak_megabytes())
    return f"{level}: {peaks[0]:.0f} MB after 1,000 runs, {peaks[-1]:.0f} MB after 10,000"


def cores() -> None:
    network, rows = pf.generate_network("er:10", 20_000), {"beta": np.linspace(0, 0.2, 200_000)}
    for title, work in {
        "120 replicates": lambda w: (
            pf.run(SIR, "agents", network=network, replicates=120, workers=w).level
        ),
        "200,000 ODE solutions": lambda w: pf.run("cocaine", parameters=rows, workers=w).level,
    }.items():
        print_table(
            title, race({f"{w} core(s)": lambda _, w=w, work=work: work(w) for w in (2, 1)}, 9), {}
        )


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small = ["--level", "agents", "--agents", "1000", "--network", "er:6"]
        for command in (
            ["--help"],
            ["run", "sir", *small],
            ["new"],
            ["run", "my_model.toml", *small],
        ):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "peerfield", *command],
                cwd=folder,
                check=True,
                capture_output=True,
            )
            print(f"peerfield {' '.join(command)}: {time.perf_counter() - began:.2f} s")


def main() -> None:
    print(f"\n{__doc__}")
    alone(sizes, "sir", "er:10", (10**4, 10**5, 10**6, 10**7))
    alone(sizes, "sir", "ba:5", (10**5, 10**6))
    alone(sizes, "cocaine", "ba:3", (10**5, 10**6))
    alone(sizes, "obesity", "er:6", (10**4, 10**5))
    for level in ("agents", "mesa"):
        alone(many_runs, level)
    cores()
    start_up()
