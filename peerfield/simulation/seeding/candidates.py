"""Who may be a seed, and the two simple ways to choose among them."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from peerfield.data.networks.names import names_of
from peerfield.data.networks.network import Network
from peerfield.support import limits, seeds
from peerfield.support.arrays import Integers
from peerfield.support.errors import PeerfieldError, unknown

USUAL_MOST = 250


class Candidates(NamedTuple):
    allowed: Integers
    """All who may be chosen, by falling degree, and equals in a random order."""
    degrees: Integers
    """Theirs: how many look to them."""
    tried: Integers
    """Those of them whom the search tries."""
    cautions: list[str]

    def by_degree(self, count: int, runs: int, rng: np.random.Generator) -> Integers:
        """For each run, those of highest degree. Equals are split anew, as `[seeding]` does."""
        pool = int((self.degrees >= self.degrees[count - 1]).sum())
        orders = (np.lexsort((rng.random(pool), -self.degrees[:pool])) for _ in range(runs))
        return np.array([self.allowed[order[:count]] for order in orders])

    def at_random(self, count: int, runs: int, rng: np.random.Generator) -> Integers:
        return np.array([rng.choice(self.allowed, count, replace=False) for _ in range(runs)])


def candidates_of(
    network: Network, state: str, count: int, given: int | Iterable[Hashable] | None, seed: int
) -> Candidates:
    """`given` is the argument `candidates` of `best_seeds`."""
    most: int | None = None
    people = np.arange(network.size)
    if isinstance(given, Iterable):
        people = _numbers(network, [given] if isinstance(given, str) else given)
    elif given is not None:
        most = limits.whole_number("the number of candidates", given, least=count)
    cautions = []
    if network.states is not None and (is_there := network.states[people] == state).any():
        people = people[~is_there]
        if isinstance(given, Iterable):
            cautions.append(f"{is_there.sum():,} of the candidates are in {state} already.")
    if len(people) < count:
        raise PeerfieldError(
            f"{count:,} seeds were asked for, but only {len(people):,} people can be chosen. Ask "
            "for fewer, or give more candidates."
        )
    if given is None and len(people) > (most := max(USUAL_MOST, 2 * count)):
        how = "taken at random" if network.mixed else "of highest degree"
        cautions.append(
            f"Of {len(people):,} people, only {most:,} {how} are tried. Give --candidates for more."
        )
    people = seeds.generator(seed, "candidates").permutation(people)
    degrees = network.audience.degrees[people].astype(np.int64)
    order = np.argsort(-degrees, kind="stable")
    return Candidates(people[order], degrees[order], people[order][:most], cautions)


def _numbers(network: Network, labels: Iterable[Hashable]) -> Integers:
    number_of = {name: person for person, name in enumerate(names_of(network))}
    people = []
    for label in map(str, labels):
        if label not in number_of:
            raise PeerfieldError(
                f"among the candidates is an {unknown('person', label, number_of)}"
            )
        people.append(number_of[label])
    return np.unique(np.array(people, np.int64))
