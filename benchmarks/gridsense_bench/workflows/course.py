"""Copies the lessons out of the package: the work behind `gridsense course`."""

from pathlib import Path

from gridsense_env.core.errors import DataError
from gridsense_env.core.files import write_atomically

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the course inside the package. A clone has it among the docs.
COURSE = (
    _PACKAGE / "course" if (_PACKAGE / "course").is_dir() else _PACKAGE.parents[1] / "docs/course"
)
_FOR_INSTRUCTORS = ("solutions", "instructors.md")
_SUFFIXES = (".ipynb", ".md", ".mplstyle", ".py")
_FIX = "Name a folder that you may write to."


def copy_course(folder: Path, *, solutions: bool) -> tuple[list[str], list[str]]:
    """Only missing files are written, so that no student's answers are lost.

    It returns their names, and those of the files that were there already and differ from ours.
    """
    written, kept = [], []
    for source in sorted(COURSE.rglob("*")):
        name = source.relative_to(COURSE)
        withheld = name.parts[0] in _FOR_INSTRUCTORS and not solutions
        if withheld or source.suffix not in _SUFFIXES or name.parts[0].startswith("."):
            continue
        target, content = folder / name, source.read_bytes()
        try:
            if not target.exists():
                write_atomically(target, content, fix=_FIX)
                written.append(name.as_posix())
            elif target.read_bytes() != content:
                kept.append(name.as_posix())
        except OSError as error:
            raise DataError(f"Cannot write {target}: {error.strerror}. {_FIX}") from error
    return written, kept
