"""Reading model files, the bundled ones among them."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from peerfield.model.definition import Model
from peerfield.model.schema import FORMAT
from peerfield.model.series_sources import relative_to
from peerfield.support import limits
from peerfield.support.errors import DefinitionError, PeerfieldError, Place, shorten, unknown
from peerfield.support.files import PathLike, decode, read_bytes

LIBRARY = Path(__file__).parents[1] / "library"

# TOML 1.0 wants quotes around a key like β. Modellers should not have to know.
_GREEK_KEY = re.compile(r"^([ \t]*)(\w*[^\W\x00-\x7f]\w*)(?=[ \t]*=)", re.MULTILINE)
_BARE_NAME = re.compile(r"[\w-]{0,99}")  # With no folder or suffix, and short enough for a file.
_HEADER = re.compile(r"\s*(?P<brackets>\[\[?)(?P<keys>[^\[\],]+)\]")
_AROUND_A_KEY = "\"' \t"
_LONGEST_LINE_SHOWN = 100


def bundled_models() -> list[str]:
    """List the models that come with Peerfield.

    Returns
    -------
    list of str
        Their names in alphabetical order. `load` takes each in place of a path.

    Examples
    --------
    >>> "sir" in pf.bundled_models()
    True
    """
    return sorted(path.stem for path in LIBRARY.glob("*.toml"))


def load(model: "PathLike | Model") -> Model:
    """Read a model file.

    Parameters
    ----------
    model : str, path or Model
        One of `bundled_models()`, or the path of a TOML file. A bundled name wins over a file of
        that name. A `Model` is returned as it is.

    Returns
    -------
    Model
        If the file gives no `name`, it is named after the file.

    Raises
    ------
    PeerfieldError
        If the file cannot be read or has a mistake. The message shows the line where it can.

    Examples
    --------
    >>> pf.load("sir").states
    ('S', 'I', 'R')
    """
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise PeerfieldError(f"expected a model, its name or its path, not {shorten(repr(model))}.")
    path = Path(model)
    if isinstance(model, str) and model in bundled_models():
        path = LIBRARY / f"{model}.toml"
    elif _BARE_NAME.fullmatch(str(model)) and not path.is_file():
        raise PeerfieldError(f"{unknown('model', model, bundled_models())} Or give a file's path.")
    text = decode(read_bytes(path, limits.MODEL_FILE_BYTES), path)
    try:
        return Model(**_definition(text, path))
    except DefinitionError as error:
        line = _line_of(text, error.place)
        raise PeerfieldError(_with_line(path, text, line, str(error))) from None


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    plain_spaces = text.replace("\u00a0", " ")
    try:
        return tomllib.loads(_GREEK_KEY.sub(r'\1"\2"', plain_spaces))
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = int(found[1]) if found else None
        reason = "nested too deeply" if isinstance(error, RecursionError) else str(error)
        problem = (
            f"not valid TOML: {shorten(reason.split(' (at ')[0])}. Put text and expressions in "
            'straight "quotes", write numbers like 0.5, and give each key once.'
        )
        raise PeerfieldError(_with_line(path, text, line, problem)) from None


def _definition(text: str, path: Path) -> dict[str, Any]:
    """The file's keys, as `Model` takes them."""
    definition = _parse_toml(text, path)
    version = definition.pop("format", FORMAT)
    if str(version) != str(FORMAT):
        problem = f"this Peerfield reads format {FORMAT}. Upgrade it, or correct the number."
        raise DefinitionError(("format",), problem)
    definition.setdefault("name", path.stem)
    data = definition.get("data")
    if isinstance(data, dict) and isinstance(data.get("file"), str):
        data["file"] = str(path.absolute().parent / data["file"])
    if isinstance(series := definition.get("series"), dict):
        for name, entry in series.items():
            series[name] = relative_to(path.absolute().parent, entry)
    return definition


def _with_line(path: Path, text: str, number: int | None, problem: str) -> str:
    if number is None:
        return f"{path}: {problem}"
    line = shorten(text.split("\n")[number - 1].strip(), _LONGEST_LINE_SHOWN)
    return f"{path}, line {number}: {problem}\n    {line}"


def _line_of(text: str, place: Place) -> int | None:
    """The line of the key that matches most of `place`. tomllib keeps no positions."""
    best_line = None
    best_length = 0
    section: Place = ()
    repeats: dict[Place, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            section = tuple(part.strip(_AROUND_A_KEY) for part in header["keys"].split("."))
            if header["brackets"] == "[[":
                repeats[section] = repeats.get(section, -1) + 1
                section = (*section, repeats[section])
            key = section
        elif "=" in line:
            key = (*section, line.partition("=")[0].strip(_AROUND_A_KEY))
        else:
            continue
        if key == place[: len(key)] and len(key) > best_length:
            best_line = number
            best_length = len(key)
    return best_line
