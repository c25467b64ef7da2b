"""Keeping this machine's folders out of what is saved.

Readers call a table or a network by its path as the user gave it, and begin their notes with that.
A saved result keeps only the file's name, if the path is absolute.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from matplotlib.text import Text

from peerfield.report.contents import Contents

_FILE_OPTIONS = ("data", "network")
_NOTE_KEYS = ("notes", "warnings")
# The folder of a POSIX, Windows or network path, and the first word of the file's name.
_ABSOLUTE = re.compile(r"((?:[A-Za-z]:)?[/\\](?:.*[/\\])?)(\w+|[^/\\])")
_END_OF_PATH = re.compile(r"[:,] (?:line|row|column|sheet)|: ")


def without_folders(contents: Contents) -> Contents:
    """The same, with each absolute path in the record and on the page cut to the file's name."""
    record, files, page = contents
    options = record["options"]
    notes = [*page.warnings, *(note for key in _NOTE_KEYS for note in record.get(key, ()))]
    named = {key: options[key] for key in _FILE_OPTIONS if isinstance(options.get(key), str)}
    folders = _folder_pattern([*named.values(), *(_END_OF_PATH.split(note)[0] for note in notes)])
    if folders is None:
        return contents

    def cut(text: str) -> str:
        return folders.sub("", text)

    def cut_all(texts: Iterable[str]) -> list[str]:
        return [cut(text) for text in texts]

    changes: dict[str, Any] = {key: cut_all(record[key]) for key in _NOTE_KEYS if key in record}
    changes["options"] = {**options, **{key: cut(path) for key, path in named.items()}}
    for section in page.sections:
        for label in section.figure.findobj(Text) if section.figure else ():
            label.set_text(cut(label.get_text()))
    page = replace(
        page,
        subtitle=cut(page.subtitle),
        findings=cut_all(page.findings),
        warnings=cut_all(page.warnings),
        sections=[replace(section, text=cut_all(section.text)) for section in page.sections],
    )
    return Contents({**record, **changes}, files, page)


def _folder_pattern(paths: Iterable[str]) -> re.Pattern[str] | None:
    """Matches the folder of each absolute path, but only in front of its file's name."""
    parts = {found.groups() for found in map(_ABSOLUTE.match, paths) if found}
    if not parts:
        return None
    longest_first = sorted(parts, key=lambda part: -len(part[0]))
    choices = (f"{re.escape(folder)}(?={re.escape(name)})" for folder, name in longest_first)
    return re.compile(rf"(?<![\w/\\])(?:{'|'.join(choices)})")
