"""SIR with R0 = 2, a million people and one first case: 200 runs, on one core."""

import numpy as np
from timing import print_table, race, require_same_mean

import peerfield as pf

SIR = pf.load("sir").with_values(I0=1e-6)


def main() -> None:
    def final_sizes(level: str, seed: int) -> np.ndarray:
        return pf.run(SIR, level, agents=10**6, replicates=200, until=250, seed=seed, workers=1)[
            "R"
        ][:, -1]

    timings = race(
        {
            "zoom": lambda seed: final_sizes("zoom", seed),
            "agents": lambda seed: final_sizes("agents", seed),
        },
        rounds=1,
    )
    sizes = {name: np.concatenate(timing.answers) for name, timing in timings.items()}
    require_same_mean("agents", *sizes.values())
    remarks = {
        name: f"died out {np.mean(r < 0.1):.3f}, else reached {r[r > 0.1].mean():.4f}"
        for name, r in sizes.items()
    }
    print_table(__doc__, timings, remarks)
