"""The generator mixes its features, and the comparisons can tell right from wrong."""

import itertools

import numpy as np
import pytest

from .comparing import Breach, same_distribution, same_mean, same_run
from .dice import Dice
from .generator import FEATURES, draw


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
