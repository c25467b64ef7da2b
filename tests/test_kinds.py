"""Kinds of quantity, how data columns are read, and `accumulated`. All data are synthetic."""

import numpy as np
import pytest
from helpers import assert_mean, model
from scipy import integrate

import peerfield as pf

SIS = ("S", "I", "beta * I / N"), ("I", "S", "gamma")
TIMES = np.arange(2.0, 41, 2)


def sis(**observables):
    parameters = {
        "N": 1000,
        "beta": pf.Parameter(0.4, "uniform(0, 2)"),
        "gamma": pf.Parameter(0.2, "uniform(0, 1)"),
    }
    return model({"S": 990, "I": 10}, *SIS, end=40, parameters=parameters, observables=observables)


def prevalence(t):
    return 0.5 / (1 + 49 * np.exp(-0.2 * t))


@pytest.mark.parametrize(
    ("formula", "kind"),
    [
        ("S + I", "size"),
        ("total - S", "size"),
        ("moved(S, I, over = 7)", "size"),
        ("I * (t > 3 and t < 9)", "size"),
        ("share(I) * total", "size"),
        ("I / total", "share"),
        ("I / (S + I)", "share"),
        ("1 - share(I)", "share"),
        ("if(total > 0, I / total, 0)", "share"),
        ("gamma * I", "scaled"),
        ("beta * S * I / total", "scaled"),
        ("I / 2", "scaled"),
        ("t", "time"),
        ("I / N", "other"),
        ("I / 1000", "other"),
        ("S / I", "other"),
        ("100 * share(I)", "other"),
        ("1 + share(I)", "other"),
        ("I > 5", "other"),
        ("accumulated(I)", "other"),
        ({"value": "gamma * I", "kind": "size"}, "size"),
        ({"value": "I", "kind": "number"}, "other"),
    ],
    ids=str,
)
def test_a_kind_comes_from_the_tree_or_a_declaration(formula, kind):
    definition = sis(x=formula)
    assert pf.simulator(definition).variables["x"] == kind
    assert pf.Model(**definition.to_dict()) == definition


def test_a_declared_kind_serves_the_observables_that_use_it():
    definition = sis(seen={"value": "gamma * I", "kind": "size"}, both="seen + S")
    assert pf.simulator(definition).variables["both"] == "size"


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


def decay(**keys):
    observables = {
        "cost": "accumulated(100 * I - 30000, discount = r)",
        "pulse": "accumulated(share(I) * (mod(t, 2) < 0.5))",
        "clock": "accumulated((t > 2001.3) * cos(t - 2000))",
    }
    states, times = {"I": 500, "R": 500}, {"start": 2000, "end": 2006}
    return model(
        states, ("I", "R", 0.3), parameters={"r": 0.05}, observables=observables, **times, **keys
    )


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("level", ["ode", "sde", "pair", "degree", "agents", "mesa", "zoom"])
def test_accumulated_is_the_discounted_integral(level):
    options = {"network": "regular:4"} if level in ("pair", "degree") else {}
    options |= {"switch_at": 100, "agents": 200} if level == "zoom" else {"agents": 40}
    result = pf.run(decay(), level, replicates=60, times=[2003.0, 2006.0], **options)
    cost = integrate.quad(lambda t: (5e4 * np.exp(-0.3 * t) - 3e4) * np.exp(-0.05 * t), 0, 6)[0]
    pulse = sum(integrate.quad(lambda t: 0.5 * np.exp(-0.3 * t), a, a + 0.5)[0] for a in (0, 2, 4))
    assert cost < 0
    assert result["clock"][:, -1] == pytest.approx(np.sin(6) - np.sin(1.3), abs=1e-4)
    for name, exact in (("cost", cost), ("pulse", pulse)):
        if np.ptp(result[name][:, -1]) > 1e-6 * abs(exact):
            assert_mean(result[name][:, -1], exact)
        else:
            assert result[name][0, -1] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("level", ["ode", "agents", "mesa"])
def test_in_discrete_time_each_step_is_discounted_once(level):
    result = pf.run(decay(step=0.5), level, replicates=60, agents=40)
    steps = np.arange(12)
    exact = (0.5 * (5e4 * 0.85**steps - 3e4) / 1.025**steps).sum()
    if level == "ode":
        assert result["cost"][0, -1] == pytest.approx(exact)
    else:
        assert_mean(result["cost"][:, -1], exact)


def test_accumulating_is_exact_for_each_run_of_agents_and_leaves_it_alone():
    plain = sis()
    fine = pf.run(plain, "agents", every=0.001, seed=3)
    result = pf.run(sis(days="accumulated(I)", above="accumulated(I > 300)"), "agents", seed=3)
    assert np.array_equal(result["I"][0], fine["I"][0, ::1000])
    assert result["days"][0, -1] == pytest.approx(np.trapezoid(fine["I"][0], fine.times), rel=1e-4)
    assert result["above"][0, -1] == pytest.approx(0.001 * (fine["I"] > 300).sum(), abs=0.02)


def test_equations_accumulate_the_time_above_a_threshold():
    crossing = np.log(49 / (0.5 / 0.3 - 1)) / 0.2
    result = pf.run(sis(above="accumulated(I > 300)"))
    assert result["above"][0, -1] == pytest.approx(40 - crossing, rel=1e-5)


def test_planned_behaviour_accumulates_too():
    meters = pf.load("water_meters").replace(observables={"years": "accumulated(adopted)"})
    result = pf.run(meters.with_values(aid=0.5), "agents", every=meters.step)
    assert result["years"][0, -1] == pytest.approx(meters.step * result["adopted"][0, :-1].sum())
    assert result["years"][0, -1] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observables": {"x": "accumulated(moved(S, I))"}}, r"moved\(\) cannot be used inside"),
        ({"observables": {"x": "accumulated(I, discount = t)"}}, "t cannot be used in a discount"),
        ({"observables": {"x": "accumulated(I, 0.03)"}}, "expected 'discount'"),
        ({"observables": {"x": {"value": "I", "kind": "people"}}}, "'number', 'share' or 'size'"),
        ({"transitions": [pf.Transition("S", "I", "accumulated(I)")]}, "cannot be used in a rate"),
    ],
)
def test_misuse_is_refused(keys, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        sis().replace(**keys)
