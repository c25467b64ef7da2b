"""SIR with R0 = 2, a million people and one first case: 200 runs, on one core."""

from functools import partial

import numpy as np
from timing import print_table, race, require_same_mean

import peerfield as pf

SIR = pf.load("sir").with_values(I0=1e-6)
OUTBREAK = 0.1  # A final size that parts the runs that died out from those that took off.


def final_sizes(level: str, seed: int) -> np.ndarray:
    result = pf.run(SIR, level, agents=10**6, replicates=200, until=250, seed=seed, workers=1)
    return result["R"][:, -1]


def main() -> None:
    contestants = {level: partial(final_sizes, level) for level in ("zoom", "agents")}
    timings = race(contestants, rounds=1)
    sizes = {name: np.concatenate(timing.answers) for name, timing in timings.items()}
    require_same_mean("agents", *sizes.values())
    remarks = {}
    for name, final in sizes.items():
        died_out = np.mean(final < OUTBREAK)
        reached = final[final > OUTBREAK].mean()
        remarks[name] = f"died out {died_out:.3f}, else reached {reached:.4f}"
    print_table(__doc__, timings, remarks)
