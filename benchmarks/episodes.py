"""What an episode of 24 periods costs under random actions, in microseconds.

    python benchmarks/episodes.py [--workers N] [--only REGEX]

CPU time is that of all threads, so it stays much the same on a busy machine. The models are
synthetic. The first is the flare-up task, which should take 15 microseconds or less on one core.
"""

import argparse
import re
import statistics
import time

import numpy as np

import peerfield as pf
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import make_task

ROUNDS = 7
CAMPAIGN = {"cost": "level", "set": {"beta": "beta * (1 - 0.8 * level)"}}
CURVED = {**CAMPAIGN, "cost": "level ^ 2"}
PERSUASION = {"from": "S", "to": "R", "cost": 0.05, "success": 0.7}

CASES = {
    # The lever, the batch, and what else `make_task` is given.
    "agents": (CAMPAIGN, 4096, {}),
    "agents, curved cost": (CURVED, 4096, {}),
    "agents, moving people": (PERSUASION, 4096, {}),
    "agents, network of 1,000": (CAMPAIGN, 512, {"agents": 1000, "network": "er:8"}),
    "ode": (CAMPAIGN, 4096, {"level": "ode"}),
    "ode, moving people": (PERSUASION, 4096, {"level": "ode"}),
}


def craze(lever: dict[str, object]) -> pf.Model:
    return pf.Model(
        end=24,
        states={"S": 100, "I": 0, "R": 0},
        parameters={"beta": 1.25, "gamma": 0.5, "outside": 0.0007},
        transitions=[
            {"from": "S", "to": "I", "rate": "outside + beta * peers(I)"},
            {"from": "I", "to": "R", "rate": "gamma"},
        ],
        policy={"period": 1, "income": 0, "initial_budget": 4, "objective": "share(S)"},
        levers={"campaign": lever},
    )


def microseconds(episodes: EpisodeBatch, count: int, seed: int) -> tuple[float, float]:
    """Of CPU time and of the clock, for each episode of one batch."""
    task = episodes.task
    rng = np.random.default_rng(seed)
    actions = rng.random((task.periods, count, task.action_size))
    seeds = rng.integers(0, 2**63, count)
    cpu = time.process_time()
    clock = time.perf_counter()
    episodes.reset(seeds)
    for action in actions:
        episodes.step(action)
    return (time.process_time() - cpu) / count * 1e6, (time.perf_counter() - clock) / count * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only", default="", metavar="REGEX")
    arguments = parser.parse_args()
    print(f"{'':28}{'batch':>6}{'CPU':>9}{'clock':>9}")
    for name, (lever, count, options) in CASES.items():
        if not re.search(arguments.only, name):
            continue
        episodes = EpisodeBatch(make_task(craze(lever), workers=arguments.workers, **options))
        _compiling, *rounds = [microseconds(episodes, count, seed) for seed in range(ROUNDS + 1)]
        cpu, clock = map(statistics.median, zip(*rounds, strict=True))
        print(f"{name:28}{count:6}{cpu:9.1f}{clock:9.1f}", flush=True)


if __name__ == "__main__":
    main()
