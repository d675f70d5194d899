"""Objects that are slow to make, kept on disk between runs. Any trouble only costs that time."""

import hashlib
import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib import util
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from gridsense_env.core.errors import DataError
from gridsense_env.core.files import write_atomically

_PACKAGE = Path(__file__).parents[1]
_HASH_BYTES = 32
_IMPORTED = time.time_ns()


class _Stamp(NamedTuple):
    path: str
    size: int
    modified: int
    changed: int  # which no copy or archive can set back


def recall(name: str) -> Any:
    """What the same code and libraries have kept under `name`, whole; otherwise None."""
    try:
        content = _file(name).read_bytes()
        seal, pickled = content[:_HASH_BYTES], content[_HASH_BYTES:]
        return pickle.loads(pickled) if seal == _seal(name, _makers(), pickled) else None
    except (OSError, RuntimeError):  # the latter, where the user has no home
        return None


def keep(name: str, value: object) -> None:
    with suppress(OSError, RuntimeError, DataError):
        makers, file = _makers(), _file(name)
        if max(stamp.changed for stamp in makers) < _IMPORTED:  # or older code may have made it
            pickled = pickle.dumps(value, protocol=5)
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(file, _seal(name, makers, pickled) + pickled, fix="")


def _file(name: str) -> Path:
    """One for each name and installation, so that new versions replace old ones."""
    folder = platformdirs.user_cache_path("gridsense", appauthor=False)
    if sys.platform != "win32" and folder.exists() and folder.stat().st_uid != os.geteuid():
        raise PermissionError  # a pickle can run any code, so only our own are opened
    return folder / hashlib.sha256(ascii((name, sys.prefix, _PACKAGE)).encode()).hexdigest()[:20]


def _seal(name: str, makers: list[_Stamp], pickled: bytes) -> bytes:
    return hashlib.sha256(ascii((name, sys.version, makers)).encode() + pickled).digest()


def _makers() -> list[_Stamp]:
    """Each file of ours and of pandapower's, which may be edited clones; one of each library."""
    libraries = [_stamp(_origin(library)) for library in ("numpy", "scipy", "pandas", "numba")]
    return [*_stamps(_PACKAGE), *_stamps(_origin("pandapower").parent), *libraries]


def _origin(library: str) -> Path:
    spec = util.find_spec(library)
    if spec is None or spec.origin is None:
        raise FileNotFoundError(library)
    return Path(spec.origin)


def _stamps(folder: Path | str) -> Iterator[_Stamp]:
    for entry in sorted(os.scandir(folder), key=os.fspath):
        if not entry.is_dir():
            yield _stamp(entry)
        elif entry.name not in ("__pycache__", "test"):
            yield from _stamps(entry.path)


def _stamp(file: Path | os.DirEntry[str]) -> _Stamp:
    status = file.stat()
    return _Stamp(os.fspath(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
