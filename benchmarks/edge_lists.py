"""Reading two million synthetic ties: whole numbers, against text labels and weights."""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import peerfield as pf

TIES = 2_000_000
PEOPLE = 400_000
ROUNDS = 5


def tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.integers(0, PEOPLE, (TIES, 2)), columns=["source", "target"])
    labels = "user_" + numbers.astype(str)
    weights = rng.uniform(0.1, 10, TIES)
    return {
        "whole numbers": numbers,
        "text labels": labels,
        "whole numbers, weights of 3 decimals": numbers.assign(weight=weights.round(3)),
        "text labels, weights of 3 decimals": labels.assign(weight=weights.round(3)),
        "text labels, weights of 17 digits": labels.assign(weight=weights),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = {}
        for index, (name, table) in enumerate(tables().items()):
            paths[name] = Path(folder, f"{index}.csv")
            table.to_csv(paths[name], index=False)
        pf.read_network(paths["whole numbers"])  # This compiles.
        seconds: dict[str, list[float]] = {name: [] for name in paths}
        for _ in range(ROUNDS):
            for name, path in paths.items():
                began = time.perf_counter()
                pf.read_network(path)
                seconds[name].append(time.perf_counter() - began)
    for name, times in seconds.items():
        print(f"{name:40}{statistics.median(times):6.2f} s")


if __name__ == "__main__":
    main()
