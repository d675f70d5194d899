"""A user's Python file with the files beside it that it needs, read but never run here."""

import ast
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.files import is_file
from gridsense_env.core.modules import PACKAGES, code_files, is_library, is_own_module


@dataclass(frozen=True)
class Bundle:
    folder: str
    code: dict[str, bytes]  # by path within the folder
    data: dict[str, bytes]  # the files there that strings in the code name, for other machines

    @contextmanager
    def importable(self) -> Iterator[Path]:
        """Let its modules be imported, ahead of any others of the user's with the same names."""
        with ExitStack() as stack:
            folder = Path(self.folder)
            if not self._is_at(folder):  # another machine, or edited since it was hashed
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                for name, content in (self.data | self.code).items():
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).write_bytes(content)
            tops = {name.partition("/")[0].removesuffix(".py") for name in self.code}
            namesakes = [name for name in sys.modules if name.partition(".")[0] in tops]
            own = [name for name in namesakes if is_own_module(name)]
            hidden = {name: sys.modules.pop(name) for name in own}
            finder = _OwnModulesFirst(str(folder), tops)
            sys.path.append(str(folder))
            sys.meta_path.insert(0, finder)
            try:
                yield folder
            finally:
                sys.meta_path.remove(finder)
                sys.path_importer_cache.pop(str(folder), None)
                sys.modules.update(hidden)

    def _is_at(self, folder: Path) -> bool:
        try:
            same = all((folder / name).read_bytes() == text for name, text in self.code.items())
            return same and all((folder / name).is_file() for name in self.data)
        except OSError:
            return False


@dataclass(frozen=True)
class _OwnModulesFirst:
    """Only libraries come before `folder`, so that a stray `queue.py` there shadows nothing."""

    folder: str
    known: set[str]  # without an `__init__.py`, other subfolders are no packages

    def find_spec(self, name: str, path: object = None, *_: object) -> ModuleSpec | None:
        own = PathFinder.find_spec(name, [self.folder]) if path is None else None
        if own is None or not (own.has_location or name in self.known):
            return None
        usual = PathFinder.find_spec(name)
        return None if is_library(name, usual.origin if usual else None) else own


def gather(folder: Path, start: list[Path]) -> Bundle:
    """`start`, what it imports from `folder`, and the files there that its strings name."""
    code: dict[str, bytes] = {}
    strings: set[str] = set()
    waiting = list(start)
    while waiting:
        path = waiting.pop()
        name = path.relative_to(folder).as_posix()
        if name in code:
            continue
        code[name] = _read(path)
        for node in ast.walk(parse(code[name])):
            match node:
                case ast.Import(names):
                    waiting += [file for one in names for file in module_files(folder, one.name)]
                case ast.ImportFrom(str(module), level=0):
                    waiting += module_files(folder, module)
                case ast.Constant(str(text)) if _looks_like_a_file(text):
                    strings.add(text)
    inside = (text for text in strings if not Path(text).anchor and ".." not in Path(text).parts)
    return Bundle(
        folder=str(folder.resolve()),
        code=dict(sorted(code.items())),
        data={text: _read(folder / text) for text in inside if is_file(folder / text)},
    )


def _looks_like_a_file(text: str) -> bool:
    return len(text) <= 255 and text.isprintable() and Path(text).suffix[1:].isalnum()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ArgumentError(f"Cannot read {path}: {error.strerror}.") from error


def parse(source: bytes) -> ast.Module:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return ast.Module([], [])  # the worker meets the error, and fails this agent alone


def module_files(folder: Path, module: str) -> list[Path]:
    """The Python files in `folder` of the top-level module or package that holds `module`."""
    top = module.partition(".")[0]
    if not top or top in sys.stdlib_module_names or top in PACKAGES:
        return []
    if (folder / f"{top}.py").is_file():
        return [folder / f"{top}.py"]
    return [file for file in code_files(folder / top) if file.suffix == ".py"]
