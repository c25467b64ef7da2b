"""`fit_noise` against the closed form of a diffusion's estimate."""

import numpy as np
import pytest

import peerfield as pf
from tests.helpers import model
from tests.ornstein_uhlenbeck import OU


def test_the_noise_is_estimated_as_the_closed_form_says():
    path = pf.run(OU, "sde", until=4, every=0.02).mean()
    x = path["X"].to_numpy()
    exact = np.sqrt(np.mean((np.diff(x) - 0.02 * 0.8 * (10 - x[:-1])) ** 2) / 0.02)
    row = pf.fit_noise(OU.with_values(s=2), path).iloc[0]
    assert [row["estimate"], row["se"]] == pytest.approx([exact, exact / 20], rel=1e-3)
    assert abs(row["estimate"] - 0.5) < 4 * row["se"]


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize(("size", "origin"), [(0.5, 0), (1e-8, 0), (0.5, 2000)])
def test_the_error_of_a_diffusion_depends_on_neither_unit_nor_origin(size, origin):
    walk = model(
        {"X": 100},
        parameters={"s": pf.Parameter(prior=f"uniform({origin}, {origin + 1})")},
        noise={"X": f"s - {origin}"},
    )
    steps = np.random.default_rng(0).normal(0, size, 50)
    data = {"t": np.arange(51), "X": 100 + np.r_[0, steps.cumsum()]}
    row = pf.fit_noise(walk, data).iloc[0]
    exact = np.sqrt(np.mean(steps**2))
    found = [row["estimate"] - origin, row["se"]]
    assert found == pytest.approx([exact, exact / 10], rel=1e-3, abs=0)
