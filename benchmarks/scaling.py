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

import numpy as np
from network_sir import SIR
from timing import print_table, race

import peerfield as pf


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # There the other figure would include the parent's.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def alone(function: Callable[..., str], *arguments: object) -> None:
    """Print what it returns in a fresh process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(function, *arguments).result(), flush=True)


def sizes(name: str, recipe: str, counts: tuple[int, ...]) -> str:
    model = SIR if name == "sir" else pf.load(name)
    figures = []
    pf.run(model, "agents", agents=100, network=recipe)
    for count in counts:
        network = pf.generate_network(recipe, count)
        rounds = 3 if count <= 10**6 else 1
        seconds = []
        for seed in range(rounds):
            began = time.perf_counter()
            pf.run(model, "agents", network=network, seed=seed, workers=1)
            seconds.append(time.perf_counter() - began)
        figures.append(f"{count:,}: {statistics.median(seconds):.3g} s, {peak_megabytes():.0f} MB")
    return f"{name} on {recipe}. " + "; ".join(figures)


def many_runs(level: str) -> str:
    simulator = pf.simulator("sir", level, agents=10, network="er:2")
    peaks = []
    for seed in range(10):
        pf.run(simulator, replicates=1000, seed=seed, workers=1, until=5)
        peaks.append(peak_megabytes())
    return f"{level}: {peaks[0]:.0f} MB after 1,000 runs, {peaks[-1]:.0f} MB after 10,000"


def two_cores_against_one(title: str, work: Callable[[int], None]) -> None:
    contestants = {"2 core(s)": lambda _: work(2), "1 core(s)": lambda _: work(1)}
    print_table(title, race(contestants, rounds=9), {})


def cores() -> None:
    network = pf.generate_network("er:10", 20_000)
    rows = {"beta": np.linspace(0, 0.2, 200_000)}

    def replicates(workers: int) -> None:
        pf.run(SIR, "agents", network=network, replicates=120, workers=workers)

    def solutions(workers: int) -> None:
        pf.run("cocaine", parameters=rows, workers=workers)

    two_cores_against_one("120 replicates", replicates)
    two_cores_against_one("200,000 ODE solutions", solutions)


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
