"""Both agent levels against the exact law of the process on a tiny graph."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import peerfield as pf
from tests.helpers import assert_frequencies, model

KITE = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)])
ARROWS = nx.DiGraph()
ARROWS.add_weighted_edges_from(
    [("a", "b", 2), ("b", "c", 0.5), ("c", "a", 1), ("d", "a", 3), ("a", "c", 0.1)]
)
ARROWS.add_node("alone")

# Each rule as a model file has it, and again in Python, of (infected contacts, all contacts, share,
# t).
RULES = {
    "linear": ("0.9 * contacts(I)", lambda i, k, x, t: 0.9 * i),
    "threshold": ("0.1 + 2 * (contacts(I) >= 2)", lambda i, k, x, t: 0.1 + 2 * (i >= 2)),
    "mixed": (
        "3 * peers(I) * (1 - share(I)) * (1 + sin(5 * t)) + I / total * (t > 0.5)",
        lambda i, k, x, t: 3 * (i / k if k else 0) * (1 - x) * (1 + np.sin(5 * t)) + x * (t > 0.5),
    ),
}
END = 1.5
RUNS = {"agents": 20_000, "mesa": 1200}


def exact_law(graph, rule, step=None):
    """The chance of each number infected at END, from two random first cases; recovery is 0.6."""
    weights, size = nx.to_numpy_array(graph), len(graph)
    worlds = np.array(list(itertools.product((0, 1), repeat=size)))
    flipped = np.arange(len(worlds))[:, None] ^ (1 << np.arange(size)[::-1])

    def rates(t):
        return np.array(
            [
                [
                    0.6 if w[u] else rule(weights[u] @ w, weights[u].sum(), w.mean(), t)
                    for u in range(size)
                ]
                for w in worlds
            ]
        )

    def slope(t, chances):
        flow = chances[:, None] * rates(t)
        return np.bincount(flipped.ravel(), flow.ravel()) - flow.sum(axis=1)

    chances = (worlds.sum(axis=1) == 2) / (worlds.sum(axis=1) == 2).sum()
    if step is None:
        chances = solve_ivp(slope, (0, END), chances, rtol=1e-7, atol=1e-9).y[:, -1]
    for t in np.arange(0, END - 1e-9, step) if step else ():
        flip = step * rates(t)[:, None, :]
        chances = chances @ np.where(worlds[:, None] != worlds[None], flip, 1 - flip).prod(axis=2)
    return np.bincount(worlds.sum(axis=1), chances)


@pytest.mark.parametrize("level", RUNS)
@pytest.mark.parametrize("graph", [KITE, ARROWS], ids=["undirected", "directed-weighted"])
@pytest.mark.parametrize(
    ("rule", "step"), [*((rule, None) for rule in RULES), ("threshold", 0.375)]
)
def test_the_number_infected_follows_the_master_equation(level, graph, rule, step):
    text, function = RULES[rule]
    sis = model({"S": 3, "I": 2}, ("S", "I", text), ("I", "S", 0.6), step=step)
    result = pf.run(sis, level, network=graph, replicates=RUNS[level], times=[END], workers=1)
    assert_frequencies(result["I"][:, 0], exact_law(graph, function, step))
