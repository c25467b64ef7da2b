"""Train with the default settings and three seeds, and score on 20,000 unseen episodes.

The share gained is that of the gap between the exact best schedule and the exact best feedback
policy, both from `exact_values.py`. On the tasks that have one, it is also measured on 400,000
episodes, since 20,000 leave it uncertain by 2 to 4 points. Run this on an idle machine.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import peerfield as pf

EPISODES = 20_000
MORE_ROUNDS = 20
SEEDS = (0, 1, 2)
FOLDER = Path(__file__).with_name("tasks")

# The exact values of the best fixed schedule that is known, and of the best feedback policy.
TASKS = {
    "flare_up": (0.6398, 0.7812),
    "tipping_point": (0.3914, 0.4464),
    "recurring_waves": (0.9138, 0.9464),
    "water_meters": None,
}


def objectives(policy: pf.Policy, source: str | Path, seed: int) -> np.ndarray:
    """Played through the public environment, as a user would."""
    environment = pf.PolicyVectorEnv(source, num_envs=EPISODES)
    observations, _ = environment.reset(seed=10**6 + seed)
    for _ in range(policy.task.periods):
        observations, *_, ledger = environment.step(policy.act(observations))
    return ledger["objective"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", action="append", choices=TASKS, help="all by default")
    parser.add_argument("--method", default="direct", choices=("direct", "ppo"))
    parser.add_argument("--seed", action="append", type=int)
    given = parser.parse_args()
    print("task             seed    mean      se  gained on more seconds  winner")
    for name in given.task or TASKS:
        source = name if name in pf.bundled_models() else FOLDER / f"{name}.toml"
        for seed in given.seed or SEEDS:
            began = time.perf_counter()
            policy = pf.train(source, method=given.method, seed=seed)
            seconds = time.perf_counter() - began
            found = objectives(policy, source, seed)
            error = found.std(ddof=1) / np.sqrt(EPISODES)
            gained = ["", ""]
            if exact := TASKS[name]:
                schedule, feedback = exact
                others = range(len(SEEDS), len(SEEDS) + MORE_ROUNDS)
                more = np.mean([objectives(policy, source, other) for other in others])
                shares = (np.array([found.mean(), more]) - schedule) / (feedback - schedule)
                gained = [f"{share:.0%}" for share in shares]
            print(
                f"{name:16}{seed:5}{found.mean():8.4f}{error:8.4f}{gained[0]:>8}{gained[1]:>8}"
                f"{seconds:8.0f}  {policy.options['winner']}",
                flush=True,
            )


if __name__ == "__main__":
    main()
