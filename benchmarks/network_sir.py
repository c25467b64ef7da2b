"""SIR on a random graph of 100,000 people, on one core."""

import numpy as np
import sir_peers
from sir_peers import DEGREE, INFECTED, RECOVERY, SIZE, TAU
from timing import print_table, race, require_same_mean

import peerfield as pf

SIR = pf.load("sir").with_values(I0=INFECTED, gamma=RECOVERY, force=f"{TAU} * contacts(I)")
PEERS = {
    "EoN fast_SIR": sir_peers.eon,
    "epiworldpy": sir_peers.epiworld,
    "Starsim": sir_peers.starsim,
    "NDlib": sir_peers.ndlib,
    "plain Mesa": sir_peers.plain_mesa,
}


def main() -> None:
    network = pf.generate_network(f"er:{DEGREE}", SIZE)
    graph = network.to_networkx()

    def ours(seed: int) -> float:
        return pf.run(SIR, "agents", network=network, seed=seed, workers=1)["R"][0, -1]

    peers = {name: peer(graph) for name, peer in PEERS.items()}
    timings = race({"Peerfield": ours, **peers}, rounds=3)
    require_same_mean("EoN", timings["Peerfield"].answers, timings["EoN fast_SIR"].answers)
    remarks = {name: f"final size {np.mean(t.answers):.4f}" for name, t in timings.items()}
    print_table(__doc__, timings, remarks)
