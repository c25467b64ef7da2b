"""The levels and coupled systems that these tests share."""

import peerfield as pf
from peerfield.agents.mesa.compat import mesa
from tests.helpers import model

BETA = {"beta": pf.Parameter(0.6, "uniform(0.1, 1.5)")}
SIS = model(
    {"waiting": 0.9, "adopted": 0.1},
    ("waiting", "adopted", "beta * peers(adopted)"),
    ("adopted", "waiting", 0.2),
    parameters=BETA,
    time_unit="year",
)


class Village(mesa.Model):
    def __init__(self, size=40, rng=None):
        super().__init__(rng=rng)
        for _ in range(size):
            mesa.Agent(self).state = "no"

    def step(self):
        if self.agents:
            self.random.choice(list(self.agents)).state = "yes"


def slopes(t, y, p):
    own = y["adopted"] / max(y["waiting"] + y["adopted"], 1e-12)
    flow = (
        p["beta"] * y["waiting"] * ((1 - p["outside"]) * own + p["outside"] * p["outside_adopted"])
        - 0.2 * y["adopted"]
    )
    return {"waiting": -flow, "adopted": flow}


def equations(n):
    return pf.FunctionLevel(
        slopes,
        {"waiting": 0.9 * n, "adopted": 0.1 * n},
        {**BETA, "outside": 0, "outside_adopted": 0},
        time_unit="year",
    )


FARMS = pf.load("water_meters").replace(step=0.05).with_values(p_interact=0.5)
KINDS = {
    "ode": lambda n: pf.level(SIS, agents=n),
    "mixed": lambda n: pf.level(SIS, "agents", agents=n),
    "network": lambda n: pf.level(SIS, "agents", agents=n, network="er:4"),
    "mesa": lambda n: pf.level(SIS, "mesa", agents=n, network="er:4"),
    "planned": lambda n: pf.level(FARMS, "agents", agents=n),
    "planned mesa": lambda n: pf.level(FARMS, "mesa", agents=n),
    "planned ode": lambda n: pf.level(FARMS, "ode", agents=n),
    "function": equations,
    "own mesa": lambda n: pf.MesaLevel(
        Village,
        time_unit="year",
        step=0.5,
        states={"waiting": "no", "adopted": "yes"},
        create=mesa.Agent,
        fixed={"size": n},
    ),
}


def nested(order="top-down", definition=SIS, inner="agents", openness=1.0):
    monthly = definition.replace(
        time_unit="month",
        transitions=[
            pf.Transition(t.source, t.target, f"({t.rate}) / 12") for t in definition.transitions
        ],
    )
    school = pf.Part("school", pf.level(monthly, inner, agents=500), 1.5, openness=openness)
    town = pf.Part("town", pf.level(definition, inner, agents=2500), 0.25, [school])
    return pf.RussianDoll(
        pf.Part("nation", pf.level(definition, agents=10_000), 0.25, [town]), order=order
    )


def split(every, exchange="parallel", delay=0.0):
    """x' = -k x + y in years, and y' = -x - y in days."""
    first = pf.FunctionLevel(
        lambda t, y, p: {"x": -p["k"] * y["x"] + p["y"]},
        {"x": 1},
        {"k": pf.Parameter(0.5, "uniform(0, 2)"), "y": 0},
        time_unit="year",
    )
    second = pf.FunctionLevel(
        lambda t, y, p: {"y": (-p["x"] - y["y"]) / 365.25}, {"y": 2}, {"x": 0}, time_unit="days"
    )
    links = [pf.Link("a.x", "b.x", delay), pf.Link("b.y", "a.y")]
    return pf.Collaboration({"a": first, "b": second}, links, every=every, exchange=exchange)
