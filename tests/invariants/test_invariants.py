"""Every check, on the first generated models that it applies to."""

import itertools

import pytest

from .checks import CHECKS
from .checks.neutrals import PREFIX
from .dice import Dice
from .generator import draw, quick_cases
from .trials import BREACH, HELD, trial

MOST_TRIED = 600
SLOW = {"fit_shifted_slowly"}
ONCE = {
    "set_flag",
    "forecast_later",
    "fit_among_others",
    "fit_in_days",
    "fit_scaled_observable",
    "fit_dated",
    "equilibria_reworded",
    "in_a_doll",
}


def quick_selection():
    """Each check at its first level, and at one of its others in turn. The benchmark runs all."""
    for turn, name in enumerate(name for name in CHECKS if name not in SLOW):
        first, *others = CHECKS[name].levels
        if name.startswith(PREFIX):
            # These are many, so each gets the agents and the quickest of its other levels.
            other = next(level for level in CHECKS[name].levels if level != "agents")
            yield from ((name, level, 1) for level in ("agents", other))
            continue
        yield name, first, 2 if first == "ode" and name not in ONCE else 1
        if others:
            yield name, others[turn % len(others)], 1


@pytest.mark.parametrize(("name", "level", "wanted"), list(quick_selection()))
def test_an_invariant_holds(name, level, wanted):
    # Each check begins at a seed of its own, so that together they meet many models.
    first = Dice(0, name, level).seed() % 5000
    cases = quick_cases(range(first, first + MOST_TRIED), level)
    if name.startswith("fit_"):  # Each of its hundreds of runs would have stages or cells.
        cases = ((seed, case) for seed, case in cases if not case.has("after", "drawn"))
    outcomes = (trial(seed, case, name, level) for seed, case in cases)
    verdicts = list(itertools.islice((o for o in outcomes if o.verdict in (HELD, BREACH)), wanted))
    for outcome in verdicts:
        assert outcome.verdict == HELD, (
            f"seed {outcome.seed}: {outcome.message}\n{draw(outcome.seed)}"
        )
    assert len(verdicts) == wanted, "this check hardly ever applies"
