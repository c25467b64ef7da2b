"""The saved state of a long run, so that it can go on after a crash exactly as it would have."""

import hashlib
import json
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.files import PathLike, atomic

CHECKPOINT = "checkpoint.npz"
FORMAT = 1
SECONDS_BETWEEN = 2.0  # Between saves, at the least.
UNKNOWN = object()
"""In `formerly`: something that checkpoints with no revision did not record reliably."""

_REVISION = 2  # Of how a run is described.
_WORK_PER_SAVE = 20  # A large state is saved less often, so as to take a twentieth of the time.

State = Mapping[str, Any]
"""Arrays and numbers by name."""


def fingerprint(value: object) -> str:
    """A hash of JSON-like data, which may hold arrays. Any other object counts by its text."""
    text = json.dumps(value, sort_keys=True, default=_as_text)
    return hashlib.sha256(text.encode()).hexdigest()


def _as_text(value: object) -> str:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
    return str(value)


def read_arrays(path: PathLike) -> dict[str, Any]:
    """The arrays of an .npz file, which can hold no code."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            return {name: stored[name] for name in stored.files}
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
        raise PeerfieldError(
            f"{path}: is missing or damaged. Restore it, or run again from the start."
        ) from None


class Checkpoint:
    """A run's state, in named parts. With no folder it keeps nothing.

    It is saved every few seconds, and on leaving its `with` block, even by Ctrl-C.
    """

    def __init__(
        self,
        folder: PathLike | None = None,
        resume: bool = False,
        about: Mapping[str, object] | None = None,
        formerly: Mapping[str, object] | None = None,
    ) -> None:
        """`about` holds everything that the run depends on, by a name that a message can use.

        A checkpoint with no revision may instead match `formerly`, where a value can be `UNKNOWN`.
        """
        self._path = None if folder is None else Path(folder) / CHECKPOINT
        self._fingerprints: dict[str, str] = {}
        self._parts: dict[str, dict[str, Any]] = {}
        self._unsaved = False
        self._next_save = time.monotonic() + SECONDS_BETWEEN
        if self._path is None:
            if resume:
                raise PeerfieldError(
                    "to resume, name the folder of the interrupted run with --out."
                )
            return
        self._fingerprints = {name: fingerprint(value) for name, value in (about or {}).items()}
        if self._path.exists():
            if not resume:
                raise PeerfieldError(
                    f"{folder}: holds an earlier run. Go on with --resume, or start again with "
                    "--overwrite."
                )
            self._load(self._path, formerly or {})

    def _load(self, path: Path, formerly: Mapping[str, object]) -> None:
        arrays = read_arrays(path)
        if arrays.pop("format", None) != FORMAT:
            raise PeerfieldError(
                f"{path}: is not a checkpoint of format {FORMAT}. Upgrade Peerfield, or "
                "start again."
            )
        stored = json.loads(str(arrays.pop("about")))
        self._check_same_run(path, stored, formerly)
        for key, array in arrays.items():
            part, _, name = key.partition("/")
            state = self._parts.setdefault(part, {})
            state[name] = array.item() if array.ndim == 0 else array

    def _check_same_run(
        self, path: Path, stored: Mapping[str, object], formerly: Mapping[str, object]
    ) -> None:
        accepted = set()
        if "revision" not in stored:
            for name, value in formerly.items():
                if value is UNKNOWN:
                    warn(
                        f"{path}: is from a release that cannot show whether the {name} is the "
                        "same."
                    )
                if value is UNKNOWN or stored.get(name) == fingerprint(value):
                    accepted.add(name)
        for name, expected in self._fingerprints.items():
            if name not in accepted and stored.get(name) != expected:
                raise PeerfieldError(
                    f"{path}: cannot resume, because the {name} changed since it was written. "
                    "Undo the change, or start again in another folder."
                )

    def get(self, part: str) -> dict[str, Any]:
        """What was last put under this name; empty if nothing."""
        return dict(self._parts.get(part, {}))

    def put(self, part: str, state: State) -> None:
        """Keep `state`, whose arrays must not change afterwards. Saving stacks a list of arrays."""
        if self._path is None:
            return
        # Lists are copied, since the caller goes on appending to them.
        self._parts[part] = {
            name: list(value) if isinstance(value, list) else value for name, value in state.items()
        }
        self._unsaved = True
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        if self._path is None or not self._unsaved:
            return
        began = time.monotonic()
        about = json.dumps({**self._fingerprints, "revision": _REVISION})
        arrays = {
            f"{part}/{name}": np.asarray(value)
            for part, state in self._parts.items()
            for name, value in state.items()
        }
        with atomic(self._path) as stream:
            np.savez(stream, allow_pickle=False, format=FORMAT, about=about, **arrays)
        self._unsaved = False
        ended = time.monotonic()
        self._next_save = ended + max(SECONDS_BETWEEN, _WORK_PER_SAVE * (ended - began))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.save()
