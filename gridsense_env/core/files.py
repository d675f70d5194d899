"""Files that appear whole or not at all, and archives of arrays that are safe to open."""

import glob
import io
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from gridsense_env.core.errors import DataError, TooLargeError

Arrays = dict[str, NDArray[Any]]


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # text that could not be a path at all
        return False


def is_file_with_options(table: object) -> TypeGuard[Mapping[str, Any]]:
    """Whether a table of meters is given as its file's path and encoding, and not by meter."""
    return isinstance(table, Mapping) and set(table) - {"encoding"} == {"path"}


def files_among(*given: object) -> list[Path]:
    """The files that these arguments name. Any other, such as a DataFrame, is passed over."""
    names = (one["path"] if is_file_with_options(one) else one for one in given)
    paths = (Path(one).expanduser() for one in names if isinstance(one, str | os.PathLike))
    return list(filter(is_file, paths))


def write_atomically(
    path: Path, content: bytes, *, fix: str, make_folder: bool = True, durable: bool = False
) -> None:
    """After a crash, `path` is the old file or the new one; with `durable`, after a power cut too.

    `fix` ends the message of the error, if it cannot be written.
    """
    unfinished = path.parent / f".{path.name}.{uuid.uuid4().hex}.partial"
    try:
        if make_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        with unfinished.open("xb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        try:
            unfinished.replace(path)
        except FileNotFoundError:
            path.stat()  # another writer has finished meanwhile, and swept ours away
        _sweep(path)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}. {fix}") from error
    finally:
        with suppress(OSError):
            unfinished.unlink()


def _sweep(path: Path) -> None:
    """Remove what killed writers of `path` have left behind."""
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 32}.partial"):
        with suppress(OSError):
            leftover.unlink()


def archive_bytes(arrays: Arrays, *, compress: bool = True) -> bytes:
    file, members = io.BytesIO(), dict[str, Any](arrays)
    (np.savez_compressed if compress else np.savez)(file, **members)
    return file.getvalue()


class LazyArrays(Mapping[str, NDArray[Any]]):
    """The arrays of an .npz file. All checksums are tested at once, but each is parsed when used.

    Pickles are refused, and any damage is a `DataError`.
    """

    def __init__(self, source: Path | io.BytesIO, most_bytes: int) -> None:
        try:
            with zipfile.ZipFile(source) as archive:
                if sum(member.file_size for member in archive.infolist()) <= most_bytes:
                    _check_directory(archive)
                    names = archive.namelist()
                    self._members = {
                        name.removesuffix(".npy"): archive.read(name) for name in names
                    }
                    return
        except Exception as cause:  # damage shows in zipfile or zlib
            raise DataError(str(cause)) from cause
        raise TooLargeError(
            f"{source} unpacks to over {most_bytes // 2**20:,} MiB, past the limit."
        )

    def __getitem__(self, name: str) -> NDArray[Any]:
        member = io.BytesIO(self._members[name])
        try:
            array: NDArray[Any] = np.lib.format.read_array(member)
        except Exception as cause:  # NumPy raises many kinds
            raise DataError(str(cause)) from cause
        if member.read(1):
            raise DataError(f"{name} is longer than its header says")
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def pop(self, name: str) -> NDArray[Any]:
        array = self[name]
        del self._members[name]
        return array


def read_archive(source: Path | io.BytesIO, most_bytes: int) -> Arrays:
    """As `LazyArrays`, with every array parsed at once."""
    arrays = LazyArrays(source, most_bytes)
    return {name: arrays.pop(name) for name in list(arrays)}


def _check_directory(archive: zipfile.ZipFile) -> None:
    """No checksum covers it, and a wrong length in one entry silently swallows the next."""
    members = archive.infolist()
    if any(member.comment or b"PK\x01\x02" in member.extra for member in members):
        raise ValueError("its directory is damaged")
