"""Reading model files, the bundled ones among them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from peerfield.model.definition import Model
from peerfield.model.schema import FORMAT
from peerfield.support import limits
from peerfield.support.errors import DefinitionError, PeerfieldError, Place, shorten, unknown
from peerfield.support.files import PathLike, decode, read_bytes

LIBRARY = Path(__file__).parents[1] / "library"

# TOML 1.0 wants quotes around a key like β. Modellers should not have to know.
_GREEK_KEY = re.compile(r"^([ \t]*)(\w*[^\W\x00-\x7f]\w*)(?=[ \t]*=)", re.MULTILINE)


def bundled_models() -> list[str]:
    """The names that `load` knows without a path."""
    return sorted(path.stem for path in LIBRARY.glob("*.toml"))


def load(model: "PathLike | Model") -> Model:
    """The model with this bundled name or at this path."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) and not hasattr(model, "__fspath__"):
        raise PeerfieldError(f"expected a model, its name or its path, not {shorten(repr(model))}.")
    path = Path(model)
    if isinstance(model, str) and model in bundled_models():
        path = LIBRARY / f"{model}.toml"
    elif re.fullmatch(r"[\w-]{0,99}", str(model)) and not path.is_file():
        raise PeerfieldError(f"{unknown('model', model, bundled_models())} Or give a file's path.")
    text = decode(read_bytes(path, limits.MODEL_FILE_BYTES), path)
    try:
        return Model(**_definition(text, path))
    except DefinitionError as error:
        raise PeerfieldError(
            _with_line(path, text, _line_of(text, error.place), str(error))
        ) from None


def _definition(text: str, path: Path) -> dict[str, Any]:
    try:
        definition = tomllib.loads(_GREEK_KEY.sub(r'\1"\2"', text.replace("\u00a0", " ")))
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        reason = "nested too deeply" if isinstance(error, RecursionError) else str(error)
        problem = (
            f"not valid TOML: {shorten(reason.split(' (at ')[0])}. Put text and expressions in "
            'straight "quotes", write numbers like 0.5, and give each key once.'
        )
        raise PeerfieldError(
            _with_line(path, text, int(line[1]) if line else None, problem)
        ) from None
    version = definition.pop("format", FORMAT)
    if str(version) != str(FORMAT):
        problem = f"this Peerfield reads format {FORMAT}. Upgrade it, or correct the number."
        raise DefinitionError(("format",), problem)
    definition.setdefault("name", path.stem)
    data = definition.get("data")
    if isinstance(data, dict) and isinstance(data.get("file"), str):
        data["file"] = str(path.absolute().parent / data["file"])
    return definition


def _with_line(path: Path, text: str, number: int | None, problem: str) -> str:
    if number is None:
        return f"{path}: {problem}"
    line = shorten(text.split("\n")[number - 1].strip(), 100)
    return f"{path}, line {number}: {problem}\n    {line}"


def _line_of(text: str, place: Place) -> int | None:
    """The line of the key that matches most of `place`. tomllib keeps no positions."""
    best: tuple[int, int | None] = (0, None)
    section: Place = ()
    repeats: dict[Place, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([^\[\],]+)\]", line):
            section = tuple(part.strip("\"' \t") for part in header[2].split("."))
            if header[1] == "[[":
                repeats[section] = repeats.get(section, -1) + 1
                section = (*section, repeats[section])
            key = section
        elif "=" in line:
            key = (*section, line.partition("=")[0].strip("\"' \t"))
        else:
            continue
        if key == place[: len(key)] and len(key) > best[0]:
            best = (len(key), number)
    return best[1]
