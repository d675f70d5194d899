from pathlib import Path

import nbformat
import pytest

COURSE = Path(__file__).parents[2] / "docs" / "course"


@pytest.fixture
def course(monkeypatch):
    """The course's folder, importable as it is from a notebook."""
    monkeypatch.syspath_prepend(COURSE)
    return COURSE


@pytest.fixture
def notebook(course, lesson):
    (path,) = course.glob(f"{lesson}-*.ipynb")
    return nbformat.read(path, 4)


@pytest.fixture
def blanks(notebook):
    """The source of each exercise's cell, by the name that it defines."""
    cells = [cell.source for cell in notebook.cells if "exercise" in cell.metadata.get("tags", [])]
    return {source.split()[1].partition("(")[0]: source for source in cells}
