"""How often 95 % intervals hold the truth, over synthetic data sets from the SIR model."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from tqdm import tqdm

import peerfield as pf

TRUTH = {"beta": 0.45, "gamma": 0.18}
TIMES = np.arange(2.0, 42, 2)
CASES = {
    "max-likelihood, gaussian": {"method": "max-likelihood", "starts": 2},
    "max-likelihood, binomial": {"method": "max-likelihood", "starts": 2, "likelihood": "binomial"},
    "bootstrap, residual": {"method": "bootstrap", "starts": 2, "samples": 200},
    "mcmc, gaussian": {"method": "mcmc", "warmup": 500, "draws": 1000},
    "least-squares on 2,000 agents": {"level": "agents", "agents": 2000, "starts": 1},
}


def covered(seed: int) -> dict[tuple[str, str], bool]:
    warnings.simplefilter("ignore", pf.PeerfieldWarning)
    rng, hits = np.random.default_rng(seed), {}
    for name, options in CASES.items():
        level = options.get("level", "ode")
        true = pf.run("sir", level, agents=2000, parameters=TRUTH, times=TIMES, seed=seed).mean()[
            ["I", "R"]
        ]
        if "likelihood" in options:
            data = true.assign(**{state: rng.binomial(500, true[state]) / 500 for state in true})
        else:
            data = true + rng.normal(0, 0.01, true.shape)
        table = pf.fit(
            "sir", data, sample_size=500, seed=seed, workers=1, **options
        ).parameters.set_index("parameter")
        hits |= {
            (name, p): table["lower"][p] <= value <= table["upper"][p] for p, value in TRUTH.items()
        }
    return hits


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    sets = parser.parse_args().sets
    with ProcessPoolExecutor() as pool:
        outcomes = list(tqdm(pool.map(covered, range(sets)), total=sets, mininterval=10))
    shares = pd.Series(pd.DataFrame(outcomes).mean().to_dict())
    print((100 * shares).unstack(sort=False).round(1))
    if not shares.between(0.9, 0.99).all():
        raise SystemExit("Some coverage lies outside 90 to 99 %.")
