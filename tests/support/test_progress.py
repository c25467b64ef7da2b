"""Bars are for terminals and notebooks, and a log gets a few plain lines."""

import io
import sys

import pytest
import tqdm.std

from peerfield.support.progress import progress_bar

pytestmark = pytest.mark.quick


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


class ClosedPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


def shown_on(stream, seconds, monkeypatch):
    """What work of so many seconds writes, on a clock that does not wait."""
    clock = [0.0]
    monkeypatch.setattr(tqdm.std, "time", lambda: clock[0])
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar("work", seconds) as bar:
        for _ in range(seconds):
            clock[0] += 1
            bar.update()
            bar.set_postfix_str("going")
    return stream.getvalue()


def test_a_log_gets_a_line_a_minute(monkeypatch):
    assert shown_on(io.StringIO(), 9, monkeypatch) == ""
    assert shown_on(io.StringIO(), 100, monkeypatch) == (
        "work: 10 % after 00:10, going\nwork: 70 % after 01:10, going\n"
    )


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_terminal_and_a_notebook_get_a_bar(stream, monkeypatch):
    assert "\rwork:  50%|" in shown_on(stream(), 10, monkeypatch)


def test_work_goes_on_when_nobody_reads_the_log(monkeypatch):
    assert shown_on(ClosedPipe(), 100, monkeypatch) == ""
