"""The small models, networks and simulators that the cases share."""

import mesa
import numpy as np

import peerfield as pf

PEOPLE = 120


def sir(force="beta * peers(I)", recovery="gamma", more=(), **keys):
    """An SIR model, with `more` transitions and any other keys of a model file."""
    usual = {
        "states": {"S": 0.9, "I": 0.1, "R": 0},
        "parameters": {
            "beta": pf.Parameter(0.6, prior="uniform(0.2, 1)"),
            "gamma": pf.Parameter(0.2, prior="uniform(0.05, 0.5)"),
        },
        "transitions": [pf.Transition("S", "I", force), pf.Transition("I", "R", recovery), *more],
        "time_unit": "year",
        "end": 8,
    }
    return pf.Model(**(usual | keys))


def meters(**values):
    """A short `water_meters`, in which many adopt."""
    model = pf.load("water_meters").replace(end=1.5, step="1/12")
    return model.with_values({"threshold_mean": 0.5, "p_interact": 0.4, "mu": 0.4, **values})


def ties(*, directed=False, weighted=False):
    rng = np.random.default_rng(1)
    sources = np.repeat(np.arange(PEOPLE), 2)
    targets = (sources + rng.integers(1, PEOPLE, sources.size)) % PEOPLE
    weights = rng.uniform(0.5, 2, sources.size) if weighted else None
    return pf.Network.from_ties(PEOPLE, sources, targets, weights, directed=directed)


def write(name, lines):
    with open(name, "w", encoding="utf-8") as stream:
        stream.write("\n".join(lines) + "\n")
    return name


def town(*, connected=True):
    """People with initial states, an attribute, groups and roles."""
    everyone = range(PEOPLE)
    edges = [f"p{i},p{(i + reach) % PEOPLE}" for i in everyone for reach in (1, 7)]
    nodes = [f"p{i},{'S' if i % 9 else 'I'},{0.5 + i % 4 / 2}" for i in everyone]
    groups = [f"p{i},school,g{i % 6},{'pupil' if i % 5 else 'teacher'}" for i in everyone]
    return pf.read_network(
        write("edges.csv", ["source,target", *edges]) if connected else None,
        nodes=write("nodes.csv", ["id,state,risk", *nodes]),
        groups=write("groups.csv", ["person,kind,group,role", *groups]),
    )


def zoom(model=None, **switch):
    model = model or sir()
    levels = {
        "few": pf.level(model, "agents", agents=200),
        "many": pf.level(model, "ode", agents=200),
    }
    there = pf.Switch("few", "many", **(switch or {"when": "I > 35"}))
    back = [] if switch else [pf.Switch("many", "few", when="I < 25")]
    return pf.Zoom(levels, [there, *back])


def doll(model=None, order="top-down", inner="agents"):
    model = model or sir()
    school = pf.Part("school", pf.level(model, inner, agents=60), step=0.5, openness=0.3)
    return pf.RussianDoll(pf.Part("town", pf.level(model, agents=500), 1, [school]), order=order)


def collaboration(level="agents", exchange="parallel"):
    levels = {"a": pf.level(sir(), level, agents=150), "b": pf.level(sir(), agents=300)}
    links = [
        pf.Link("0.2 + a.I / 1000", "b.gamma", delay=1),
        pf.Migration("a.S", "b.S", rate=0.05),
    ]
    return pf.Collaboration(levels, links, every=1, exchange=exchange)


def curve(p, times):
    return {"I": 0.1 * np.exp((p["beta"] - p["gamma"]) * times - p["beta"] * times**2 / 14)}


def noisy_curve(p, times, rng):
    return {"I": curve(p, times)["I"] + rng.normal(0, 0.01, len(times))}


def function_level():
    def slopes(t, y, p):
        flow = p["beta"] * y["S"] * y["I"]
        return {"S": -flow, "I": flow - p["gamma"] * y["I"]}

    return pf.FunctionLevel(slopes, {"S": 0.9, "I": 0.1}, sir().parameters, time_unit="year")


class OwnSimulator:
    """A user's simulator, which inherits nothing."""

    random = True

    def __init__(self):
        self.parameters = sir().parameters
        self.variables = {"I": "share"}

    def simulate(self, rows, times, seeds):
        runs = []
        for index, seed in enumerate(seeds):
            values = {name: parameter.value for name, parameter in self.parameters.items()}
            values |= {name: column[index] for name, column in rows.items()}
            runs.append(noisy_curve(values, times, np.random.default_rng(seed))["I"])
        return pf.Batch({"I": np.array(runs)})


class Village(mesa.Model):
    """A user's Mesa model."""

    def __init__(self, beta=0.6, gamma=0.2, seed=None):
        super().__init__(seed=seed)
        self.beta = beta
        self.gamma = gamma
        for index in range(30):
            mesa.Agent(self).state = "S" if index % 10 else "I"
        self.datacollector = mesa.DataCollector({"I": Village.infected})
        self.datacollector.collect(self)

    def infected(self):
        return sum(agent.state == "I" for agent in self.agents) / len(self.agents)

    def step(self):
        chances = {"S": self.beta * self.infected(), "I": self.gamma, "R": 0}
        for agent in self.agents:
            if self.random.random() < chances[agent.state]:
                agent.state = "I" if agent.state == "S" else "R"
        self.datacollector.collect(self)


def mesa_level():
    states = {name: name for name in "SIR"}
    return pf.MesaLevel(
        Village, sir().parameters, time_unit="year", states=states, create=mesa.Agent
    )
