"""Result folders: CSV tables and run.json, written whole or not at all."""

import json
import math
import platform
import re
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from peerfield.data.networks.network import Network
from peerfield.data.networks.recipes import generate_network
from peerfield.data.networks.storage import format_of
from peerfield.support.checkpoint import CHECKPOINT, read_arrays
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike, atomic, write_text

FORMAT = 2
"""A folder has format 1, which earlier releases read, unless its network needs the second."""
RECORD = "run.json"
NETWORK = "network.npz"

_REQUIRED_KEYS = {"format", "command", "options", "model"}
_PACKAGES = (
    *("peerfield", "numpy", "scipy", "pandas", "numba", "mesa", "networkx"),
    *("cmaes", "torch", "stable-baselines3"),  # For training.
)
# Only from 3.1 on does pandas read every digit unasked.
EVERY_DIGIT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0\.", pd.__version__) else {}
_FORMULA_START = re.compile(r"^(?=[=+\-@\t\r'])")


def check_free(folder: PathLike, overwrite: bool) -> Path:
    """Refuse a folder that holds anything, before the work that would fill it begins."""
    path = Path(folder)
    try:
        nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
        if nearest.is_file():
            raise PeerfieldError(
                f"{path}: is a file, or lies in one. Give a folder for the results."
            )
        if path.is_dir() and not overwrite and not all(map(_is_checkpoint, path.iterdir())):
            raise PeerfieldError(
                f"{path}: is not empty. Choose another folder, or add --overwrite."
            )
    except OSError as error:
        raise PeerfieldError(
            f"{path}: cannot be used ({error.strerror}). Choose another folder."
        ) from None
    return path


def _is_checkpoint(file: Path) -> bool:
    """Or the draft of one, which a crash left behind."""
    return file.name == CHECKPOINT or file.name.startswith(f".{CHECKPOINT}.")


def _escape_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = frame.rename(columns=lambda name: _FORMULA_START.sub("'", str(name)))
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        risky = [
            text
            for text in safe[name].unique()
            if isinstance(text, str) and _FORMULA_START.match(text)
        ]
        if risky:
            safe[name] = safe[name].replace({text: f"'{text}" for text in risky})
    return safe


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """The table as a result folder holds it."""
    text: str = _escape_formulas(frame).to_csv(index=False, lineterminator="\n")
    return text.encode()


def _unescape_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].replace("^'", "", regex=True)
    return frame.rename(columns=lambda name: name.removeprefix("'"))


def write_folder(
    folder: PathLike,
    record: Mapping[str, Any],
    files: Mapping[str, pd.DataFrame | str | bytes],
    overwrite: bool,
) -> Path:
    """run.json comes last, so a folder that has one is complete."""
    path = check_free(folder, overwrite)
    earlier = _listed_files(path)
    for name, content in files.items():
        if isinstance(content, str):
            write_text(path / name, content)
            continue
        with atomic(path / name) as stream:
            if isinstance(content, pd.DataFrame):
                _escape_formulas(content).to_csv(stream, index=False, lineterminator="\n")
            else:
                stream.write(content)
    network = files.get(NETWORK)
    version = format_of(network) if isinstance(network, bytes) else 1
    whole = {"format": version, "versions": versions(), **record, "files": list(files)}
    text = json.dumps(_strict_json(whole), indent=1, ensure_ascii=False)
    write_text(path / RECORD, text + "\n")
    for stale in earlier - set(files):  # Left by the run that this one replaces.
        (path / stale).unlink(missing_ok=True)
    return path


def _listed_files(folder: Path) -> set[str]:
    """What the folder's run.json lists. Only plain names count, so that none leads out of it."""
    try:
        names = json.loads((folder / RECORD).read_bytes())["files"]
        return {name for name in names if re.fullmatch(r"\w+\.\w+", name)}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def versions() -> dict[str, str]:
    """Of Python and the packages that can move a number."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


def _strict_json(value: object) -> object:
    """What strict JSON can hold. It has no infinity, so that becomes text, and NaN null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def read_record(folder: PathLike, *commands: str) -> dict[str, Any]:
    """The run.json of a folder that one of these commands wrote; or any, if none is named."""
    path = Path(folder) / RECORD
    if not path.is_file():
        message = f"{folder}: has no {RECORD}. Give the folder that --out wrote."
        if (Path(folder) / CHECKPOINT).is_file():
            message += " The run was interrupted: finish it with --resume."
        raise PeerfieldError(message)
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or not _REQUIRED_KEYS.issubset(record):
        raise PeerfieldError(f"{path}: is damaged. Restore it, or run again.")
    version = record["format"]
    command = record["command"]
    if version not in (1, FORMAT):
        raise PeerfieldError(
            f"{path}: has the format {version}, and this Peerfield reads 1 and {FORMAT}. "
            "Upgrade it."
        )
    if commands and command not in commands:
        raise PeerfieldError(
            f"{folder}: holds the results of `{command}`. Give a folder that `{commands[0]}` wrote."
        )
    return record


def network_files(network: Network | None, seed: int | None) -> dict[str, bytes]:
    """The network, so that the folder is enough to repeat the run, unless a recipe remakes it."""
    if network is None or (seed is not None and _follows_from_seed(network, seed)):
        return {}
    return {NETWORK: network.to_bytes()}


def _follows_from_seed(network: Network, seed: int) -> bool:
    """The user may have generated it beforehand, with another seed than the run's."""
    if not network.is_recipe:
        return False
    try:
        remade = generate_network(network.name, network.size, seed=seed)
    except PeerfieldError:  # Its name only looks like a recipe.
        return False
    same_degrees = np.array_equal(remade.offsets, network.offsets)
    return same_degrees and np.array_equal(remade.contacts, network.contacts)


def stored_network(folder: Path, options: Mapping[str, Any]) -> Network | str | None:
    """What to pass as `network` to run again."""
    if (folder / NETWORK).is_file():
        return Network.from_arrays(read_arrays(folder / NETWORK), options["network"])
    return None if options["network"] == "mixed" else options["network"]


def read_tables(folder: Path, record: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Each table exactly as it was before `write_folder`, by its file's name without the ending."""
    names = [name for name in record.get("files", ()) if re.fullmatch(r"\w+\.csv", name)]
    # The labels of many series, in the first column, stay text even if they look like numbers.
    by = record["options"].get("by")
    kinds = {_FORMULA_START.sub("'", by): str} if by else None
    if record["command"] in ("run", "seeds"):  # So do people's labels.
        kinds = dict.fromkeys(("person", "source", "from", "to", "state"), str)
    return {name.removesuffix(".csv"): _read_csv(folder / name, kinds) for name in names}


def _read_csv(path: Path, kinds: Mapping[str, type] | None = None) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""], **EVERY_DIGIT)
    except (OSError, ValueError):
        raise PeerfieldError(f"{path}: is missing or damaged. Restore it, or run again.") from None
    return _unescape_formulas(table)
