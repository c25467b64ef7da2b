"""A model file of format 1 keeps its meaning."""

import json

import numpy as np
import pytest

import peerfield as pf

from .cases import HAND_WRITTEN, HERE, STORED

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")]


@pytest.mark.parametrize("folder", ["inputs", "stored/models"])
@pytest.mark.parametrize("name", HAND_WRITTEN)
def test_a_model_file_gives_the_released_trajectories(folder, name, tmp_path):
    released = json.loads((STORED / "trajectories.json").read_text())[name]
    times, model = released.pop("time"), pf.load(HERE / folder / f"{name}.toml")
    assert set(released) >= set(model.states)
    model.save(tmp_path / "again.toml")
    for version in (model, pf.load(tmp_path / "again.toml")):
        result = pf.run(version, times=times)
        for variable, values in released.items():
            np.testing.assert_allclose(
                result[variable][0], values, rtol=1e-6, atol=1e-8, err_msg=variable
            )


def test_the_keys_that_a_run_does_not_show_are_kept():
    model = pf.load(HERE / "inputs" / "every_key.toml")
    assert model.data_file == HERE / "inputs" / "calendar.csv"
    assert (model.credit, model.data_credit) == ("Written for these tests", "Synthetic")
    assert model.parameters["quit"] == pf.Parameter(0.06, "normal(0.06, 0.03)", 0, 1)
    assert model.transitions[0].noise == 0.01
    assert "outside" in model.parameters
    with pytest.raises(pf.PeerfieldError, match="relapse <= 2"):
        pf.run(model, parameters={"relapse": 0.5})
