"""`least-squares`: maximum likelihood with normal errors, also for a mean of random runs."""

from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number
from peerfield.uq.likelihoods.gaussian import Gaussian
from peerfield.uq.methods import max_likelihood
from peerfield.uq.optimisation.multistart import default_starts
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Estimate, Method, Problem


def least_squares(problem: Problem, *, starts: int | None = None, replicates: int = 32) -> Estimate:
    if not isinstance(problem.likelihood, Gaussian):
        raise PeerfieldError(
            f"least-squares means a gaussian likelihood. For {problem.likelihood.name}, use "
            "max-likelihood."
        )
    if starts is None:
        starts = default_starts(problem)
    replicates = whole_number("replicates", replicates, least=2, most=100_000)
    return max_likelihood.estimate_at_optimum(MeanResponse(problem, replicates), starts)


METHOD = Method("least-squares", least_squares, max_likelihood.METHOD.description)
