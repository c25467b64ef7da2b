"""Planned behaviour at each level that holds it."""

from registry import add
from subjects import PEOPLE, meters, ties

import peerfield as pf

LEVERS = {
    "train_share": 0.1,
    "train_level": 0.3,
    "awareness_share": 0.2,
    "awareness_level": 0.2,
    "aid": 0.3,
}


def run(level, values=None, behaviour=None, network=None, **options):
    model = meters(**(values or {}))
    model = model.replace(behaviour=model.to_dict()["behaviour"] | (behaviour or {}))
    network = network() if callable(network) else network
    if level == "zoom":
        options["switch_at"] = 20
    return pf.run(
        model, level, agents=PEOPLE, network=network, every=0.25, seed=2, workers=1, **options
    )


for level in ("ode", "agents", "mesa", "zoom"):
    add(f"planned/plain_{level}", run, level)
    add(f"planned/levers_{level}", run, level, LEVERS)
    add(f"planned/reversible_{level}", run, level, LEVERS | {"cap": 1}, {"reversible": True})
    add(f"planned/everyone_{level}", run, level, behaviour={"contacts": 0})
    add(f"planned/network_{level}", run, level, network="ws:4:0.2")
    add(f"planned/weighted_{level}", run, level, network=lambda: ties(directed=True, weighted=True))
    add(f"planned/rows_{level}", run, level, parameters={"threshold_mean": [0.5, 0.65]})
