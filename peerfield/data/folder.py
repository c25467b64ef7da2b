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
from peerfield.support.checkpoint import CHECKPOINT, read_arrays
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike, atomic, write_text

FORMAT = 1
RECORD = "run.json"
NETWORK = "network.npz"

_PACKAGES = ("peerfield", "numpy", "scipy", "pandas", "numba", "mesa", "networkx")
# Only from 3.1 on does pandas read every digit unasked.
_EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0\.", pd.__version__) else {}
_FORMULA_START = re.compile(r"^(?=[=+\-@\t\r'])")


def check_free(folder: PathLike, overwrite: bool) -> Path:
    """Refuse a folder that holds anything, before the work that would fill it begins."""
    path = Path(folder)
    try:
        if next(parent for parent in (path, *path.absolute().parents) if parent.exists()).is_file():
            raise PeerfieldError(
                f"{path}: is a file, or lies in one. Give a folder for the results."
            )
        if (
            path.is_dir()
            and not overwrite
            and any(not _is_work_in_progress(file) for file in path.iterdir())
        ):
            raise PeerfieldError(
                f"{path}: is not empty. Choose another folder, or add --overwrite."
            )
    except OSError as error:
        raise PeerfieldError(
            f"{path}: cannot be used ({error.strerror}). Choose another folder."
        ) from None
    return path


def _is_work_in_progress(file: Path) -> bool:
    return file.name == CHECKPOINT or file.name.startswith(f".{CHECKPOINT}.")


def safe_for_spreadsheets(frame: pd.DataFrame) -> pd.DataFrame:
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
        with atomic(path / name) as stream:
            if isinstance(content, pd.DataFrame):
                safe_for_spreadsheets(content).to_csv(stream, index=False, lineterminator="\n")
            else:
                stream.write(content.encode() if isinstance(content, str) else content)
    versions = {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}}
    whole = {"format": FORMAT, "versions": versions, **record, "files": list(files)}
    write_text(path / RECORD, json.dumps(plain_data(whole), indent=1, ensure_ascii=False) + "\n")
    for stale in earlier - set(files):  # Left by the run that this one replaces.
        (path / stale).unlink(missing_ok=True)
    return path


def _listed_files(folder: Path) -> set[str]:
    try:
        return {
            name
            for name in json.loads((folder / RECORD).read_bytes())["files"]
            if re.fullmatch(r"\w+\.\w+", name)
        }
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def plain_data(value: Any) -> Any:
    """What strict JSON can hold. It has no infinity, so that becomes text, and NaN null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def read_record(folder: PathLike, *commands: str) -> dict[str, Any]:
    """The run.json of a folder that one of these commands wrote."""
    path = Path(folder) / RECORD
    if not path.is_file():
        unfinished = (
            " The run was interrupted: finish it with --resume."
            * (Path(folder) / CHECKPOINT).is_file()
        )
        raise PeerfieldError(
            f"{folder}: has no {RECORD}. Give the folder that --out wrote.{unfinished}"
        )
    try:
        record = json.loads(path.read_bytes())
        version, command, _ = (
            record["format"],
            record["command"],
            (record["options"], record["model"]),
        )
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise PeerfieldError(f"{path}: is damaged. Restore it, or run again.") from None
    if version != FORMAT:
        raise PeerfieldError(
            f"{path}: has the format {version}, and this Peerfield reads {FORMAT}. Upgrade it."
        )
    if commands and command not in commands:
        raise PeerfieldError(
            f"{folder}: holds the results of `{command}`. Give a folder that `{commands[0]}` wrote."
        )
    return dict(record)


def network_files(network: Network | None) -> dict[str, bytes]:
    """The user's network, so that the folder is enough to repeat the run. A recipe needs
    no file.
    """
    if network is None or (network.is_recipe):
        return {}
    return {NETWORK: network.to_bytes()}


def stored_network(folder: Path, options: Mapping[str, Any]) -> Any:
    """What to pass as `network` to run again."""
    if (folder / NETWORK).is_file():
        return Network.from_arrays(read_arrays(folder / NETWORK), options["network"])
    return None if options["network"] == "mixed" else options["network"]


def read_tables(folder: Path, record: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Each table exactly as it was before `write_folder`, by its file's name without the ending."""
    tables = {}
    for name in record.get("files", ()):
        if re.fullmatch(r"\w+\.csv", name):
            try:
                table = pd.read_csv(
                    folder / name,
                    keep_default_na=False,
                    na_values=[""],
                    **_EXACT,
                )
            except (OSError, ValueError):
                raise PeerfieldError(
                    f"{folder / name}: is missing or damaged. Restore it, or run again."
                ) from None
            for column in table.select_dtypes(exclude=["number", "bool"]):
                table[column] = table[column].replace("^'", "", regex=True)
            tables[name.removesuffix(".csv")] = table.rename(
                columns=lambda text: text.removeprefix("'")
            )
    return tables
