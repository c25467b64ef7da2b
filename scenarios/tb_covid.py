"""Tuberculosis and COVID-19 (Inayaturohmat and others 2022): R0, and optimal control."""

import numpy as np
from common import Study
from matplotlib.figure import Figure

import peerfield as pf

study = Study(__doc__)
study.show("Equation 4", repr(pf.r0("tb_covid")))
model = pf.load("tb_covid").replace(end=study.size(120, 24))
control = pf.optimal_control(model)
idle = pf.run(model, every=4)
uncontrolled = np.trapezoid(idle["IC"][0] + idle["IT"][0], idle.times)
study.show(
    "Days ill plus costs",
    f"{-control.objective:,.0f} with optimal control, {uncontrolled:,.0f} without",
)

figure = Figure(figsize=(6.4, 4), layout="constrained")
axes = figure.add_subplot(xlabel="day", ylabel="level of prevention", ylim=(0, 1.02))
for lever in ("masks", "screening"):
    axes.stairs(control.plan[f"{lever}_level"], idle.times, baseline=None, label=lever, linewidth=2)
axes.legend()
study.save("control", figure)
