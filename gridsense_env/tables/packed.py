"""A file's bytes, unpacked if it is compressed, and never past a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any, TextIO

import chardet

from gridsense_env.core.errors import GridSenseError, TooLargeError, listing
from gridsense_env.core.text import encoding_of

MAX_BYTES = 4 * 2**30
ANY_RATIO_BYTES = 256 * 2**20  # past this, a file may unpack to `MAX_RATIO` times its size
MAX_RATIO = 100
SAVE_AS = "Save the table as CSV or .xlsx."

_COMPRESSED: dict[str, Callable[[Path], Any]] = {
    "application/gzip": gzip.open,
    "application/x-bzip2": bz2.open,
    "application/x-xz": lzma.open,
}
_ZIP = b"PK\x03\x04"
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    name: str  # what messages call it
    open: Callable[[], IO[bytes]]
    size: int
    start: bytes
    stated_encoding: str | None
    error: type[GridSenseError]  # of its faults

    def __str__(self) -> str:
        return self.name

    @property
    def is_workbook(self) -> bool:
        return self.start.startswith(_ZIP)

    @property
    def media_type(self) -> str:
        """By its first bytes, such as application/pdf."""
        return str(
            chardet.detect(self.start[:64], include_encodings=["utf-8", "cp1252"])["mime_type"]
        )

    @cached_property
    def encoding(self) -> str:
        with self.open() as stream:  # the first letter that is not ASCII may come a gigabyte in
            blocks = iter(lambda: stream.read(2**20) + stream.readline(2**20), b"")
            sample = next(blocks, b"")
            if sample.isascii():
                sample += next((block for block in blocks if not block.isascii()), b"")
        return encoding_of(sample, self, self.stated_encoding)

    @property
    def text_start(self) -> str:
        is_binary = self.start.startswith((_ZIP, b"PAR1"))
        return self.start.decode("ascii" if is_binary else self.encoding, "ignore")

    def open_text(self) -> TextIO:
        text = self.text_start.rstrip("\x1a")
        if text.startswith("%PDF") or any(letter < " " and not letter.isspace() for letter in text):
            raise self.error(
                f"{self} is binary or holds control characters ({self.media_type}). Excel's old "
                f".xls files, and those with a password, are not read. {SAVE_AS}"
            )
        if text.lstrip().startswith(("{", "[{", "<?xml", "<!", "<html")):
            raise self.error(f"{self} holds JSON, XML or HTML, not a table. {SAVE_AS}")
        if re.match(r"\s*UN[AB][:+]", text):
            raise self.error(
                f"{self} is EDIFACT, such as MSCONS. Export CSV from your metering system."
            )
        return io.TextIOWrapper(self.open(), self.encoding, "replace")

    def open_seekable(self) -> IO[bytes]:
        """Seeking in a compressed stream would unpack it again and again."""
        stream = self.open()
        if isinstance(stream, io.BufferedReader):
            return stream
        with stream:
            return io.BytesIO(stream.read())


def unpacked_limit(packed_bytes: int) -> int:
    return min(MAX_BYTES, max(ANY_RATIO_BYTES, MAX_RATIO * packed_bytes))


def open_file(
    path: str | PathLike[str], error: type[GridSenseError], encoding: str | None = None
) -> File:
    path = Path(path).expanduser()
    if not path.is_file():
        found = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise error(f"{path} {found}. Check the path.")
    try:
        with path.open("rb") as stream:
            start = stream.read(4096)
    except OSError as cause:
        raise error(f"{path} cannot be read: {cause.strerror}.") from cause
    file = File(str(path), lambda: path.open("rb"), path.stat().st_size, start, encoding, error)
    if file.size > MAX_BYTES:
        raise TooLargeError(f"{path} is larger than {MAX_BYTES // 2**30} GB. Export a part of it.")
    try:
        if unpack := _COMPRESSED.get(file.media_type):
            return _unpacked(replace(file, open=partial(unpack, path)))
        if file.is_workbook and (member := _only_member(path, error)):
            name = f"{path}, {member}"
            return _unpacked(replace(file, name=name, open=partial(_open_member, path, member)))
    except _DAMAGE as cause:
        raise error(
            f"{path} is a damaged or locked archive ({file.media_type}). Export it again."
        ) from cause
    return file


def _only_member(path: Path, error: type[GridSenseError]) -> str | None:
    """The one table in a zip file. None for a workbook, which is a zip file too."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
    if {"[Content_Types].xml", "mimetype"} & set(names) or path.suffix.lower() == ".xlsx":
        return None
    tables = [
        name
        for name in names
        if not PurePosixPath(name).name.lower().startswith((".", "readme", "licen"))
        and not name.lower().endswith((".pdf", ".md", ".html", ".xsl", ".xslt"))
    ]
    if len(tables) != 1:
        raise error(f"{path} holds {listing(names)}, and not one table. Unpack it, and give one.")
    return tables[0]


def _open_member(path: Path, name: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        return archive.open(name)  # which keeps the file open


def _unpacked(file: File) -> File:
    """Unpacks it once to nowhere, since the size that an archive states may be false."""
    limit = unpacked_limit(file.size)
    with file.open() as stream:
        start = stream.read(4096)
        size = len(start)
        while size <= limit and (block := stream.read(2**22)):
            size += len(block)
    if size > limit:
        raise TooLargeError(
            f"{file} unpacks to over {limit // 2**20:,} MB, the limit for an archive of its size. "
            "If you trust it, unpack it yourself."
        )
    return replace(file, size=size, start=start)
