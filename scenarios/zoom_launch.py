"""Zoom: will a new product take off from a handful of adopters in a million? Synthetic rates."""

import numpy as np
import pandas as pd
from common import Study
from matplotlib.figure import Figure

import peerfield as pf

study = Study(__doc__)
launch = pf.Model(
    name="launch",
    time_unit="week",
    end=120,
    states={"unaware": "1e6 - first", "fan": "first", "user": 0},
    parameters={"first": 3, "talk": 0.75, "tire": 0.5},
    transitions=[
        pf.Transition("unaware", "fan", "talk * peers(fan)"),
        pf.Transition("fan", "user", "tire"),
    ],
)
runs = study.size(2000, 100)
rows = []
for first in (1, 3, 10):
    result = pf.run(launch.with_values(first=first), "zoom", replicates=runs)
    took_off = result["user"][:, -1] > 10_000
    dying_out = (0.5 / 0.75) ** first  # tire / talk for each first adopter.
    rows.append((first, took_off.mean(), 1 - dying_out))
study.show(
    "The chance of taking off",
    pd.DataFrame(rows, columns=["first adopters", "zoom", "branching process"]),
)

result = pf.run(launch, "zoom", replicates=40)
figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.add_subplot(xlabel="week", ylabel="fans", yscale="log", ylim=(0.8, 2e5))
axes.plot(result.times, result["fan"].T, color="#0072B2", alpha=0.35, linewidth=1)
axes.plot(result.times, pf.run(launch)["fan"][0], "k--", label="equations alone")
fans = [
    np.interp(time, result.times, result["fan"][row])
    for row, time in result.switches[["replicate", "time"]].to_numpy(object)
]
axes.plot(result.switches["time"], fans, ".", color="#D55E00", label="a switch of level")
axes.legend()
study.save("launch", figure)
