"""Model files and `Model`: round trips, mistakes and changed values."""

import pickle

import numpy as np
import pytest

import peerfield as pf
from tests.helpers import model

pytestmark = pytest.mark.quick

SIR = """\
format = 1
name = "flu"
end = 10

[states]
S = "1 - I0"
I = "I0"

[parameters]
I0 = 0.01
beta = { value = 0.5, prior = "uniform(0, 2)" }
gamma = 0.1

[[transitions]]
from = "S"
to = "I"
rate = "beta * peers(I)"

[[transitions]]
from = "I"
to = "S"
rate = "gamma"
"""


def test_the_file_and_python_build_the_same_model(write):
    built = pf.Model(
        name="flu",
        end=10,
        states={"S": "1 - I0", "I": "I0"},
        parameters={"I0": 0.01, "beta": pf.Parameter(0.5, prior="uniform(0, 2)"), "gamma": 0.1},
        transitions=[
            pf.Transition("S", "I", "beta * peers(I)"),
            {"from": "I", "to": "S", "rate": "gamma"},
        ],
    )
    assert pf.load(write("flu.toml", SIR)) == built
    assert built != built.with_values(gamma=0.2)


@pytest.mark.parametrize("name", pf.bundled_models())
def test_round_trips(name, tmp_path):
    original = pf.load(name)
    original.save(tmp_path / "copy.toml")
    assert pf.load(tmp_path / "copy.toml") == original
    assert pickle.loads(pickle.dumps(original)) == original
    with pytest.raises(pf.PeerfieldError, match="already exists"):
        original.save(tmp_path / "copy.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'to = "I"',
            'to = "i"',
            r"line 16: transitions #1.to: unknown state 'i'. Did you mean 'I'",
        ),
        (
            '"gamma"',
            '"gama"',
            r"line 22: transitions #2.rate: unknown name 'gama'. Did you mean 'gamma'",
        ),
        ('"gamma"', '"0 * gama"', "unknown name 'gama'"),
        ("peers(I)", "peers(J)", "unknown state 'J'"),
        ('rate = "gamma"', 'rat = "gamma"', "line 22.*unknown key 'rat'. Did you mean 'rate'"),
        ("prior =", "pryor =", "line 11.*Did you mean 'prior'"),
        ("[parameters]", "[parameter]", "line 9.*Did you mean 'parameters'"),
        ("uniform(0, 2)", "unifrom(0, 2)", "Did you mean 'uniform'"),
        ("uniform(0, 2)", "uniform(2, 0)", "low end must lie below"),
        ("uniform(0, 2)", "normal(1)", r"normal\(mean, sd\)"),
        ("format = 1", "format = 2", "line 1.*reads format 1"),
        ("gamma = 0.1", "gamma = 0,1", "line 12: not valid TOML"),
        ("gamma = 0.1", "gamma = true", "expected a number"),
        ("gamma = 0.1", "gamma = nan", "not nan"),
        ("gamma = 0.1", 'gamma = "2 * gamma"', "in a circle"),
        ("gamma = 0.1", "gamma = 0.1\nS = 1", r"already used under \[states\]"),
        ("gamma = 0.1", "gamma = 0.1\ntotal = 1", "reserved"),
        ("I0 = 0.01", "I0 = 1.5", "initial size of S is -0.5"),
        ("I0 = 0.01", 'I0 = "t"', "t cannot be used here"),
        ('from = "S"\n', "", "peers.. cannot be used in an arrival rate"),
        ('from = "S"', 'from = "I"', "two different states"),
        ("end = 10", "end = -1", "must come after the start"),
        ("end = 10", "step = 0", "step: this length of time must be a positive number"),
        ("end = 10", 'constraints = ["beta < gamma"]', "break the constraint beta < gamma"),
    ],
)
def test_mistakes_name_the_file_the_place_and_the_fix(write, old, new, message):
    with pytest.raises(pf.PeerfieldError, match=f"(?s)flu.toml.*{message}"):
        pf.load(write("flu.toml", SIR.replace(old, new)))


def test_a_huge_file_is_refused(write):
    with pytest.raises(pf.PeerfieldError, match="more than 1 MB"):
        pf.load(write("huge.toml", SIR + "#" * 2_000_000))


@pytest.mark.parametrize("name", ["lambda", "β", "N", "E", "exp", "pi", "class", "días"])
def test_any_reasonable_name_works(write, name):
    renamed = pf.load(write("flu.toml", SIR.replace("gamma", name)))
    assert np.array_equal(pf.run(renamed)["I"], pf.run(write("same.toml", SIR))["I"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(write, encoding):
    text = SIR.replace("flu", "gripe española")
    assert pf.load(write("a.toml", text.replace("\n", "\r\n"), encoding)) == pf.load(
        write("b.toml", text)
    )


def test_a_parameter_by_expression_follows_those_it_uses():
    decay = model({"A": 1}, ("A", None, "rate"), parameters={"rate": "log(2) / half", "half": 5})
    assert pf.run(decay)["A"][0, -1] == pytest.approx(0.25)
    assert pf.run(decay.with_values(half=10))["A"][0, -1] == pytest.approx(0.5)
    assert pf.run(decay.with_values(rate=0))["A"][0, -1] == 1


def test_a_new_value_keeps_the_prior():
    assert pf.load("sir").with_values(beta=1).parameters["beta"] == pf.Parameter(1, "uniform(0, 2)")
    with pytest.raises(pf.PeerfieldError, match="Did you mean 'beta'"):
        pf.load("sir").with_values(betta=1)


def test_equations_and_diagram():
    bass = pf.load("bass")
    assert "dadopted/dt = (p + q * peers(adopted)) * potential" in bass.equations()
    assert "y2(t + step) = y2 + step * (" in pf.load("ecommerce").equations()
    labels = {text.get_text() for text in bass.diagram().axes[0].texts}
    assert {"potential", "adopted", "p + q * peers(adopted)"} <= labels
