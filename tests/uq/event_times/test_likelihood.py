"""The likelihood of synthetic histories, against one written out person by person."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import peerfield as pf
from peerfield.data.networks.network import Grouping
from peerfield.data.networks.timetable import Timetable
from peerfield.data.tables.table import ReadingOptions
from peerfield.uq.event_times import exposures
from peerfield.uq.event_times.posing import EventOptions, pose_events
from peerfield.uq.event_times.table import AdoptionSource
from peerfield.uq.posing import Request
from tests.uq.event_times.synthetic import adoption_model, network_of, people

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

SIZE = 10
END = 6
P, Q = 0.11, 0.07
ADVERT = {"times": [0, 1.5, 4, 6], "values": [1, 2, 0.5, 1], "between": "linear"}


class World:
    """A synthetic population with every kind of contact, and any history at all."""

    def __init__(self, seed, whole):
        rng = np.random.default_rng(seed)
        weights = rng.integers(1, 4, (2, SIZE, SIZE)) * (rng.random((2, SIZE, SIZE)) < 0.3)
        self.home, self.work = weights * (1 - np.eye(SIZE))
        self.begins = rng.uniform(-1, 4, (SIZE, SIZE))
        self.ends = self.begins + rng.uniform(0.5, 4, (SIZE, SIZE))
        self.ward = rng.integers(-1, 2, SIZE)
        self.is_head = np.arange(SIZE) % 2 == 0
        self.age = rng.uniform(0, 3, SIZE)
        self.times = np.r_[-1, 0, rng.uniform(0, END + 1, SIZE - 3), np.inf]
        self.until = np.r_[[END] * (SIZE - 2), rng.uniform(1, END, 2)]
        if whole:
            self.times = np.ceil(self.times)
            self.until = np.ceil(self.until)

    def network(self, timed):
        def of(matrix):
            return network_of(matrix, directed=True)

        work = of(self.work)
        if timed:
            ties = np.nonzero(self.work)
            spells = Timetable(*ties, self.begins[ties], self.ends[ties], self.work[ties])
            work = replace(work, timetable=spells)
        ward = Grouping(self.ward.astype(np.int32), np.where(self.is_head, "head", ""))
        layers = {"home": of(self.home), "work": work}
        return replace(of(self.home + self.work), layers=layers, groups={"ward": ward})

    def log_likelihood(self, rate, step=None, period=0):
        """`rate(world, person, who has adopted, time)`."""
        seen = np.where(self.times > 0, self.times - period / 2, 0)
        cuts = np.r_[seen, self.age, 1.5, 2.5, 4]
        if rate is timed:
            cuts = np.r_[cuts, self.begins[self.work > 0], self.ends[self.work > 0]]

        def at(time, person, other=0, other_is_first=None):
            adopted = (seen <= time) & (np.arange(SIZE) != person)
            if other_is_first is not None:
                adopted[other] = other_is_first
            return rate(self, person, adopted, time)

        def integral(begin, end, *who):
            edges = np.unique(np.clip([begin, *cuts, end], begin, end))
            return sum(integrate.fixed_quad(np.vectorize(at), *e, who)[0] for e in pairwise(edges))

        def in_period(person, *other):
            end = self.times[person]
            return -np.expm1(-integral(end - period, end, person, *other))

        total = 0.0
        adopts = (self.times > 0) & (self.times <= self.until)
        for person in np.flatnonzero(self.times > 0):
            last = min(self.times[person], self.until[person])
            if step:
                chances = np.array([step * at(t, person) for t in np.arange(0, last, step)])
                outcomes = [0] * (len(chances) - 1) + [int(adopts[person])]
                total += stats.bernoulli.logpmf(outcomes, chances).sum()
            elif adopts[person] and period:
                total += np.log(in_period(person)) - integral(0, last - period, person)
            else:
                total += adopts[person] * np.log(at(last - 1e-12, person))
                total -= integral(0, last, person)
        if period and rate in (peers, layers, groups, timed):
            for i, j in combinations(np.flatnonzero(adopts), 2):
                if self.times[i] == self.times[j]:
                    orders = [in_period(i, j, k) * in_period(j, i, 1 - k) for k in (0, 1)]
                    total += np.log(np.mean(orders) / (in_period(i) * in_period(j)))
        return total

    def posed(self, model, period=None, timed=False):
        table = people(np.where(np.isinf(self.times), np.nan, self.times), age=self.age)
        source = AdoptionSource(
            table.assign(last=self.until)[::-1], ReadingOptions(event_time="toa"), {}
        )
        request = Request(network=self.network(timed))
        return pose_events(model, source, request, EventOptions("last", period), 1).problem


def share_of(weights, adopted):
    return weights @ adopted / weights.sum() if weights.any() else 0.0


def peers(w, i, adopted, t):
    return P + Q * share_of(w.home[i] + w.work[i], adopted)


def layers(w, i, adopted, t):
    return P * (1 + share_of(w.home[i], ~adopted)) + Q * (w.work[i] @ adopted >= 2)


def groups(w, i, adopted, t):
    heads = (w.ward == w.ward[i]) & (w.ward >= 0) & w.is_head & (np.arange(SIZE) != i)
    return P * np.exp(-w.age[i]) + Q * share_of(1.0 * heads, adopted)


def sizes(w, i, adopted, t):
    degree = np.count_nonzero(w.home[i] + w.work[i])
    return P * adopted.mean() ** 2 + Q * (1 - adopted.mean()) * (1 + degree) / 10


def in_time(w, i, adopted, t):
    advert = np.interp(t, ADVERT["times"], ADVERT["values"])
    return P * advert * np.exp(-Q * t) + Q * (t > w.age[i]) * adopted.mean() + Q * min(t, 2.5)


def timed(w, i, adopted, t):
    on = (w.begins[i] <= t) & (t < w.ends[i])
    return P + Q * share_of(w.home[i] + on * w.work[i], adopted)


RATES = {
    peers: "p + q * peers(A)",
    layers: "p * (1 + peers(S, layer = home)) + q * (contacts(A, layer = work) >= 2)",
    groups: "p * exp(-age) + q * peers(A, group = ward, role = head)",
    sizes: "p * share(A)^2 + q * S / 50 * (1 + out_degree()) / 10",
    in_time: "p * advert * exp(-q * t) + q * (t > age) * share(A) + q * min(t, 2.5)",
    timed: "p + q * peers(A)",
}
CASES = [
    (rate, clock)
    for rate in RATES
    for clock in ({}, {"period": 1}, {"step": 1}, {"step": 0.5})
    if not (rate is timed and "step" in clock)
]


def model_with(rate, step=None, **keys):
    keys |= {"states": {"S": 45, "A": 5}, "attributes": {"age": 0}, "series": {"advert": ADVERT}}
    return adoption_model(rate, step=step, **keys)


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_any_rate_has_the_likelihood_that_is_written_out(seed, case):
    rate, clock = case
    world = World(seed, whole=bool(clock))
    problem = world.posed(
        model_with(RATES[rate], clock.get("step")), clock.get("period"), rate is timed
    )
    found = problem.log_likelihood(np.array([[P, Q]]))[0]
    assert found == pytest.approx(world.log_likelihood(rate, **clock), abs=1e-7)


@pytest.mark.parametrize(
    ("after", "law"),
    [
        ("weibull(1.5, 1 / q)", stats.weibull_min(1.5, scale=1 / Q)),
        ("weibull(0.5, 1 / q)", stats.weibull_min(0.5, scale=1 / Q)),
        ("gamma(3, 0.1 / q)", stats.gamma(3, scale=0.1 / Q)),
        ("lognormal(1, 10 * q)", stats.lognorm(10 * Q, scale=np.e)),
    ],
)
def test_after_competes_with_a_rate(after, law):
    world = World(1, whole=False)
    priors = {"p": "uniform(0.1, 0.12)", "q": "uniform(0.06, 0.08)"}
    moves = [pf.Transition("S", "A", "p"), pf.Transition("S", "A", after=after)]
    problem = world.posed(model_with("", transitions=moves, priors=priors)).refined()
    last = np.minimum(world.times, world.until)[2:]
    adopts = (world.times <= world.until)[2:]
    expected = law.logsf(last) - P * last + adopts * np.log(P + law.pdf(last) / law.sf(last))
    point = np.array([[P, Q]])
    # Halving the spells shows most of the error, even where the hazard is infinite at first.
    allowed = 2 * problem.integration_error(point) + 1e-9
    assert allowed < 0.01
    assert problem.log_likelihood(point)[0] == pytest.approx(expected.sum(), abs=allowed)


@pytest.mark.parametrize("period", [0, 1])
def test_mean_shares_are_exact_for_a_linear_rate_and_a_threshold(period, monkeypatch):
    monkeypatch.setattr(exposures, "_MOST_EXACT_SPELLS", 0)
    world = World(5, whole=bool(period))
    problem = world.posed(model_with("p * (age + share(A)) + q * (share(A) > 0.45)"), period)
    assert not problem.likelihood.exposures.is_exact

    def rate(w, i, adopted, t):
        return P * (w.age[i] + adopted.mean()) + Q * (adopted.mean() > 0.45)

    found = problem.log_likelihood(np.array([[P, Q]]))[0]
    assert found == pytest.approx(world.log_likelihood(rate, period=period), abs=1e-7)


def test_a_chance_above_one_is_ruled_out_as_by_the_agents():
    problem = World(0, whole=True).posed(model_with(RATES[peers], step=1))
    assert np.isfinite(problem.log_likelihood(np.array([[0.3, 0.6], [0.9, 2]]))).tolist() == [1, 0]


def test_a_period_errs_only_to_second_order_against_the_master_equation():
    """Three people in a row, of whom the first two adopt in the one period that is observed."""
    ties = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    p, q = 0.2, 1.0
    generator = np.zeros((8, 8))
    for state in range(8):
        adopted = state >> np.arange(3) & 1
        for person in np.flatnonzero(1 - adopted):
            generator[state, state | 1 << person] = p + q * ties[person] @ adopted
    generator -= np.diag(generator.sum(axis=1))
    errors = []
    for period in (0.2, 0.1, 0.05):
        table = people([period, period, np.nan])
        source = AdoptionSource(table, ReadingOptions(event_time="toa"), {})
        request = Request(network=network_of(ties))
        model = adoption_model("p + q * contacts(A)")
        problem = pose_events(model, source, request, EventOptions(period, period), 1).problem
        exact = np.log(linalg.expm(generator * period)[0, 0b011])
        errors.append(abs(problem.log_likelihood(np.array([[p, q]]))[0] - exact))
    # Such a pair arises with a chance in proportion to the period, as its own error is.
    assert errors[0] > 1.8 * errors[1] > 1.8**2 * errors[2]
