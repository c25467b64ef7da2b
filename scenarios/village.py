"""Seeding a village: which five households should hear first? An independent cascade.

Give --village the households of village 1 in Banerjee, Chandrasekhar, Duflo and Jackson (2013),
"The Diffusion of Microfinance", as an adjacency matrix. The authors publish their data.
Without it the village is synthetic.
"""

from common import Study

import peerfield as pf

SEEDS = 5

study = Study(__doc__, "village")
if study.options.village:
    source = study.options.village.name
    village = pf.read_network(study.options.village)
else:
    source = "a synthetic village"
    village = pf.generate_network("ba:4", study.size(180, 30))

# Whoever has just heard tells each neighbour with the chance p, once.
cascade = pf.Model(
    name="cascade",
    step=1,
    end=study.size(40, 10),
    states={"unaware": village.size - SEEDS, "telling": SEEDS, "told": 0},
    parameters={"p": 0.1},
    transitions=[
        pf.Transition("unaware", "telling", "1 - (1 - p)^contacts(telling)"),
        pf.Transition("telling", "told", 1),
    ],
    observables={"reached": "telling + told"},
)


def reach(model, network):
    runs = pf.run(model, "agents", network=network, replicates=study.size(20_000, 20))
    reached = runs["reached"][:, -1]
    return {"households": reached.mean(), "se": reached.std(ddof=1) / len(reached) ** 0.5}


found = pf.best_seeds(
    cascade,
    SEEDS,
    state="telling",
    maximise="reached",
    network=village,
    replicates=study.size(2000, 10),
)
study.show(f"Greedy picks in {source}", found.table)
chosen = pf.read_network(study.options.village or village.to_networkx(), nodes=found.people)
reached = {
    "greedy": reach(cascade, chosen),
    "highest degree": reach(cascade.replace(seeding={"telling": "degree()"}), village),
    "at random": reach(cascade, village),
}
study.show(f"Reached from {SEEDS} seeds, of {village.size}", reached)
study.save("seeds", found.plot())
if not study.options.quick:
    study.save("search", found)
    one = pf.run(cascade, "agents", network=chosen, events=True)
    study.save("who_told_whom", one.plot_influence())
