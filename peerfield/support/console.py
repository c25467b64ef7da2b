"""Standard output and error, which may be a narrow code page, a log, or a pipe that has closed."""

import io
import sys
from contextlib import suppress

_NOTEBOOKS = {"ipykernel", "marimo"}  # Their streams are no terminals, but can redraw a line.


def escape_unprintable() -> None:
    """From now on, a letter that a stream's encoding lacks is written as its escape."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def can_redraw() -> bool:
    """Whether standard error is a terminal or a notebook, and so no log."""
    if sys.stderr is None:
        return False
    packages = {kind.__module__.partition(".")[0] for kind in type(sys.stderr).__mro__}
    return sys.stderr.isatty() or bool(packages & _NOTEBOOKS)


def say_in_passing(line: str) -> None:
    """Write to standard error in the midst of work, which must go on if nobody is listening."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            print(line, file=sys.stderr, flush=True)
