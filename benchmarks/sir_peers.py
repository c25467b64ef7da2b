"""Network SIR in other simulators. Each gives a function from a seed to the final size.

EoN runs our process. The others take daily steps, which is another process with its own answer.
"""

from collections.abc import Callable

import networkx as nx
import numpy as np

SIZE = 100_000
DEGREE = 10
TAU = 0.06  # The rate of transmission along one tie.
RECOVERY = 0.2
INFECTED = 0.01  # The share at the start.
END = 100

Runner = Callable[[int], float]


def eon(graph: nx.Graph) -> Runner:
    import EoN

    def run(seed: int) -> float:
        rng = np.random.default_rng(seed)
        *_, recovered = EoN.fast_SIR(graph, TAU, RECOVERY, rho=INFECTED, tmax=END, rng=rng)
        return recovered[-1] / SIZE

    return run


def epiworld(graph: nx.Graph) -> Runner:
    from epiworldpy import epimodels

    model = epimodels.ModelSIR("sir", INFECTED, TAU, RECOVERY)
    model.agents_from_edgelist(*np.array(graph.edges).T.tolist(), SIZE, False)
    model.verbose_off()

    def run(seed: int) -> float:
        model.run(END, seed)
        return model.get_db().get_today_total()["counts"][2] / SIZE

    return run


def starsim(graph: nx.Graph) -> Runner:
    import starsim as ss

    first, second = np.array(graph.edges).T

    class Fixed(ss.Network):
        def init_post(self, add_pairs: bool = True) -> None:
            super().init_post(add_pairs=False)
            self.append(p1=first, p2=second, beta=np.ones(len(first)))

        def step(self) -> None:
            pass

    def run(seed: int) -> float:
        illness = ss.SIR(
            beta=ss.perday(TAU),
            init_prev=INFECTED,
            dur_inf=ss.expon(scale=ss.days(1 / RECOVERY)),
            p_death=0,
        )
        sim = ss.Sim(
            n_agents=SIZE,
            networks=Fixed(),
            diseases=illness,
            start=ss.days(0),
            stop=ss.days(END),
            dt=ss.days(1),
            rand_seed=seed,
            verbose=0,
        )
        return sim.run().results.sir.n_recovered[-1] / SIZE

    return run


def ndlib(graph: nx.Graph) -> Runner:
    from ndlib.models.epidemics import SIRModel
    from ndlib.models.ModelConfig import Configuration

    def run(seed: int) -> float:
        model = SIRModel(graph, seed=seed)
        settings = Configuration()
        for name, value in {"beta": TAU, "gamma": RECOVERY, "fraction_infected": INFECTED}.items():
            settings.add_model_parameter(name, value)
        model.set_initial_status(settings)
        return model.iteration_bunch(END, node_status=False)[-1]["node_count"][2] / SIZE

    return run


def plain_mesa(graph: nx.Graph) -> Runner:
    import mesa

    class Host(mesa.Agent):
        state = "S"

        def step(self) -> None:
            if self.state == "I":
                for other in self.contacts:
                    if other.state == "S" and self.random.random() < TAU:
                        other.state = "I"
                if self.random.random() < RECOVERY:
                    self.state = "R"

    def run(seed: int) -> float:
        model = mesa.Model(rng=seed)
        hosts = [Host(model) for _ in range(SIZE)]
        for node, host in enumerate(hosts):
            host.contacts = [hosts[other] for other in graph[node]]
        for host in model.random.sample(hosts, round(INFECTED * SIZE)):
            host.state = "I"
        for _ in range(END):
            model.agents.shuffle_do("step")
        return sum(host.state == "R" for host in hosts) / SIZE

    return run
