"""Event logs as users get them. All people and networks are synthetic."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import peerfield as pf
from peerfield.support import limits
from tests.helpers import assert_mean, margin, model

SIS = model({"S": 0.8, "I": 0.2}, ("S", "I", "0.02 + 0.4 * contacts(I)"), ("I", "S", 1), end=5)


def test_bass_adopters_without_a_source_are_the_integral_of_p_times_those_left():
    runs = 300
    result = pf.run("bass", "agents", agents=100, replicates=runs, every=0.1, events=True)
    events = result.events
    alone = np.bincount(events["replicate"], events["source"].isna(), runs)
    expected = 0.03 * 100 * integrate.trapezoid(result["potential"], result.times)
    assert_mean(alone - expected, 0)

    (row,) = result.peer_shares().to_dict("records")
    adoptions = 100 * result["adopted"][:, -1]
    assert row["adoptions"] == pytest.approx(adoptions.mean())
    assert row["share"] == pytest.approx(1 - alone.sum() / adoptions.sum())
    picks = np.random.default_rng(0).integers(runs, size=(2000, runs))
    bootstrap = np.std(alone[picks].sum(axis=1) / adoptions[picks].sum(axis=1))
    assert row["se"] == pytest.approx(bootstrap, rel=margin(1) / np.sqrt(2 * len(picks)))


def test_neither_workers_nor_logging_change_anything(monkeypatch):
    monkeypatch.setattr("peerfield.simulation.batches._WORTH_SENDING", 0)
    options = {"network": "er:4", "agents": 40, "replicates": 7}
    one = pf.run(SIS, "agents", workers=1, events=True, **options)
    assert np.array_equal(one["I"], pf.run(SIS, "agents", **options)["I"])
    with ThreadPoolExecutor(2) as executor:
        for workers in (2, executor):
            other = pf.run(SIS, "agents", workers=workers, events=True, **options)
            pd.testing.assert_frame_equal(other.events, one.events)
    change = one.events["to"].map({"I": 1, "S": -1}).groupby(one.events["replicate"]).sum()
    assert np.allclose(change, 40 * (one["I"][:, -1] - one["I"][:, 0]))


@pytest.mark.parametrize("workers", [1, 2])
def test_the_limit_is_for_all_replicates_and_stops_the_work(workers, monkeypatch):
    monkeypatch.setattr(limits, "LOGGED_EVENTS", 120)
    simulator = pf.simulator("bass", "agents", agents=50)
    assert 50 < len(pf.run(simulator, replicates=2, events=True).events) <= 100
    with pytest.raises(pf.PeerfieldError, match=r"^the event log passes its limit of 120 rows"):
        pf.run(simulator, replicates=1_000_000, times=[25], events=True, workers=workers)


@pytest.mark.filterwarnings("ignore:The level ode approximates")
@pytest.mark.parametrize(
    ("subject", "level"),
    [
        (lambda: "bass", "ode"),
        (lambda: "bass", "zoom"),
        (lambda: "water_meters", "agents"),
        (lambda: "water_meters", "ode"),
        (lambda: pf.level("bass", "agents"), "ode"),
        (lambda: pf.FunctionSimulator(lambda values, times: {"y": times}, {"a": 1}), "ode"),
    ],
)
def test_what_has_no_log_refuses(subject, level):
    with pytest.raises(pf.PeerfieldError, match="cannot hold an event log"):
        pf.run(subject(), level, until=2, events=True)


@pytest.mark.parametrize("level", ["agents", "mesa"])
def test_labels_stay_text_through_a_folder_and_newcomers_differ(level, tmp_path, monkeypatch):
    monkeypatch.setattr("peerfield.report.page.Page.html", lambda page: "")
    monkeypatch.setattr("peerfield.report.runs.model_sections", lambda model: [])
    labels = ["007", "7", "=1+1", "new 1", "NA", "'x"]
    moves = [("S", "I", "1 + contacts(I)"), ("I", None, 1), (None, "S", 1)]
    open_sis = model({"S": 5, "I": 1}, *moves)
    result = pf.run(open_sis, level, network=nx.complete_graph(labels), events=True)
    events = result.events
    arrivals = events[events["from"].isna()]
    assert len(arrivals)
    assert arrivals["person"].is_unique
    assert arrivals["source"].isna().all()
    assert set(events["person"]) - set(arrivals["person"]) == set(labels)

    folder = pf.save(result, tmp_path)
    text = (folder / "events.csv").read_text()
    assert text.startswith("replicate,time,person,from,to,source\n")
    assert ",'=1+1," in text
    saved = pf.load_results(folder)
    assert nx.utils.graphs_equal(saved.results[level].influence_tree(), result.influence_tree())
    for again in (saved.results[level], saved.repeat()):
        assert again.events.fillna("").values.tolist() == events.fillna("").values.tolist()


def test_the_command_prints_the_share_and_reports_it(cli, tmp_path):
    flags = ["--level", "agents", "--agents", 30, "--replicates", 3, "--events", "--out", "r"]
    printed = cli("run", "bass", *flags).output
    events = pd.read_csv(tmp_path / "r" / "events.csv")
    finding = f"{100 * events['source'].notna().mean():.1f} % (se"
    assert finding in printed
    assert finding in (tmp_path / "r" / "report.html").read_text()


def test_influence_that_no_contact_has_is_named():
    everyone = model({"S": 0.9, "I": 0.1}, ("S", "I", "share(I)"))
    with pytest.warns(pf.PeerfieldWarning) as caught:
        pf.run(everyone, "agents", network="er:3", agents=20, events=True)
    assert any("no contact's influence" in str(one.message) for one in caught)
