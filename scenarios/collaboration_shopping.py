"""Collaboration: online shopping, with the young as network agents and the old as equations."""

import pandas as pd
from common import Study

import peerfield as pf

study = Study(__doc__)
whole = pf.load("ecommerce")
people = study.size(20_000, 3000)


def age_group(non_shoppers: str, shoppers: str, adoption: str, *others: pf.Transition) -> pf.Model:
    """One age group of the model.

    `own` is its share of everyone, and `other` the share who are the other group's shoppers.
    """
    states = {state: whole.to_dict()["states"][state] for state in (non_shoppers, shoppers)}
    transitions = [pf.Transition(non_shoppers, shoppers, adoption), *others]
    return whole.replace(
        states=states,
        parameters={**whole.parameters, "own": 1, "other": 0},
        transitions=transitions,
        observables=None,
        data=None,
    )


def kept(non_shoppers: str, shoppers: str) -> list[pf.Transition]:
    """The age group's deaths and giving up. Adoption is rewritten, and ageing is a migration."""
    sources = (non_shoppers, shoppers)
    targets = (non_shoppers, None)
    return [t for t in whole.transitions if t.source in sources and t.target in targets]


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
everyone = "(young.total + old.total)"
for name, other_shoppers in (("young", "old.y2"), ("old", "young.y1")):
    links.append(pf.Link(f"{name}.total / {everyone}", f"{name}.own"))
    links.append(pf.Link(f"{other_shoppers} / {everyone}", f"{name}.other"))
coupled = pf.Collaboration(levels, links, every=1 / 12)
result = pf.run(coupled, until=2021, replicates=study.size(20, 2))

single = pf.run(whole)
ours = {name: result.share(name)[:, -1].mean() for name in ("young.y1", "old.y2")}
uncoupled = [single.share(state)[0, -1] for state in ("y1", "y2")]
study.show("Shoppers in 2021", pd.DataFrame({"coupled": ours}).assign(single=uncoupled))
figure = result.plot(list(ours), shares=True)
for axes, state in zip(figure.axes, ("y1", "y2"), strict=True):
    axes.plot(single.times, single.share(state)[0], "k:", label="the single model")
    axes.legend(handles=axes.lines[-1:])
study.save("shoppers", figure)
