"""The likelihoods, by the name that `fit` takes."""

from peerfield.support.errors import PeerfieldError, unknown
from peerfield.uq.likelihoods.base import Likelihood
from peerfield.uq.likelihoods.counts import NegativeBinomial, Poisson
from peerfield.uq.likelihoods.gaussian import Gaussian
from peerfield.uq.likelihoods.student import StudentT
from peerfield.uq.likelihoods.surveys import Binomial, Multinomial

LIKELIHOODS: dict[str, type[Likelihood]] = {
    family.name: family
    for family in (Gaussian, StudentT, Poisson, NegativeBinomial, Binomial, Multinomial)
}

EVENT_TIMES = "event-times"
"""That of who adopted when, which is of no series: see `uq/event_times/`."""


def likelihood_named(name: str) -> type[Likelihood]:
    """One of a table's series."""
    if name == EVENT_TIMES:
        raise PeerfieldError(f"the likelihood {name} is only for `fit`. Choose another.")
    if name not in LIKELIHOODS:
        raise PeerfieldError(unknown("likelihood", name, [*LIKELIHOODS, EVENT_TIMES]))
    return LIKELIHOODS[name]
