"""The bundled models give their published check values."""

import numpy as np
import pytest

import peerfield as pf

pytestmark = pytest.mark.quick


def last_shares(result):
    return [result.share(state)[0, -1] for state in result.model.states]


def test_cocaine_check_values():
    assert last_shares(pf.run("cocaine")) == pytest.approx(
        [0.78411, 0.12483, 0.05544, 0.03562], abs=1e-5
    )


def test_ecommerce_check_values():
    assert last_shares(pf.run("ecommerce")) == pytest.approx(
        [0.15904, 0.33048, 0.32319, 0.18729], abs=1e-5
    )


def test_obesity_check_values():
    result = pf.run("obesity", times=[2007, 4000])
    assert [result["S"][0, 0], result["O"][0, 0]] == pytest.approx([1.33836, 0.55655], abs=1e-5)
    assert last_shares(result)[1:] == pytest.approx([0.3665, 0.2374], abs=5e-5)


def test_the_covid_strains_checks():
    result = pf.run("covid_strains", times=[543])
    assert [result[f"Re{strain}"][0, 0] for strain in (1, 2, 3)] == pytest.approx(
        [0.1731, 0.3462, 1.0387], abs=1e-3
    )


def test_travel_conserves_people_and_moves_the_tables_shares():
    result = pf.run("covid_regions", times=[0, 390, 407, 430])
    assert result.total == pytest.approx(result.total[0, 0], rel=1e-9)
    healthy = pf.run(pf.load("covid_regions").with_values(beta=0, v=0), times=[390, 407])[
        "S.depok"
    ][0]
    assert np.diff(healthy)[0] == pytest.approx(
        0.07 * 10.5e6 + 0.005 * 3.5e6 - 0.02 * 2e6, rel=0.07
    )  # Less those who have left.
