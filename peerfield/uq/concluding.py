"""From what a method found to the `Fit` that the user gets."""

from peerfield.support.errors import warn
from peerfield.uq.diagnostics import diagnose
from peerfield.uq.fit import Fit
from peerfield.uq.methods.particles import match_filter
from peerfield.uq.posing import Posed
from peerfield.uq.problem import Estimate

_NEW_RUNS = (
    "Forecast bands are for a new run of the random model. For the run that was observed, they can "
    "cover more than 95 %."
)


def conclude(posed: Posed, found: Estimate, kind: type[Fit] = Fit) -> Fit:
    """The fit, with its diagnostics and with the record of what was asked."""
    forward, problem, method, held_out, recorded = posed
    match_filter(problem, found)
    found = diagnose(problem, found)
    warn(*found.warnings)
    found.warnings = [*problem.data.warnings, *found.warnings]
    forward.notes += problem.data.notes
    if problem.filter:
        forward.notes += problem.filter.notes
    elif problem.random:
        forward.notes.append(_NEW_RUNS)
    forward.options.update(recorded)
    return kind(method.name, forward, problem, found, held_out)
