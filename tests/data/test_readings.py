"""How a column is read: as shares, percentages or counts. All data are synthetic."""

import numpy as np
import pytest

import peerfield as pf
from tests.helpers import model
from tests.logistic_sis import TIMES, prevalence, sis


@pytest.mark.quick
def test_a_plain_number_is_never_divided():
    definition = sis(prev="I / N", reported="0.5 * I")
    result = pf.run(definition, times=TIMES)
    assert not result.has_share("prev")
    with pytest.warns(pf.PeerfieldWarning, match="prev is a plain number"):
        assert result.share("prev")[0] == pytest.approx(prevalence(TIMES))
    with pytest.warns(pf.PeerfieldWarning, match="reported is a multiple of a size"):
        assert result.share("reported")[0] == pytest.approx(prevalence(TIMES) / 2)
    fit = pf.fit(definition, {"time": TIMES, "prev": prevalence(TIMES)})
    assert (fit.estimates["beta"], fit.estimates["gamma"]) == pytest.approx((0.4, 0.2), rel=1e-5)
    assert "prev is read as numbers, for prev (a plain number)." in fit.notes


def test_a_percentage_is_neither_clipped_nor_divided_by_a_sample_size():
    noisy = (100 * prevalence(TIMES) + np.random.default_rng(0).normal(0, 1, 20)).round()
    with pytest.warns(pf.PeerfieldWarning, match="not divided by its sample size"):
        fit = pf.fit(sis(pct="100 * share(I)"), {"time": TIMES, "pct": noisy}, sample_size=500)
    assert abs(fit.estimates["beta"] - 0.4) < 4 * fit.parameters["se"][0] < 0.1
    band = fit.forecast(times=[40.0], noise=True).iloc[0]
    assert 45 < band["lower"] < 100 * prevalence(40) < band["upper"] < 53


@pytest.mark.parametrize("sales", ["m * share(A)", "m * A"])
def test_a_market_size_can_be_fitted(sales):
    priors = {"q": pf.Parameter(0.3, "uniform(0, 2)"), "m": pf.Parameter(90, "uniform(50, 250)")}
    market = model(
        {"U": 1, "A": 0},
        ("U", "A", "0.003 + q * peers(A)"),
        parameters=priors,
        observables={"sales": sales},
    )
    t = np.arange(21.0)
    decay = np.exp(-0.403 * t)
    fit = pf.fit(market, {"time": t, "sales": 110 * (1 - decay) / (1 + 0.4 / 0.003 * decay)})
    assert (fit.estimates["q"], fit.estimates["m"]) == pytest.approx((0.4, 110), rel=1e-5)


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize("names", [["L", "H"], ["H"]])
def test_counts_of_0_and_1_are_counts_out_of_their_sample(scale, names):
    priors = {"a": 0.05, "b": pf.Parameter(0.001, "uniform(0, 1)")}
    states = {"N": 0.8 * scale, "L": 0.2 * scale, "H": 0}
    definition = model(states, ("N", "L", "a"), ("L", "H", "b"), parameters=priors)
    counts = {"L": np.array([118, 139, 155, 171, 190, 201]), "H": np.array([0, 0, 1, 0, 1, 1])}
    fits = [
        pf.fit(
            definition, {"time": range(1, 7), **{n: counts[n] / by for n in names}}, sample_size=500
        )
        for by in (1, 500)
    ]
    assert fits[0].estimates == pytest.approx(fits[1].estimates)
    assert fits[0].estimates["b"] < 0.01
    assert any("H is read as counts out of the sample size" in note for note in fits[0].notes)


def surveyed_leavers(**keys):
    priors = {"k": pf.Parameter(0.1, "uniform(0, 1)")}
    return model({"S": 10_000, "A": 0}, ("S", "A", "k"), parameters=priors, time_unit="day", **keys)


def doll_of(definition):
    inner = pf.Part("inner", pf.level(definition, agents=100), 1, openness=0)
    return pf.RussianDoll(pf.Part("outer", pf.level(definition), 1, [inner]))


GONE = 1 - np.exp(-0.03 * TIMES)


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize(
    ("subject", "data", "options"),
    [
        (surveyed_leavers(observables={"seen": "A / 2"}), {"seen": GONE / 2}, {"sample_size": 500}),
        (doll_of(surveyed_leavers()), {"A": 100 * GONE}, {"percent": True}),
        (doll_of(surveyed_leavers()), {"A": (9000 * GONE).round()}, {"sample_size": 9000}),
        (surveyed_leavers(), {"A": GONE, "S": (10_000 * (1 - GONE)).round()}, {}),
    ],
    ids=["a divided size", "percentages", "counts of a sample", "fractions beside counts"],
)
def test_shares_in_the_data_meet_shares_of_the_people(subject, data, options):
    fit = pf.fit(
        subject, {"time": TIMES[:6], **{k: v[:6] for k, v in data.items()}}, starts=1, **options
    )
    assert fit.estimates["k"] == pytest.approx(0.03, rel=2e-3)  # Counts are rounded.
    assert fit.problem.data.as_shares[-1]


def test_the_report_says_how_each_column_was_read(cli, write, tmp_path):
    write("survey.csv", "time,adopted,other\n1,3 %,1\n2,9 %,2\n3,17 %,3\n4,30 %,4\n5,44 %,5\n")
    cli("fit", "bass", "survey.csv", "--out", "fit")
    report = (tmp_path / "fit" / "report.html").read_text()
    assert "adopted is read as percentages, for adopted as a share of everyone" in report
    assert "no such variable: other" in report
