"""What a run is given and does not use is warned of."""

import pandas as pd
import pytest

import peerfield as pf
from tests.helpers import model

pytestmark = pytest.mark.quick

SIS = model(
    {"S": "1 - i0", "I": "i0"},
    ("S", "I", "0.6 * peers(I)"),
    ("I", "S", 0.2),
    parameters={"i0": 0.1},
    time_unit="year",
)


PEOPLE = pd.DataFrame({"id": range(4), "age": range(4)})


@pytest.mark.parametrize(
    ("call", "warning"),
    [
        (
            lambda: pf.run(pf.simulator("sir"), "agents", network="nonsense"),
            "not use level, network",
        ),
        (
            lambda: pf.load("sir").with_values(force="peers(I)", beta=0.9),
            "Nothing in the model uses beta",
        ),
        (
            lambda: pf.run(pf.load("sir").with_values(force="0.1 * I"), parameters={"beta": 1}),
            "uses beta",
        ),
        (
            lambda: pf.run("sir", "agents", tolerance=1e-4, switch_at=5),
            "not use switch_at, tolerance",
        ),
        (lambda: pf.run("sir", times=[1.0], until=5), "`until` and `every` are not used"),
        (
            lambda: pf.run(model({"A": 9}, ("A", None, 1)), "agents", network="regular:2"),
            "uses the ties",
        ),
        (
            lambda: pf.run("sir", network=pf.read_network(None, nodes=PEOPLE)),
            "uses the attribute age",
        ),
        (
            lambda: pf.run(SIS.replace(noise={"I": 0.1}), "agents"),
            "approximates declared noise.* sde holds",
        ),
        (
            lambda: pf.run("sir", "agents", agents=100, parameters={"I0": 1e-4}),
            "I starts with none",
        ),
    ],
)
def test_nothing_given_is_ignored_in_silence(call, warning):
    with pytest.warns(pf.PeerfieldWarning, match=warning):
        call()
