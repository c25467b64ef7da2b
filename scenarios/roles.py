"""Roles: whose example matters to a child, at home or at school? People and rates are synthetic."""

import pandas as pd
from common import Study
from matplotlib.figure import Figure

import peerfield as pf

study = Study(__doc__)
families = study.size(1000, 100)
schools = families // 10
rows = []
for family in range(families):
    for role in ("parent", "child"):
        for n in range(2):
            rows.append((f"{role}{n}.{family}", "household", family, role))
    for n in range(2):
        rows.append((f"child{n}.{family}", "school", (7 * family + n) % schools, "pupil"))
    rows.append((f"parent0.{family}", "workplace", family // 20, "worker"))
    if family % 10 == 0:
        rows.append((f"parent1.{family}", "school", family // 10, "teacher"))
groups = pd.DataFrame(rows, columns=["person", "kind", "group", "role"])
people = pf.read_network(groups=groups)

pressure = (
    "home * peers(cyclist, group = household, role = parent)"
    " + class * peers(cyclist, group = school, role = pupil)"
    " + teacher * peers(cyclist, group = school, role = teacher)"
    " + work * peers(cyclist, group = workplace)"
)
cycling = pf.Model(
    name="cycling",
    time_unit="year",
    end=10,
    states={"driver": 0.95, "cyclist": 0.05},
    parameters={"home": 0.4, "class": 0.3, "teacher": 0.2, "work": 0.3},
    transitions=[
        pf.Transition("driver", "cyclist", pressure),
        pf.Transition("cyclist", "driver", 0.05),
    ],
)
figure = Figure(figsize=(6.4, 4), layout="constrained")
axes = figure.add_subplot(xlabel="year", ylabel="share who cycle")
cases = {"all influences": {}}
for influence in cycling.parameters:
    cases[f"without {influence}"] = {influence: 0}
ends = {}
for name, values in cases.items():
    result = pf.run(
        cycling, "agents", network=people, parameters=values, replicates=study.size(200, 5)
    )
    axes.plot(result.times, result["cyclist"].mean(axis=0), label=name)
    ends[name] = result["cyclist"][:, -1].mean()
axes.legend()
study.show("Cyclists after ten years", {"share": ends})
study.save("roles", figure)
