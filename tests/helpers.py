"""Short ways to write a model, and assertions that allow for sampling error."""

import numpy as np
from scipy import stats

import peerfield as pf

FALSE_ALARM = 1e-4
"""The chance that a correct program fails one statistical check."""


def model(states, *transitions, end=10, **keys):
    return pf.Model(
        states=states, transitions=[pf.Transition(*t) for t in transitions], end=end, **keys
    )


def contact_sir(tau, infected=0.02):
    return pf.load("sir").with_values(I0=infected, force=f"{tau} * contacts(I)")


def margin(looks, replicates=10**6):
    """How many standard errors the largest of `looks` deviations may reach."""
    return stats.t.isf(FALSE_ALARM / (2 * looks), replicates - 1)


def assert_mean(samples, expected, slack=1e-9):
    """The mean over the first axis is `expected`, within sampling error."""
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    gap = np.abs(samples.mean(axis=0) - expected)
    allowed = margin(gap.size, len(samples)) * error + slack
    assert np.all(gap <= allowed), (np.max(gap - allowed), samples.mean(axis=0), expected)


def assert_same_mean(first, second):
    error = np.sqrt(sum(s.var(axis=0, ddof=1) / len(s) for s in (first, second)))
    gap = np.abs(first.mean(axis=0) - second.mean(axis=0))
    assert np.all(gap <= margin(gap.size, min(len(first), len(second))) * error + 1e-9), (
        gap,
        error,
    )


def assert_frequencies(outcomes, chances):
    """Whole-number outcomes follow `chances`, by a chi-squared test with the rare ones pooled."""
    expected = np.asarray(chances) * len(outcomes)
    observed = np.bincount(np.rint(outcomes).astype(int), minlength=len(expected))
    assert len(observed) == len(expected)
    assert not observed[expected < 1e-9].any()
    common = expected >= 5
    rest = expected[~common].sum()
    statistic = ((observed - expected)[common] ** 2 / expected[common]).sum()
    statistic += (observed[~common].sum() - rest) ** 2 / max(rest, 5)
    assert common.sum() > 1
    assert stats.chi2.sf(statistic, common.sum()) > FALSE_ALARM, (observed, expected)
