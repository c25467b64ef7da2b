"""Fits to synthetic event times: estimates, intervals, the test of no influence, and folders."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import peerfield as pf
from peerfield.data.tables.table import ReadingOptions
from peerfield.uq.event_times.permutation import permutation_test
from peerfield.uq.event_times.posing import EventOptions, pose_events
from peerfield.uq.event_times.table import AdoptionSource
from peerfield.uq.posing import Request
from tests.helpers import FALSE_ALARM, margin
from tests.uq.event_times.synthetic import (
    adoption_model,
    adoption_times,
    fit_times,
    network_of,
    people,
    random_ties,
)

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

CONSTANT = {"rate": "p", "priors": {"p": "uniform(0, 2)"}}
FOUR = people([1.5, 0.25, np.nan, 2.75])


def test_the_physicians(real_file):
    network = pf.read_network(real_file("physicians_edges.csv"), directed=True)
    model = pf.load("bass").replace(step=1)
    with pytest.warns(pf.PeerfieldWarning, match="cannot see A0"):
        found = fit_times(model, real_file("physicians_nodes.csv"), network, never=18)
    assert found.parameters["estimate"].round(5).tolist() == [0.10455, 0.01696]
    assert found.parameters["se"].round(4).tolist() == [0.0134, 0.0243]
    assert found.statistics["log_likelihood"] == pytest.approx(-341.956, abs=5e-4)
    assert (found.statistics["time_at_risk"], found.statistics["adoptions"]) == (981, 109)


def test_steps_agree_with_a_logistic_regression_of_person_periods():
    rng = np.random.default_rng(0)
    ties = random_ties(150, 4, rng)
    times = adoption_times(ties, 0.05, 0.3, 8, rng, step=1)
    kind = rng.choice(["new", "old"], len(times))
    rows = [
        (times[i] == t + 1, 1, ties[i] @ (times <= t), kind[i] == "old")
        for i in range(len(times))
        for t in range(int(np.fmin(times[i], 8)))
    ]
    columns = np.array(rows, float)
    peer = sm.Logit(columns[:, 0], columns[:, 1:]).fit(disp=False)
    priors = dict.fromkeys("abc", "normal(0, 3)")
    rate = "logistic(a + b * contacts(A) + c * kind_old)"
    model = adoption_model(rate, priors, step=1, attributes={"kind_old": 0})
    found = fit_times(model, people(times, kind=kind), network_of(ties), observed_until=8)
    assert found.parameters["estimate"].tolist() == pytest.approx(peer.params, abs=1e-4)
    assert found.parameters["se"].tolist() == pytest.approx(peer.bse, rel=1e-3)
    assert found.statistics["aic"] == pytest.approx(peer.aic)


def test_periods_agree_with_a_censored_weibull():
    times = np.ceil(2 * stats.weibull_min.rvs(1.7, scale=4, size=80, random_state=0)) / 2
    data = stats.CensoredData(
        interval=np.c_[times - 0.5, times][times <= 5], right=[5] * (times > 5).sum()
    )
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    moves = [pf.Transition("S", "A", after="weibull(k, s)")]
    model = adoption_model(priors=dict.fromkeys("ks", "uniform(0.1, 10)"), transitions=moves)
    found = fit_times(model, people(times), period=0.5, observed_until=5)
    assert found.estimates == pytest.approx({"k": shape, "s": scale}, rel=1e-3)
    assert found.statistics["integration_error"] < 0.01


def test_mcmc_gives_the_gamma_posterior_and_resumes_only_its_own_data(tmp_path):
    options = {"method": "mcmc", "chains": 32, "draws": 200, "warmup": 100, "observed_until": 4}
    options["checkpoint"] = tmp_path
    model = adoption_model("p", {"p": "uniform(0, 10)"})
    found = fit_times(model, FOUR, **options)
    posterior = stats.gamma(3 + 1, scale=1 / 8.5)
    error = posterior.std() / np.sqrt(found.parameters["ess"][0])
    assert abs(found.draws["p"].mean() - posterior.mean()) < margin(1) * error
    assert fit_times(model, FOUR, resume=True, **options).estimates == found.estimates
    with pytest.raises(pf.PeerfieldError, match="choice of options"):  # The curve is the same.
        fit_times(model, people(FOUR["toa"][::-1].to_numpy()), resume=True, **options)


def test_intervals_cover():
    rng = np.random.default_rng(1)
    ties = random_ties(120, 4, rng)
    model = adoption_model("0.05 + q * peers(A)", {"q": "uniform(0, 3)"})
    network = network_of(ties)
    sets = 16
    covered = 0
    scores = []
    for _ in range(sets):
        table = people(adoption_times(ties, 0.05, 0.4, 8, rng))
        found = fit_times(model, table, network, observed_until=8, starts=1).parameters.iloc[0]
        covered += found["lower"] <= 0.4 <= found["upper"]
        scores.append((found["estimate"] - 0.4) / found["se"])
    assert stats.binom.cdf(covered, sets, 0.95) > FALSE_ALARM
    assert stats.kstest(scores, "norm").pvalue > FALSE_ALARM


def p_value(model, table, ties, rng, within=None):
    source = AdoptionSource(table, ReadingOptions(event_time="toa"), {})
    options = EventOptions(observed_until=8, permute_within=within)
    posed = pose_events(model, source, Request(network=network_of(ties)), options, 1)
    rate = posed.problem.exposer.rate
    return permutation_test(rate, posed.problem.history, posed.network, posed.classes, 99, rng).p


def test_the_permutation_test_tells_influence_from_homophily_that_it_is_told_of():
    rng = np.random.default_rng(2)
    keen = np.arange(200) % 2
    ties = random_ties(200, 5, rng, keen)
    plain = adoption_model()
    told = adoption_model("p * (1 + keen) + q * peers(A)", attributes={"keen": 0})
    spread = people(adoption_times(ties, 0.02, 0.8, 8, rng))
    assert p_value(plain, spread, ties, rng) == 0.01
    tables = [people(rng.exponential(1 / (0.02 + 0.3 * keen)), keen=keen) for _ in range(6)]
    assert p_value(plain, tables[0], ties, rng) == 0.01
    for model, within in ((told, None), (plain, "keen")):
        alarms = sum(p_value(model, table, ties, rng, within) <= 0.05 for table in tables)
        assert stats.binom.sf(alarms - 1, len(tables), 0.05) > FALSE_ALARM


def test_the_command_writes_a_folder_that_is_enough_to_fit_again(cli):
    Path("people.csv").write_text("id,toa,town\nAnn,0,x\nbo,2,x\ncy,1,y\ndi,9,y\ned,3,y\nfay,,x\n")
    Path("ties.csv").write_text("source,target\nbo,ann\ncy,bo\ned,cy\ndi,ed\n")
    printed = cli(
        *("fit", "bass", "people.csv", "--network", "ties.csv", "--event-time", "toa"),
        *("--likelihood", "event-times", "--never", 9, "--period", 1, "--observed-until", 5),
        *("--permute-within", "town", "--permutations", 19, "--estimate", "p", "--out", "found"),
    ).output
    for text in (printed, Path("found/report.html").read_text()):
        assert "Homophily and shared surroundings" in text
        assert "Permutation test of no influence" in text
    saved = pf.load_results("found")
    at_start = saved.tables["forecast"].query("time == 0 and variable == 'adopted'")
    assert at_start["median"].tolist() == pytest.approx([1 / 6])
    again = saved.repeat()
    assert again.statistics == pytest.approx(saved.record["statistics"])


@pytest.mark.parametrize(
    ("times", "options", "rate"),
    [
        ([1.5, 0.25, np.nan, 2.75], {}, 3 / 7.25),
        ([1.5, 0.25, 99, 2.75], {"never": 99, "observed_until": 4}, 3 / 8.5),
        ([1.5, 0.25, np.nan, 2.75], {"where": {"time": "..2"}}, 2 / 5.75),
        ([1.5, 0.25, np.nan, 2.75], {"where": {"town": "x"}}, 2 / 1.75),
        ([1.5, -1, np.nan, 2.75], {"observed_until": "last"}, 1 / 6.5),
        ([1, 1, 2, 4], {"period": 0}, 4 / 8),
        ([1, 1, 2, 4], {"period": 1}, np.log(2)),
        ([0, 0, 1, 3], {"period": 1, "date_marks": "start"}, np.log(2)),
        ([2001, 2002, 2002, 2005], {"period": 1}, np.log(2)),
        (["2020-03-01", "2020-03-03", "2020-03-08", ""], {"observed_until": "2020-03-12"}, 2 / 20),
    ],
)
def test_times_and_censoring_give_the_closed_form(times, options, rate):
    table = people(times, town=list("xxyy"), last=[4, 4, 3, 2])
    model = adoption_model(**CONSTANT, time_unit="day" if isinstance(times[0], str) else "year")
    found = fit_times(model, table, starts=1, **options)
    assert found.estimates["p"] == pytest.approx(rate, rel=1e-3)


def test_event_time_without_the_likelihood_is_the_curve():
    table = people([1, 2, 2, 3, 5, 9])
    read = pf.read_table(table, event_time="toa", never=9)
    options = {"estimate": ["p"], "starts": 1}
    found = pf.fit("bass", table, event_time="toa", never=9, **options)
    assert found.estimates == pf.fit("bass", read, **options).estimates
    by_person = pf.fit(adoption_model(**CONSTANT), read, likelihood="event-times", period=0)
    assert by_person.estimates["p"] == pytest.approx(5 / 18, rel=1e-3)


def moves(*more):
    return {"transitions": [pf.Transition("S", "A", "p"), *more]}


PAIR = pf.Network.from_ties(4, [0], [1])


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        (
            {"rate": "q * peers(A)"},
            {"network": PAIR},
            "'1' adopts at time 0.25",
        ),
        ({"rate": "-p"}, {}, "negative"),
        (moves(pf.Transition("A", "S", "q")), {}, "the data do not show"),
        (moves(pf.Transition(None, "S", "q")), {}, "births and deaths"),
        (moves(pf.Transition("S", "A", after=2)), {}, "a fixed `after`"),
        ({"rate": "p * z", "attributes": {"z": "gamma(2, 1)"}}, {}, "a drawn attribute"),
        ({}, {"drift": ["p"]}, "the drift of p"),
        ({}, {"by": "id"}, "cannot hold --by"),
        ({}, {"method": "bootstrap"}, "Use max-likelihood or mcmc"),
        ({"rate": "0.1"}, {}, "does not depend on p, q"),
        ({"step": 1}, {"period": 2}, "steps of 1"),
        ({}, {"period": -1}, "a length of time"),
        ({}, {"observed_until": 0.1}, "nobody adopts"),
        ({}, {"table": people([1, 1, 2, 3])}, "look like periods"),
        ({}, {"table": FOUR.assign(id=[0, 1, 1, 2])}, "'1' has a row already"),
        ({}, {"table": FOUR[:3], "network": PAIR}, "has no row for 3"),
        ({}, {"table": FOUR[["toa"]].fillna(4), "network": PAIR}, "no column that names"),
    ],
)
def test_what_it_cannot_hold_is_refused(keys, options, message):
    options = {"table": FOUR, "starts": 1, **options}
    with pytest.raises(pf.PeerfieldError, match=message):
        fit_times(adoption_model(**keys), **options)


def test_what_is_not_used_or_is_assumed_is_named():
    unused = {"noise": 1, "units": "shares", "sample_size": 9, "hold_out": 1, "level": "pair"}
    model = adoption_model("p", step=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = fit_times(model, FOUR, particles=9, permute_within="id", starts=1, **unused)
    said = " ".join(str(warning.message) for warning in caught)
    for words in [*unused, "particles", "permute_within"]:
        assert f"--{words.replace('_', '-')}" in said
    for words in ("cannot see q", "observed until 2.75", "between the model's steps"):
        assert words in said
        assert words in " ".join(found.warnings)
    with pytest.raises(pf.PeerfieldError, match="Add --likelihood event-times"):
        pf.fit("bass", FOUR, event_time="toa", period=1)
