"""Process noise among counted moves, and the limits of drift. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import peerfield as pf
from tests.helpers import assert_mean, model
from tests.uq.filters.linear import filter_of

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

COUNTED = {"sold": "moved(N, A)", "back": "moved(A, N)", "new": "moved(N, A, over = 1.5)"}
RATE = {"rate": {"value": 0.1, "prior": "uniform(0, 1)"}}


@pytest.mark.parametrize(
    "options", [{}, {"filter": "particle"}, {"level": "agents", "agents": 1000}]
)
def test_the_moves_add_up_to_the_change_in_the_states(options):
    both_ways = model(
        {"N": 600, "A": 400},
        ("N", "A", "rate"),
        ("A", "N", 0.05),
        parameters=RATE,
        observables=COUNTED,
    )
    data = pd.DataFrame({"time": [1.0, 2, 3], "sold": [50, 130, 150]})
    filter_ = filter_of(both_ways, data, noise=20, process_noise=0.05, **options)
    times = np.array([0.5, 2, 3, 4.25, 6])
    values = filter_.paths(np.full((20, 1), 0.1), times, np.random.default_rng(0)).values
    assert values["A"] == pytest.approx(400 + values["sold"] - values["back"], abs=0.01)
    assert values["A"][:, -1].std() > 10


@pytest.mark.parametrize("name", ["gaussian", "particle"])
def test_windows_of_pure_noise_have_the_likelihood_of_a_brownian_motion(name):
    still = model(
        {"N": 500, "A": 500},
        ("N", "A", "rate"),
        parameters=RATE,
        observables={"new": COUNTED["new"]},
    )
    times = np.arange(1.0, 5)
    seen = np.array([0.8, 1.5, -0.4, -1.1])
    data = pd.DataFrame({"time": times, "new": seen})
    begins = np.maximum(times - 1.5, 0)
    overlaps = np.minimum.outer(times, times) - np.maximum.outer(begins, begins)
    exact = stats.multivariate_normal(cov=overlaps.clip(0) + np.eye(4)).pdf(seen)
    filter_ = filter_of(still, data, noise=1.0, process_noise=0.002, filter=name, units="sizes")
    found = filter_.evidence(np.zeros((40, 1)), np.arange(40)).increments.sum(axis=1)
    assert_mean(np.exp(found) / exact, 1, slack=1e-3)


DATA = {"time": range(1, 7), "A": [0.14, 0.25, 0.38, 0.52, 0.66, 0.78]}


def spreading(**keys):
    parameters = {"k": {"value": 1, "prior": "uniform(0.99, 1.01)"}, "rate": keys.pop("rate")}
    return model({"N": 0.95, "A": 0.05}, ("N", "A", "k * rate"), parameters=parameters, **keys)


def test_a_drift_keeps_its_priors_range_though_its_start_is_held():
    definition = spreading(rate={"value": 0.1, "prior": "uniform(0, 0.12)", "drift": True})
    found = pf.forecast(DATA, definition, estimate=["k"], origins=0)
    assert 0.11 < found.table.query("variable == 'rate'")["upper"].max() <= 0.12


def test_a_drift_from_a_bound_is_refused_and_one_in_a_constraint_warns():
    with pytest.raises(pf.PeerfieldError, match="an end of its range"):
        filter_of(spreading(rate={"value": 1, "max": 1, "drift": True}), DATA)
    with pytest.warns(pf.PeerfieldWarning, match="may drift past"):
        filter_of(spreading(rate={"value": 0.1, "drift": True}, constraints=["rate < k"]), DATA)


def test_a_drift_whose_scale_is_its_priors_cannot_be_held():
    definition = spreading(rate={"value": 0.1, "prior": "normal(0, 0.2)", "drift": True})
    with pytest.raises(pf.PeerfieldError, match="cannot be held"):
        filter_of(definition, DATA, estimate=["k"])


def test_an_observed_total_warns_of_late_noise():
    definition = spreading(rate=0.1, observables={"exposure": "accumulated(A)"})
    with pytest.warns(pf.PeerfieldWarning, match="exposure accumulates"):
        filter_of(definition, {"time": [1, 2], "exposure": [0.1, 0.3]}, process_noise=True)
