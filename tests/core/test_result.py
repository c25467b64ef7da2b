"""The tables that a `Result` gives."""

import numpy as np
import pytest

import peerfield as pf
from tests.helpers import model

pytestmark = pytest.mark.quick


def test_the_tidy_frame_and_the_band():
    counts = model(
        {"A": 30, "B": 10},
        ("A", "B", 0.1),
        observables={"both": "A + B", "part": "B / total", "clock": "t"},
    )
    result = pf.run(counts, "agents", replicates=50, until=2.5)
    frame = result.to_frame()
    assert list(frame) == ["level", "replicate", "time", "variable", "value", "share"]
    assert result.times.tolist() == [0, 1, 2, 2.5]
    first = frame.head(5).set_index("variable")
    assert first["value"].tolist() == [30, 10, 40, 0.25, 0]
    assert first["share"].tolist() == pytest.approx([0.75, 0.25, 1, 0.25, np.nan], nan_ok=True)
    assert (
        frame.query("replicate == 7 and variable == 'A'")["value"].tolist()
        == result["A"][7].tolist()
    )
    assert (
        result.band(0.5).query("variable == 'A'")["upper"].tolist()
        == np.quantile(result["A"], 0.75, axis=0).tolist()
    )
