"""Thresholds: Granovetter's (1978) crowd, and Watts's (2002) window of global cascades.

Each person joins once the share of their peers who have joined reaches their threshold.
"""

import numpy as np
import pandas as pd
from common import Study
from matplotlib.figure import Figure
from scipy import stats

import peerfield as pf

WINDOW = (1.02, 5.76)  # Of mean degrees, for the threshold 0.18 on Erdos-Renyi networks.
GLOBAL = 0.05  # The share that counts as a global cascade.

study = Study(__doc__)
crowd = pf.Model(
    name="crowd",
    step=1,
    end=study.size(300, 40),
    states={"watching": 1, "joined": 0},
    parameters={"sd": 0.1},
    attributes={"threshold": "normal(0.25, sd)"},
    transitions=[pf.Transition("watching", "joined", "peers(joined) >= threshold")],
)
spreads = np.array([0.08, 0.1, 0.11, 0.12, 0.125, 0.13, 0.15, 0.2, 0.3])[:: study.size(1, 2)]
exact = np.zeros(len(spreads))
for _ in range(int(crowd.end)):
    exact = stats.norm.cdf(exact, 0.25, spreads)
joined = pd.DataFrame({"recursion": exact}, pd.Index(spreads, name="sd"))
for level in ("ode", "agents"):
    runs = pf.run(crowd, level, agents=study.size(200_000, 500), parameters={"sd": spreads})
    joined[level] = runs["joined"][:, -1]
study.show("The share who join in the end, with thresholds normal(0.25, sd)", joined)

people = study.size(20_000, 300)
watts = pf.Model(
    name="watts",
    end=study.size(500, 50),
    states={"watching": people - 1, "joined": 1},
    transitions=[pf.Transition("watching", "joined", "peers(joined) >= 0.18")],
)
# Equations have no chance, so any seed grows inside the window. Theirs is far below one person.
faint = watts.with_values(watching=1, joined=1e-7)
cascades = {}
for degree in (0.5, 0.9, 1.2, 1.5, 2, 3, 4, 5, 5.5, 6, 6.5, 8)[:: study.size(1, 5)]:
    network = pf.generate_network(f"er:{degree}", people)
    runs = pf.run(watts, "agents", network=network, replicates=study.size(500, 10), every=watts.end)
    sizes = runs.share("joined")[:, -1]
    is_global = sizes > GLOBAL
    cascades[degree] = {
        "chance of a global cascade": is_global.mean(),
        "its size": sizes[is_global].mean() if is_global.any() else 0,
    }
    if not study.options.quick:
        equations = pf.run(faint, "degree", network=network, every=watts.end)
        cascades[degree]["size at the level degree"] = equations.share("joined")[0, -1]
window = pd.DataFrame(cascades).T.rename_axis("mean degree")
# A finite network blurs its edges: just outside, a rare cascade still gets through.
study.show(f"Cascades from one person. Watts's window is {WINDOW[0]} to {WINDOW[1]}", window)

figure = Figure(figsize=(9, 4), layout="constrained")
left, right = figure.subplots(1, 2)
for axes, table, styles in ((left, joined, ("-", "o", "x")), (right, window, ("o-", "s", "x"))):
    for column, style in zip(table, styles, strict=False):
        axes.plot(table[column], style, label=column)
left.set(title="Granovetter", xlabel="sd of the thresholds", ylabel="share who join")
right.set(title="Watts", xlabel="mean degree")
right.axvspan(*WINDOW, color="0.93", label="Watts's window")
for axes in (left, right):
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False)
study.save("thresholds", figure)
