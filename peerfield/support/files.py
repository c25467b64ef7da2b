"""Reading users' files as text, and writing files so that a crash leaves the old one whole."""

import codecs
import gzip
import os
import re
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from peerfield.support.errors import PeerfieldError

PathLike = str | os.PathLike[str]

_BLOCK_BYTES = 1 << 24
_GZIP_SIGNATURE = b"\x1f\x8b"
_BYTES_TO_JUDGE_BY = 400
# Windows-1252 text has neither three accented letters in a row nor UTF-8's pairs of bytes.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{3}|[\xc2\xc3][\x80-\xbf]")
# UTF-32's little-endian mark begins with UTF-16's, so it has to be tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The file's content, unpacked if it is gzipped, refused beyond `limit` bytes."""
    try:
        with open(path, "rb") as raw:
            gzipped = raw.peek(2).startswith(_GZIP_SIGNATURE)
            stream = gzip.GzipFile(fileobj=raw) if gzipped else raw
            size = 0
            blocks = []
            too_large = os.fstat(raw.fileno()).st_size > limit
            while not too_large and (block := stream.read(_BLOCK_BYTES)):
                size += len(block)
                blocks.append(block)
                too_large = size > limit
    except FileNotFoundError:
        raise PeerfieldError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, EOFError, zlib.error) as error:
        reason = error.strerror if isinstance(error, OSError) else None
        raise PeerfieldError(f"{path}: cannot be read ({reason or error}).") from None
    if too_large:
        raise PeerfieldError(
            f"{path}: holds more than {limit / 1e6:,.0f} MB, the limit for this kind of file. "
            "Keep only the part that you need."
        )
    return b"".join(blocks)


def decode(content: bytes, path: PathLike, encoding: str | None = None) -> str:
    """Text with Unix line ends, in `encoding`, or else the one that the content shows."""
    chosen = encoding or _likely_encoding(content)
    try:
        if not encoding and chosen == "utf-8":
            text = _utf_8_or_western(content)
        else:
            text = content.decode(chosen)
    except LookupError:
        raise PeerfieldError(f"unknown encoding '{chosen}'. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        position = error.start if isinstance(error, UnicodeDecodeError) else 0
        line = content.count(b"\n", 0, position) + 1
        raise PeerfieldError(
            f"{path}, line {line}: is not {chosen} text. Save the file as UTF-8. For a table or a "
            "network you can instead name its code page, as in --encoding cp1251."
        ) from None
    if "\0" in text:
        raise PeerfieldError(f"{path}: holds NUL bytes, so it is not text. Save it as UTF-8 text.")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _utf_8_or_western(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        if _NOT_WESTERN.search(content):
            raise
        return content.decode("cp1252")


def _likely_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    head = content[:_BYTES_TO_JUDGE_BY]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"


@contextmanager
def atomic(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose content replaces `path` only once all of it is on disk."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise PeerfieldError(
            f"{target}: cannot be written ({error.strerror}). Choose another place, or make room."
        ) from None


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as stream:
        # A file's name that is not valid Unicode may have found its way into the text.
        stream.write(text.encode(errors="backslashreplace"))
