"""Runs a lesson for the site and for its test, which so share the work."""

import hashlib
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

ROOT = Path(__file__).parents[2]
_SOURCES = ("gridsense_env", "agents", "benchmarks/gridsense_bench", "docs/course")
_KEPT = ROOT / "build" / "lessons"
_NOTE = """```{note}
The outputs here are those that right answers give. To write your own,
[download the notebooks](README.md).
```"""
# Run before a lesson, so that the text that goes with each plot says what it shows.
_DESCRIBE_PLOTS = """
def _described(figure):
    def panel(axes):
        labels = " against ".join(filter(None, [axes.get_ylabel(), axes.get_xlabel()]))
        return ": ".join(filter(None, [axes.get_title() or axes.get_title("left"), labels]))
    return "Plot. " + "; ".join(dict.fromkeys(filter(None, map(panel, figure.axes))))

import matplotlib.figure
matplotlib.figure.Figure.__repr__ = _described
"""


def tagged(notebook: NotebookNode, tag: str) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def exercises(notebook: NotebookNode) -> dict[str, str]:
    """The source of each exercise's cell, by the name that it defines."""
    sources = [cell.source for cell in tagged(notebook, "exercise")]
    return {source.split()[1].partition("(")[0]: source for source in sources}


def run_lesson(path: Path, afterwards: str = "") -> tuple[list[NotebookNode], list[NotebookNode]]:
    """The cells as a student first runs them, and then the checks again with the solutions."""
    kept, notebook = _kept_at(path), nbformat.read(path, 4)
    blank, checks = list(notebook.cells), tagged(notebook, "check")
    solving = f"from solutions.lesson{path.name[0]} import {', '.join(exercises(notebook))}"
    solved = [new_code_cell(check.source) for check in checks]
    notebook.cells.insert(0, new_code_cell(_DESCRIBE_PLOTS))
    notebook.cells += [new_code_cell(solving), *solved, new_code_cell(afterwards)]
    variables = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute(env=variables)

    answers = {check.id: again for check, again in zip(checks, solved, strict=True)}
    notebook.cells = [answers.get(cell.id, cell) for cell in blank]
    notebook.cells.insert(1, new_markdown_cell(_NOTE))
    for cell in notebook.cells:
        shown = [output.get("data", {}) for output in cell.get("outputs", ())]
        if plots := [data["text/plain"] for data in shown if "image/png" in data]:
            cell.metadata["mystnb"] = {"image": {"alt": " ".join(plots)}}
    _KEPT.mkdir(parents=True, exist_ok=True)
    for older in _KEPT.glob(f"{path.stem}.*"):
        older.unlink()
    nbformat.write(notebook, kept)
    return blank, solved


def lesson_page(path: Path) -> str:
    """The notebook with its exercises blank, and the outputs that right answers give."""
    if not (kept := _kept_at(path)).exists():
        run_lesson(path)
    return kept.read_text(encoding="utf-8")


def _kept_at(path: Path) -> Path:
    files = [file for folder in _SOURCES for file in (ROOT / folder).rglob("*.*")]
    inputs = sorted(file for file in files if file.suffix in (".py", ".npz", ".mplstyle"))
    code = hashlib.sha256(b"".join(file.read_bytes() for file in [path, *inputs]))
    return _KEPT / f"{path.stem}.{code.hexdigest()[:16]}.ipynb"
