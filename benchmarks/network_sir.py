"""SIR on a random graph of 100,000 people, on one core."""

import numpy as np
from timing import print_table, race, require_same_mean

import peerfield as pf

SIZE, DEGREE, TAU, RECOVERY, INFECTED, END = 100_000, 10, 0.06, 0.2, 0.01, 100
SIR = pf.load("sir").with_values(I0=INFECTED, gamma=RECOVERY, force=f"{TAU} * contacts(I)")


def main() -> None:
    import EoN

    network = pf.generate_network(f"er:{DEGREE}", SIZE)
    graph = network.to_networkx()

    def ours(seed: int) -> float:
        return pf.run(SIR, "agents", network=network, seed=seed, workers=1)["R"][0, -1]

    def eon(seed: int) -> float:
        rng = np.random.default_rng(seed)
        return EoN.fast_SIR(graph, TAU, RECOVERY, rho=INFECTED, tmax=END, rng=rng)[3][-1] / SIZE

    timings = race({"Peerfield": ours, "EoN fast_SIR": eon}, rounds=5)
    require_same_mean("EoN", timings["Peerfield"].answers, timings["EoN fast_SIR"].answers)
    print_table(
        __doc__,
        timings,
        {name: f"final size {np.mean(t.answers):.4f}" for name, t in timings.items()},
    )
