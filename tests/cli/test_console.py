"""Results outlive a console that cannot show them."""

import errno
import io
import sys
from pathlib import Path

import pytest

import peerfield as pf
from peerfield.cli.main import main
from peerfield.report import saving
from tests.helpers import model


class ClosedPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")


@pytest.fixture
def greek(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates = {"β": pf.Parameter(0.3, prior="uniform(0, 1)"), "δ": 1}
    model({"A": 1, "Ω": 0}, ("A", "Ω", "β"), parameters=rates, end=3).save("m.toml")
    Path("d.csv").write_text("time,A\n1,0.74\n2,0.55\n3,0.41\n")  # Synthetic.


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
@pytest.mark.parametrize(
    ("arguments", "code", "letter"),
    [
        ("fit m.toml d.csv --starts 1", 0, "β"),
        ("models m.toml", 0, "β"),
        ("run m.toml --set δ=2", 0, "δ"),
        ("run m.toml --set ψ=2", 2, "ψ"),
        ("--ψ", 2, "ψ"),
    ],
)
def test_a_narrow_console_shows_every_letter_somehow(
    greek, monkeypatch, encoding, arguments, code, letter
):
    written = io.BytesIO()
    console = io.TextIOWrapper(written, encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    with pytest.raises(SystemExit) as stopped:
        main(arguments.split())
    assert stopped.value.code == code
    # click takes an ASCII console for a misconfigured one, and writes UTF-8 to it.
    forms = (letter.encode(encoding, "backslashreplace"), letter.encode())
    assert any(form in written.getvalue() for form in forms)


@pytest.mark.parametrize(
    ("command", "file"), [("run", "run.json"), ("analyse", "run.json"), ("models", "*.toml")]
)
def test_a_closed_pipe_loses_nothing(greek, monkeypatch, command, file):
    monkeypatch.setattr(sys, "stdout", ClosedPipe())
    monkeypatch.setattr(sys, "stderr", ClosedPipe())
    with pytest.raises(SystemExit):
        main([command, "m.toml", "--set", "δ=2", "--out", "out"])
    assert list(Path("out").glob(file))


def test_a_result_that_cannot_be_saved_is_still_printed(cli, monkeypatch):
    def fail(*arguments, **options):
        raise pf.PeerfieldError("the disk is full")

    monkeypatch.setattr(saving, "save", fail)
    outcome = cli("run", "sir", "--out", "out", code=2)
    assert "sir at level ode" in outcome.stdout
    assert "Report" not in outcome.stdout
    assert "the disk is full" in outcome.stderr
