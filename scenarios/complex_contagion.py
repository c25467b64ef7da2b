"""Centola and Macy (2007): long ties speed a simple contagion, and stall a complex one.

A ring lattice is rewired more and more. A simple contagion needs one adopting contact, and a
complex one needs several. Both start from one neighbourhood. The networks are synthetic.
"""

import numpy as np
import pandas as pd
from common import Study
from matplotlib.figure import Figure

import peerfield as pf

CONTACTS = 8
NEEDED = {"simple: 1 contact": 1, "complex: 3 contacts": 3}

study = Study(__doc__)
people = study.size(1000, 100)
contagion = pf.Model(
    name="contagion",
    step=1,
    end=people // 2,
    states={"S": 1, "A": 0},
    parameters={"needed": 1},
    transitions=[pf.Transition("S", "A", "contacts(A) >= needed")],
)
neighbourhood = pd.DataFrame({"person": range(CONTACTS + 1), "state": "A"})

rows = []
for rewired in (0.001, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 1)[:: study.size(1, 3)]:
    for seed in range(study.size(30, 1)):
        ring = pf.generate_network(f"ws:{CONTACTS}:{rewired}", people, seed=seed)
        network = pf.read_network(ring.to_networkx(), nodes=neighbourhood)
        runs = pf.run(
            contagion, "agents", network=network, parameters={"needed": list(NEEDED.values())}
        )
        for kind, adopted in zip(NEEDED, runs.share("A"), strict=True):
            steps = np.argmax(adopted >= 0.5) if adopted[-1] >= 0.5 else np.nan
            rows.append((kind, rewired, adopted[-1], steps))
columns = ["contagion", "rewired", "share who adopt", "steps to half, if reached"]
means = pd.DataFrame(rows, columns=columns).groupby(columns[:2], sort=False).mean().unstack(0)
study.show("Means over networks", means)

figure = Figure(figsize=(9, 3.6), layout="constrained")
for axes, measure in zip(figure.subplots(1, 2), columns[2:], strict=True):
    axes.plot(means[measure], "o-", label=list(means[measure]))
    axes.set(xscale="log", xlabel="share of ties rewired", ylabel=measure, ylim=(0, None))
axes.legend()
study.save("complex_contagion", figure)
