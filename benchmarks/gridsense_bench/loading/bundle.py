"""A user's Python file with the files beside it that it needs, read but never run here."""

import ast
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridsense_bench.fingerprints import PACKAGES, files_under
from gridsense_env.errors import ArgumentError


@dataclass(frozen=True)
class Bundle:
    folder: str
    files: dict[str, bytes]  # by path within the folder

    @contextmanager
    def importable(self) -> Iterator[Path]:
        """Put the files on the import path, and forget their modules afterwards.

        Two students can then each have a `helpers.py`, and no run inherits another's globals.
        """
        with ExitStack() as stack:
            folder = Path(self.folder)
            if not self._is_at(folder):  # another machine, or edited since it was hashed
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                for name, content in self.files.items():
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).write_bytes(content)
            own = {name.partition("/")[0].removesuffix(".py") for name in self.files}
            modules_before, path_before = set(sys.modules), list(sys.path)
            sys.path.append(str(folder))  # last, so that a stray `queue.py` shadows nothing
            try:
                yield folder
            finally:
                sys.path[:] = path_before
                sys.path_importer_cache.pop(str(folder), None)
                for name in set(sys.modules) - modules_before:
                    if name.partition(".")[0] in own:
                        del sys.modules[name]

    def _is_at(self, folder: Path) -> bool:
        try:
            return all((folder / name).read_bytes() == text for name, text in self.files.items())
        except OSError:
            return False


def gather(folder: Path, start: list[Path]) -> Bundle:
    """`start`, what it imports from `folder`, and the files there that its strings name."""
    files: dict[str, bytes] = {}
    waiting = list(start)
    while waiting:
        path = waiting.pop()
        name = path.relative_to(folder).as_posix()
        if name in files:
            continue
        try:
            files[name] = path.read_bytes()
        except OSError as error:
            raise ArgumentError(f"Cannot read {path}: {error.strerror}.") from error
        if path.suffix == ".py":
            waiting.extend(_needed_by(parse(files[name]), folder))
    return Bundle(str(folder.resolve()), dict(sorted(files.items())))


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
    return [file for file in files_under(folder / top) if file.suffix == ".py"]


def named_file(folder: Path, text: object) -> Path | None:
    """The file that a string names, if there is one."""
    try:
        return folder / text if isinstance(text, str) and (folder / text).is_file() else None
    except (OSError, ValueError):  # too long for a path, or holding a NUL
        return None


def _needed_by(tree: ast.Module, folder: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from module_files(folder, alias.name)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield from module_files(folder, node.module or "")
        elif isinstance(node, ast.Constant) and (file := named_file(folder, node.value)):
            inside = Path(str(node.value))
            if not inside.is_absolute() and ".." not in inside.parts:
                yield file
