"""Where Python code lies, whether it is the user's own or a library's, and how a file is run."""

import functools
import itertools
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata, util
from pathlib import Path
from types import ModuleType

PACKAGES = ("gridsense_env", "gridsense_agents", "gridsense_bench")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_CODE_OR_DATA = re.compile(r"(\w+/)*(\w+\.py|[\w-]+\.(npz|csv|json))")


@contextmanager
def imported(file: Path, name: str) -> Iterator[ModuleType]:
    """A user's file, run anew as the module `name`, which exists only inside the block."""
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    try:
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
        yield module
    finally:
        sys.modules.pop(name, None)


def code_files(path: Path) -> list[Path]:
    """A module's file, or a package's code and data without caches and editors' backups."""
    if path.is_file():
        return [path]
    found = (file.relative_to(path).as_posix() for file in path.rglob("*.*"))
    return [path / name for name in sorted(found) if _CODE_OR_DATA.fullmatch(name)]


def places_of(package: str) -> list[Path]:
    """The folders or the file of a top-level package or module, found without importing it."""
    spec = util.find_spec(package)
    if spec is None or not (spec.has_location or spec.submodule_search_locations):
        return []
    return [Path(place) for place in spec.submodule_search_locations or [str(spec.origin)]]


def installed_code(package: str) -> list[Path]:
    return [file for at in places_of(package) for file in code_files(at) if file.suffix == ".py"]


def is_own_module(name: str | None) -> bool:
    """Whether a module is the user's own work, and not part of Python, a library or GridSense."""
    if name is None or name == "__main__":
        return True
    top = name.partition(".")[0]
    # Its package is asked first: some libraries make up their modules' files.
    file = _file_of(top) or _file_of(name)
    if file is None and top in sys.modules:
        return False
    return not is_library(name, file)


def _file_of(module: str) -> str | None:
    return getattr(sys.modules.get(module), "__file__", None)


def is_library(name: str, file: str | None) -> bool:
    """Whether the module `name`, at `file`, is part of Python, a library or GridSense."""
    top = name.partition(".")[0]
    if top in PACKAGES or top in sys.stdlib_module_names:
        return True
    if file is None:
        return False
    path = Path(file)
    return (
        not _LIBRARY_FOLDERS.isdisjoint(path.parts)
        or path.is_relative_to(sysconfig.get_path("stdlib"))
        or any(place in _installed_in(place.parent) for place in (path, *path.parents))
    )


def libraries_ahead() -> list[str]:
    """The folders of installed libraries that this program has put ahead of Python's own."""
    ahead = itertools.takewhile(lambda place: Path(place).name not in _LIBRARY_FOLDERS, sys.path)
    given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return [place for place in ahead if place not in given and _installed_in(Path(place).resolve())]


@functools.cache
def _installed_in(folder: Path) -> set[Path]:
    """The packages and modules that an installer has put in a folder, as `pip --target` does."""
    records = (one.read_text("RECORD") for one in metadata.distributions(path=[str(folder)]))
    lines = (line for record in records for line in (record or "").splitlines())
    return {folder / top for top in {re.split("[/,]", line, maxsplit=1)[0] for line in lines}}
