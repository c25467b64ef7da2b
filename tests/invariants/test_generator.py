"""The generator mixes its features, and the comparisons can tell right from wrong."""

import itertools

import numpy as np
import pytest

from peerfield.core import features

from .case import LEVELS, levels_with
from .comparing import Breach, same_distribution, same_mean, same_run
from .dice import Dice
from .features import FEATURES
from .generator import draw, quick_cases
from .trials import BREACH, HELD, trial

# The features that levels declare, where the generator has another name for them.
DRAWN_AS = {
    "mixing": "flows",
    "isolated": "network",
    "ties": "tie_rules",
    "totals": "observables",
    "events": "flows",
}
# Those that no plain run uses, and the check that does.
ASKED_FOR_BY = {"events": "log_retells_the_run", "targets": "ledger_adds_up"}


def test_a_seed_decides_the_model():
    assert draw(7) == draw(7)
    assert draw(7).model != draw(8).model


def test_every_two_features_meet_unless_one_rules_the_other_out():
    def implied(name):
        needs = FEATURES[name][2] if name in FEATURES else ()
        return {name}.union(*map(implied, needs))

    def can_meet(pair):
        both = implied(pair[0]) | implied(pair[1])
        barred = {other for name in both & set(FEATURES) for other in FEATURES[name][3]}
        return not (both & barred or {"flows", "planned"} <= both)

    cases = [draw(seed).features for seed in range(2000)]
    pairs = list(filter(can_meet, itertools.combinations(FEATURES, 2)))
    assert len(pairs) > len(FEATURES)
    for pair in pairs:
        assert any(features.issuperset(pair) for features in cases), pair


@pytest.mark.parametrize("level", LEVELS)
def test_each_feature_is_checked_at_each_level_that_does_not_refuse_it(level):
    """A refusal is no breach, so it could hide a feature from every check. Peerfield itself says
    which features a case uses.
    """
    unmet = {key for key in features.FEATURES if level in levels_with(key)}
    refused = {DRAWN_AS.get(key, key) for key in features.FEATURES.keys() - unmet} - {"flows"}
    for seed, case in quick_cases(range(2000), level):
        if case.has(*refused) or not case.has(*(DRAWN_AS.get(key, key) for key in unmet)):
            continue
        usage = features.Usage.of(case.model, case.population.network)
        used = {key for key in unmet if features.FEATURES[key].in_use(usage)}
        checks = {"people_are_conserved": used}
        for key in unmet & ASKED_FOR_BY.keys():
            if case.has(DRAWN_AS.get(key, key)):
                checks[ASKED_FOR_BY[key]] = {key}
        for name, met in checks.items():
            if met:
                outcome = trial(seed, case, name, level)
                assert outcome.verdict != BREACH, f"seed {seed}, {name}: {outcome.message}\n{case}"
                unmet -= met if outcome.verdict == HELD else set()
        if not unmet:
            break
    assert not unmet


def skewed(stream, shift=0.0, scale=1.0):
    """A sampler with the mean `shift` and the standard deviation `scale`."""

    def sample(replicates, seed):
        draws = np.random.default_rng([stream, seed]).exponential(size=(replicates, 5))
        return {"x": shift + scale * (draws - 1)}

    return sample


def test_equal_distributions_pass_and_are_not_taken_for_equal_runs():
    for seed in range(300):
        same_distribution(skewed(0), skewed(1), "mesa", Dice(seed))
    with pytest.raises(Breach, match=r"x\[.*against"):
        same_run(skewed(0), skewed(1), Dice(0))


@pytest.mark.parametrize("wrong", [{"shift": 0.6}, {"scale": 2}, {"shift": np.nan}])
def test_another_mean_or_spread_is_a_breach(wrong):
    message = "x is not finite" if np.isnan(wrong.get("shift", 0)) else "standard errors too far"
    for seed in range(10):
        with pytest.raises(Breach, match=message):
            same_distribution(skewed(0), skewed(1, **wrong), "agents", Dice(seed))


def test_slack_excuses_a_bias_of_its_size_and_no_more():
    same_mean(skewed(0, scale=0.01), skewed(1, 0.1, 0), 8, Dice(0), slack=0.1)
    with pytest.raises(Breach, match="the mean of x"):
        same_mean(skewed(0, scale=0.01), skewed(1, 0.15, 0), 8, Dice(0), slack=0.1)


def test_comparing_nothing_is_a_breach():
    with pytest.raises(Breach, match="nothing to compare"):
        same_run(lambda *_: {}, skewed(0), Dice(0))
    with pytest.raises(Breach, match="nothing to compare"):
        same_mean(lambda *_: {}, skewed(0), 8, Dice(0), slack=0)
