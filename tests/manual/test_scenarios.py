"""Every scenario runs in its quick mode."""

import re
import runpy
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "scenarios"
SCRIPTS = sorted(path.stem for path in FOLDER.glob("*.py") if path.stem != "common")


@pytest.mark.parametrize("script", SCRIPTS)
def test_scenario_runs_in_quick_mode(script, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "argv", [script, "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(FOLDER / f"{script}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert any(letter.isdigit() for letter in printed)
    assert not re.search(r"\bnan\b", printed, re.IGNORECASE)
    assert [*tmp_path.rglob("report.html"), *tmp_path.glob("*.png")]
