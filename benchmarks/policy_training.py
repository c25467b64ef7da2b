"""Train on water_meters with default settings for three seeds. Takes about 20 minutes."""

import time

import peerfield as pf

if __name__ == "__main__":
    for seed in range(3):
        began = time.perf_counter()
        found = pf.evaluate(pf.train("water_meters", seed=seed), 2000, seed=seed)
        print(f"\nSeed {seed}: {time.perf_counter() - began:.0f} s\n{found}", flush=True)
