"""The master equation of a few people together with their ties, written without the package.

People are S (0) or I (1). A configuration is their states and the set of ties in the layer `home`.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

S, I = 0, 1  # noqa: E741


class TieChain:
    """`hazards(states, home, time)` lists (person, new state, source or -1, rate).

    `rewirings(states, home)` lists (new home, rate).
    """

    def __init__(self, states, home, hazards, rewirings, breaks=(0,)):
        self.people = len(states)
        self.breaks = breaks
        self.known = {(tuple(states), frozenset(home)): 0}
        self.flows = [[] for _ in breaks]
        waiting = list(self.known)
        while waiting:
            now = waiting.pop()
            states, home = now
            for flows, time in zip(self.flows, breaks, strict=True):
                changes = [((states, new), rate, None) for new, rate in rewirings(states, home)]
                for person, state, source, rate in hazards(states, home, time):
                    moved = (*states[:person], state, *states[person + 1 :])
                    changes.append(((moved, home), rate, (person, source) if state == I else None))
                for later, rate, cause in changes:
                    if later not in self.known:
                        self.known[later] = len(self.known)
                        waiting.append(later)
                    flows.append((self.known[now], self.known[later], rate, cause))

    def solve(self, until):
        """The chance of each set of infected people, as bits; and the mean number of infections
        by person and source, with the last column for none."""
        size = len(self.known)
        vector = np.zeros(size + self.people * (self.people + 1))
        vector[0] = 1
        for flows, length in zip(self.flows, np.diff([*self.breaks, until]), strict=True):
            matrix = sparse.dok_array((len(vector), len(vector)))
            for old, new, rate, cause in flows:
                matrix[new, old] += rate
                matrix[old, old] -= rate
                if cause:
                    column = cause[1] % (self.people + 1)
                    matrix[size + cause[0] * (self.people + 1) + column, old] += rate
            vector = expm_multiply(matrix.tocsr() * length, vector)
        bits = [sum(state << who for who, state in enumerate(states)) for states, _ in self.known]
        chances = np.bincount(bits, vector[:size], 2**self.people)
        return chances, vector[size:].reshape(self.people, -1)
