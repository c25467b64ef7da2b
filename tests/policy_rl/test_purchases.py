"""What money buys, against closed forms. The costs are synthetic."""

import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import make_task
from peerfield.policy_rl.successes import successes

MONEY = np.r_[0, 0.25, 0.5, 1, 2, np.random.default_rng(0).uniform(0, 2, 200)]


@pytest.mark.parametrize(
    ("cost", "exact"),
    [
        ("level", MONEY),
        ("0.5 + level * S / 100", MONEY - 0.5),
        ("0", MONEY + 1),
        ("1 - level / 2", MONEY >= 0.5),
        ("level * level", np.sqrt(MONEY)),
        ("level ^ 2 * S / 100", np.sqrt(MONEY)),
        ("level / (2 - level)", 2 * MONEY / (1 + MONEY)),
        ("if(level >= 0.5, 3 * level - 1.5, 2 * level)", 0.5 + MONEY / 3),
        ("3 * abs(level - 0.75)", 0.75 + MONEY / 3),
    ],
)
def test_money_buys_the_highest_strength_within_reach(cost, exact):
    model = pf.Model(
        end=1,
        states={"S": 100, "I": 0},
        parameters={"beta": 0.1},
        transitions=[{"from": "S", "to": "I", "rate": "beta"}],
        policy={"period": 1, "income": 2, "objective": "share(S)"},
        levers={"campaign": {"cost": cost, "set": {"beta": "beta * (1 - level)"}}},
    )
    episodes = EpisodeBatch(make_task(model, "ode"))
    episodes.reset(np.arange(len(MONEY)))
    ledger = episodes.step(np.column_stack([MONEY, 2 - MONEY]) / 2).ledger
    np.testing.assert_allclose(ledger["campaign_level"], np.clip(exact, 0, 1), rtol=0, atol=1e-9)


@pytest.mark.bounds
def test_successes_are_binomial_and_depend_only_on_seed_period_and_lever():
    seeds = np.arange(20_000)

    def drawn(seeds, period, lever):
        return successes(seeds, period, lever, np.full(len(seeds), 40.0), np.full(len(seeds), 0.3))

    first = drawn(seeds, 0, 0)
    np.testing.assert_array_equal(drawn(seeds[::-7], 0, 0), first[::-7])
    found = np.bincount(first.astype(int).clip(5, 20))[5:]
    chances = np.diff(np.r_[0, stats.binom(40, 0.3).cdf(np.arange(5, 20)), 1])
    assert stats.chisquare(found, chances * len(seeds)).pvalue > 1e-4
    for other in (drawn(seeds, 1, 0), drawn(seeds, 0, 1), drawn(seeds + 1, 0, 0)):
        assert abs(np.corrcoef(first, other)[0, 1]) < 4 / np.sqrt(len(seeds))
