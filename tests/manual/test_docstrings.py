"""Every public name is described in full, its example runs, and docs/api.md says the same."""

import dataclasses
import doctest
import inspect
import runpy
from pathlib import Path

import pytest

import peerfield as pf

REFERENCE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "reference.py"))
ENTRIES = [entry for name in pf.__all__ for entry in REFERENCE["entries"](name)]


def test_each_entry_has_a_docstring_that_describes_every_argument():
    assert [entry.name for entry in ENTRIES if not entry.text] == []
    assert {entry.name: entry.undescribed() for entry in ENTRIES if entry.undescribed()} == {}
    assert sum(len(entry.arguments) for entry in ENTRIES) > 300


def test_a_function_that_returns_something_says_what():
    functions = [entry for entry in ENTRIES if inspect.isfunction(entry.thing)]
    silent = [
        entry.name
        for entry in functions
        if entry.thing.__annotations__["return"] is not None and entry.doc.returns is None
    ]
    assert functions
    assert silent == []


def test_the_docstring_that_a_dataclass_gets_for_free_does_not_count(monkeypatch):
    bare = dataclasses.make_dataclass("Batch", ["values"])
    monkeypatch.setattr(pf, "Batch", bare, raising=False)
    (entry,) = REFERENCE["entries"]("Batch")
    assert bare.__doc__
    assert entry.text == ""
    assert entry.undescribed() == ["values"]


@pytest.mark.parametrize("name", pf.__all__)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for entry in REFERENCE["entries"](name):
        examples = doctest.DocTestParser().get_doctest(entry.text, {"pf": pf}, entry.name, None, 0)
        if entry.name == name:
            assert any(example.want for example in examples.examples), "it shows no value"
        runner.run(examples)
    assert runner.failures == 0


def test_the_reference_lists_every_name_and_is_up_to_date():
    listed = [name for _, names in REFERENCE["TOPICS"].values() for name in names.split()]
    assert sorted(listed) == sorted(pf.__all__)
    assert REFERENCE["PAGE"].read_text("utf-8") == REFERENCE["page"](), "run `make docs`"
