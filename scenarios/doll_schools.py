"""Russian Doll: cocaine use in a nation, a town and its schools, with a school programme.

The nation is equations, the town mixed agents, and each school a synthetic network. The programme
halves peer pressure in the schools; its size, and using adults' rates for pupils, are illustrative.
"""

import numpy as np
from common import Study
from matplotlib.figure import Figure

import peerfield as pf

study = Study(__doc__)
schools = []
for number in range(study.size(4, 2)):
    pupils = pf.level("cocaine", "agents", agents=1000, network="ws:8:0.1", seed=number)
    schools.append(pf.Part(f"school{number}", pupils, step=0.5, openness=0.3))
townspeople = pf.level("cocaine", "agents", agents=20_000)
town = pf.Part("town", townspeople, step=1, children=schools, openness=0.2)
nation = pf.Part("nation", pf.level("cocaine", agents=1_000_000), step=1, children=[town])
doll = pf.RussianDoll(nation)

programme = {f"{school.name}.beta": 0.09614 / 2 for school in schools}
results = [
    pf.run(doll, until=2015, replicates=study.size(100, 2), parameters=values)
    for values in ({}, programme)
]
figure = Figure(figsize=(10, 3.4), layout="constrained")
rows = {}
for axes, part in zip(figure.subplots(1, 3), ("school0", "town", "nation"), strict=True):
    before, after = [1 - result[f"{part}.N"] / result[f"{part}.total"] for result in results]
    effect = 100 * (after - before)
    mean = effect.mean(axis=0)
    error = effect.std(axis=0, ddof=1) / np.sqrt(len(effect))
    rows[part] = {
        "without (%)": 100 * before[:, -1].mean(),
        "change (points)": mean[-1],
        "standard error": error[-1],
    }
    axes.fill_between(results[0].times, mean - 2 * error, mean + 2 * error, alpha=0.25)
    axes.plot(results[0].times, mean)
    axes.set(title=part, xticks=[1995, 2005, 2015])
figure.supylabel("change in ever-users (points)", fontsize=10)
study.show("Ever-users in 2015", rows)
study.save("programme", figure)
