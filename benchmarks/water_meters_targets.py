"""What choosing whom to reach adds to the levers of water_meters, at the same budget and costs.

Each variant gives `train` and `awareness` one target, and gets its own fixed schedule from the same
search with the same seed. All then play the same populations, which no search saw.
"""

import numpy as np
import pandas as pd

import peerfield as pf

MODEL = pf.load("water_meters")
TARGETS = {
    "anyone": None,
    "non-adopters": "waiting",
    "the most looked-to": "in_degree()",
    "the most looked-to non-adopters": "waiting * (1 + in_degree())",
}
SEARCH_EPISODES = 160_000
SEARCH_SEEDS = (0, 1, 2)  # Several, since a search has luck of its own.
UNSEEN_EPISODES = 10_000
UNSEEN_SEED = 1


def with_target(target: str | None) -> pf.Model:
    levers = MODEL.to_dict()["levers"]
    if target is not None:
        levers["train"]["target"] = target
        levers["awareness"]["target"] = target
    return MODEL.replace(levers=levers)


def adoption(policy: pf.Policy, model: pf.Model) -> np.ndarray:
    """In each unseen population. Nobody has adopted at first, so the rewards add up to it."""
    environment = pf.PolicyVectorEnv(model, num_envs=UNSEEN_EPISODES, workers=1)
    observations, _ = environment.reset(seed=UNSEEN_SEED)
    total = np.zeros(UNSEEN_EPISODES)
    for _ in policy.schedule:
        observations, rewards, *_ = environment.step(policy.act(observations))
        total += rewards
    return total


def mean_and_error(values: np.ndarray) -> str:
    return f"{values.mean():.4f} ({values.std(ddof=1) / np.sqrt(len(values)):.4f})"


def compare(seed: int) -> pd.DataFrame:
    models = {name: with_target(target) for name, target in TARGETS.items()}
    policies = {
        name: pf.train(model, method="schedule", episodes=SEARCH_EPISODES, seed=seed, workers=1)
        for name, model in models.items()
    }
    plain = adoption(policies["anyone"], MODEL)
    rows = {}
    for name, model in models.items():
        own = adoption(policies[name], model)
        borrowed = adoption(policies["anyone"], model)
        rows[name] = {
            "adopters": mean_and_error(own),
            "gain": mean_and_error(own - plain),
            "gain with the schedule for anyone": mean_and_error(borrowed - plain),
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print("Means, with standard errors. Those of the gains are paired.")
    for seed in SEARCH_SEEDS:
        print(f"\nSearched with the seed {seed}:\n{compare(seed).to_string()}")
