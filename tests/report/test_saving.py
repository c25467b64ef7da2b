"""Saved results load back, and users' text stays text in a report."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from tests.helpers import model


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
def test_a_saved_run_loads_back_and_can_be_repeated(tmp_path):
    result = pf.run("cocaine", "agents", network=nx.karate_club_graph(), replicates=3, seed=4)
    saved = pf.load_results(pf.save(result, tmp_path))
    again = pf.run(
        saved.model, "agents", network=saved.network, replicates=3, seed=saved.record["seed"]
    )
    for other in (saved.results["agents"], again):
        pd.testing.assert_frame_equal(other.to_frame(), result.to_frame(), rtol=1e-14)


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
def test_saved_fits_and_comparisons_load_back(tmp_path):
    fit = pf.fit("cocaine", method="abc-smc", particles=50)
    saved = pf.load_results(pf.save(fit, tmp_path / "fit"))
    pd.testing.assert_frame_equal(saved.tables["parameters"], fit.parameters, check_exact=True)
    compared = pf.compare("sir", agents=200, replicates=4)
    saved = pf.load_results(pf.save(compared, tmp_path / "compare"))
    for level, result in compared.results.items():
        np.testing.assert_array_equal(saved.results[level]["I"], result["I"])


@pytest.mark.quick
def test_users_text_stays_text(tmp_path):
    pf.save(pf.run(model({"A": 1}, name="<script>x</script>", time_unit="$\\nonsense$")), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;x" in page


def test_users_names_stay_text(tmp_path):
    attack = "<script>alert(1)</script>"
    model = pf.load("bass").replace(description=attack, credit=attack, time_unit=attack)
    result = pf.run(model)
    page = (pf.save(result, tmp_path / "a") / "report.html").read_text()
    for html in (page, model._repr_html_()):
        assert "<script>" not in html and "&lt;script&gt;" in html
    own = pf.FunctionSimulator(lambda _, times: {"=1+1": times, attack: times}, {})
    folder = pf.save(pf.run(own, until=2), tmp_path / "b")
    assert ",'=1+1," in (folder / "trajectories.csv").read_text()
    assert "<script>" not in (folder / "report.html").read_text()
    assert "=1+1" in set(pf.load_results(folder).tables["trajectories"]["variable"])
