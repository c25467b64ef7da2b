"""The planned-behaviour model: an episode's time at each level, and the mean field's error."""

import itertools

import numpy as np
import pandas as pd
from timing import print_table, race, require_same_mean

import peerfield as pf

MODEL = pf.load("water_meters").with_values(yearly_budget=np.inf)
BATCH = 100


def adoption(level: str, policy: dict[str, float], **options: int) -> np.ndarray:
    return pf.run(MODEL, level, parameters=policy, times=[5], **options).share("adopted")[:, 0]


def main() -> None:
    policy = {"train_share": 0.2, "train_level": 0.2, "aid": 0.2}

    def compiled(seed: int) -> np.ndarray:
        return adoption("agents", policy, replicates=BATCH, seed=seed, workers=1)

    def mesa(seed: int) -> np.ndarray:
        return adoption("mesa", policy, replicates=BATCH, seed=seed)

    contestants = {f"compiled, {BATCH} episodes": compiled, f"Mesa, {BATCH} episodes": mesa}
    timings = race(contestants, rounds=1)
    require_same_mean("Mesa", *(np.concatenate(timing.answers) for timing in timings.values()))
    print_table("Episodes of water_meters, on one core.", timings, {})

    grid = [{"aid": aid} for aid in (0, 0.5, 1)]
    for lever, share, level in itertools.product(
        ("train", "awareness"), (0.2, 0.4, 1), (0.1, 0.2, 0.6, 1)
    ):
        grid.append({f"{lever}_share": share, f"{lever}_level": level})
    grid += [{**policy, "yearly_budget": budget} for budget in (5, 10)]
    table = pd.DataFrame(grid).fillna("")
    table["mean field"] = [adoption("ode", policy)[0] for policy in grid]
    table["agents"] = [
        adoption("agents", policy, agents=20_000, replicates=8).mean() for policy in grid
    ]
    gaps = (table["mean field"] - table["agents"]).abs()
    print(f"\n{table.round(3).to_string(index=False)}")
    print(f"Largest gap to 8 runs of 20,000 agents: {gaps.max():.3f}")
