"""Every check, on the first generated models that it applies to."""

import itertools

import pytest

from .checks import CHECKS
from .dice import Dice
from .generator import draw
from .trials import BREACH, HELD, trial

MOST_TRIED = 300
SLOW = {"fit_shifted_slowly"}
ONCE = {"set_flag", "forecast_later", "fit_among_others"}


def quick_selection():
    """Each check at its first level, and at two of its others in turn. The benchmark runs all."""
    for turn, name in enumerate(name for name in CHECKS if name not in SLOW):
        first, *others = CHECKS[name].levels
        yield name, first, 3 if first == "ode" and name not in ONCE else 1
        for level in dict.fromkeys(others[(turn + n) % len(others)] for n in (0, 3) if others):
            yield name, level, 1


@pytest.mark.parametrize(("name", "level", "wanted"), list(quick_selection()))
def test_an_invariant_holds(name, level, wanted):
    # Each check begins at a seed of its own, so that together they meet many models.
    first = Dice(0, name, level).seed() % 5000
    outcomes = (trial(seed, draw(seed), name, level) for seed in range(first, first + MOST_TRIED))
    verdicts = list(itertools.islice((o for o in outcomes if o.verdict in (HELD, BREACH)), wanted))
    for outcome in verdicts:
        assert outcome.verdict == HELD, (
            f"seed {outcome.seed}: {outcome.message}\n{draw(outcome.seed)}"
        )
    assert len(verdicts) == wanted, "this check hardly ever applies"
