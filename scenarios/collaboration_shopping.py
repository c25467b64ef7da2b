"""Collaboration: online shopping, with the young as network agents and the old as equations."""

import pandas as pd
from common import Study

import peerfield as pf

study = Study(__doc__)
whole, people = pf.load("ecommerce"), study.size(20_000, 3000)


def age_group(non: str, yes: str, adopting: str, *others: pf.Transition) -> pf.Model:
    """One age group of the model. `own` is its share of everyone, and `other` the other group's
    shoppers.
    """
    states = {state: whole.to_dict()["states"][state] for state in (non, yes)}
    transitions = [pf.Transition(non, yes, adopting), *others]
    return whole.replace(
        states=states,
        parameters={**whole.parameters, "own": 1, "other": 0},
        transitions=transitions,
        observables=None,
        data=None,
    )


def kept(*states: str) -> list[pf.Transition]:
    return [t for t in whole.transitions if t.source in states and t.target in (states[0], None)]


young = age_group(
    "n1",
    "y1",
    "12 * (p1 + alpha1 * own * peers(y1) + alpha2 * other)",
    *kept("n1", "y1"),
    pf.Transition(None, "n1", "mu * total / own"),
)
old = age_group(
    "n2", "y2", "12 * (p2 + alpha4 * own * peers(y2) + alpha3 * other)", *kept("n2", "y2")
)
levels = {
    "young": pf.level(young, "agents", agents=round(0.5804 * people), network="ws:8:0.1"),
    "old": pf.level(old, "ode", agents=round(0.4196 * people)),
}
links = [
    pf.Migration("young.n1", "old.n2", rate=0.04164),
    pf.Migration("young.y1", "old.y2", rate=0.04164),
]
for name, shoppers in (("young", "old.y2"), ("old", "young.y1")):
    links += [
        pf.Link(f"{part} / (young.total + old.total)", f"{name}.{port}")
        for part, port in ((f"{name}.total", "own"), (shoppers, "other"))
    ]
result = pf.run(
    pf.Collaboration(levels, links, every=1 / 12), until=2021, replicates=study.size(20, 2)
)

single = pf.run(whole)
ours = {name: result.share(name)[:, -1].mean() for name in ("young.y1", "old.y2")}
study.show(
    "Shoppers in 2021",
    pd.DataFrame({"coupled": ours}).assign(single=[single.share(s)[0, -1] for s in ("y1", "y2")]),
)
figure = result.plot(list(ours), shares=True)
for axes, state in zip(figure.axes, ("y1", "y2"), strict=True):
    axes.plot(single.times, single.share(state)[0], "k:", label="the single model")
    axes.legend(handles=axes.lines[-1:])
study.save("shoppers", figure)
