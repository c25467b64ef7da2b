"""The architecture page names real files, and its recipes work as they are printed."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import peerfield as pf
from peerfield.expressions import operations
from peerfield.simulation import registry as levels
from peerfield.uq.methods import registry as methods
from tests.helpers import assert_mean, model

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
LISTINGS = re.findall(r"^```(?:py|text)\n# (\S+)\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def listings(path):
    return [code for name, code in LISTINGS if name == f"peerfield/{path}"]


@pytest.fixture
def add_module(monkeypatch):
    def add(path):
        module = types.ModuleType("peerfield." + path.removesuffix(".py").replace("/", "."))
        (code,) = listings(path)
        exec(code, vars(module))
        monkeypatch.setitem(sys.modules, module.__name__, module)

    return add


def test_every_file_that_it_names_is_there():
    paths = re.findall(r"`(\w+/[\w/]+\.py)`", PAGE + (ROOT / "CONTRIBUTING.md").read_text("utf-8"))
    missing = [
        p for p in paths if not (ROOT / p).exists() and not (ROOT / "peerfield" / p).exists()
    ]
    assert len(paths) > 30
    assert missing == []


def test_a_level_is_one_file_and_one_line(add_module, monkeypatch, cli):
    add_module("meanfield/euler.py")
    (line,) = listings("simulation/registry.py")
    monkeypatch.setitem(levels.LEVELS, *eval(f"{{{line}}}").popitem())

    logistic = model({"S": 0.9, "I": 0.1}, ("S", "I", "peers(I)"), end=3)
    result = pf.run(logistic, "euler")
    step = 0.01
    assert result["I"][0] == pytest.approx(1 / (1 + 9 * np.exp(-result.times)), abs=step / 4)
    logistic.save("logistic.toml")
    assert "(euler) is adequate" in cli("compare", "logistic.toml", "--levels", "euler,ode").output
    cli("run", "bass", "--level", "euler")
    counting = logistic.replace(observables={"new": "moved(S, I)"})
    for undeclared, options in [(counting, {}), (logistic, {"network": "er:4"})]:
        with pytest.raises(pf.PeerfieldError, match="the level euler cannot hold"):
            pf.run(undeclared, "euler", **options)
    with pytest.raises(pf.PeerfieldError, match="cannot hold planned behaviour"):
        pf.run("water_meters", "euler")


def test_a_fitting_method_is_one_file_and_one_line(add_module, monkeypatch, cli):
    add_module("uq/methods/rejection.py")
    (line,) = listings("uq/methods/registry.py")
    (module,) = eval(f"[{line}]")
    method = methods._defined_in(module)
    monkeypatch.setitem(methods.METHODS, method.name, method)

    rate = {"k": pf.Parameter(0.8, prior="uniform(0, 1)")}
    model({"A": 1, "B": 0}, ("A", "B", "k"), parameters=rate).save("decay.toml")
    rows = [f"{time},{np.exp(-0.3 * time):.6f}" for time in range(1, 6)]
    Path("decay.csv").write_text("\n".join(["time,A", *rows]))
    cli("fit", "decay.toml", "decay.csv", "--method", "rejection", "--out", "fit")
    # The 100 closest of 5,000 uniform draws span about 0.02.
    estimate = pf.load_results("fit").tables["parameters"]["estimate"][0]
    assert estimate == pytest.approx(0.3, abs=0.01)
    assert method.description in Path("fit/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("index", "table", "function"),
    [
        (0, operations.SHORTHANDS, lambda x: np.logaddexp(0, x)),
        (1, operations.OPERATIONS, np.arctan),
    ],
)
def test_a_function_is_one_entry(index, table, function, monkeypatch):
    line = listings("expressions/operations.py")[index]
    name, entry = eval(f"{{{line}}}", vars(operations)).popitem()
    monkeypatch.setitem(table, name, entry)

    decay = model({"A": 100, "B": 0}, ("A", "B", f"{name}(t)"), end=1)
    left = 100 * np.exp(-integrate.quad(function, 0, 1)[0])
    assert pf.run(decay)["A"][0, -1] == pytest.approx(left, rel=1e-6)
    for level in ("agents", "mesa"):
        assert_mean(pf.run(decay, level, replicates=40)["A"][:, -1], left)
    sis = model(
        {"S": 1, "I": 0}, ("S", "I", f"{name}(b) * peers(I)"), ("I", "S", 1), parameters={"b": 2}
    )
    number = pf.r0(sis)
    assert number.value == pytest.approx(function(2))
    assert "b" in str(number.formula)
