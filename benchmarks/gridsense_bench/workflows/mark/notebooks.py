"""A notebook as a script: an agent's definition and what it needs, without the experiments."""

import ast
import json
import re
import symtable
from pathlib import Path

_MAGIC = re.compile(r"([ \t]*)([\w, .\[\]]+= *)?(%%?\w+|!)(.*)")
_RUNS_ITS_LINE = ("%time", "%prun")
_RUNS_ITS_CELL = ("%%time", "%%prun", "%%capture", "%%writefile")
_SETS_NOTHING = ("%matplotlib", "%pip", "%load_ext", "%autoreload", "%config", "%timeit")
_IN_PLACE = ("append", "extend", "insert", "remove", "add", "update", "sort", "reverse", "fill")


def read_notebook(path: Path) -> tuple[ast.Module, list[str]]:
    """Its code cells as one module, and a note on all in them that is left out."""
    try:
        cells = json.loads(path.read_bytes())["cells"]
        sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise SyntaxError("it is not a Jupyter notebook") from None
    statements, notes = [], []
    for position, source in enumerate(sources, 1):
        try:
            cell, dropped = _parsed(source)
            statements += cell.body
            notes += [f"In code cell {position} of {path.name}, `{d}` is not run." for d in dropped]
        except (SyntaxError, ValueError) as error:
            notes.append(f"Code cell {position} of {path.name} is left out: {error}.")
    return ast.Module(statements, []), notes


def _parsed(source: str) -> tuple[ast.Module, list[str]]:
    """A cell as Python, and the magics that had to be dropped.

    Only a line that Python rejects is taken for a magic, so a formula may go on with `% n`.
    """
    lines, dropped = re.split(r"\r\n?|\n", source), list[str]()
    while True:
        try:
            return ast.parse("\n".join(lines), "cell"), dropped
        except SyntaxError as error:
            at = (error.lineno or 1) - 1
            if at >= len(lines) or not (found := _MAGIC.fullmatch(lines[at])):
                raise
        indent, target, magic, rest = found.groups("")
        if magic.startswith("%%") and magic not in _RUNS_ITS_CELL:
            raise SyntaxError(f"it is for {magic}")
        if magic not in (*_RUNS_ITS_LINE, *_RUNS_ITS_CELL, *_SETS_NOTHING):
            dropped.append(lines[at].strip()[:60])
        lines[at] = indent + (target + rest.strip() if magic in _RUNS_ITS_LINE else "pass")


def definition_of(name: str, notebook: ast.Module) -> str:
    """The statements that set `name`, those that set the names that these use, and so on."""
    statements = [part for statement in notebook.body for part in _one_name_an_import(statement)]
    imports = (one for one in ast.walk(notebook) if isinstance(one, ast.alias))
    libraries = {(one.asname or one.name).partition(".")[0] for one in imports}
    names = [_sets_and_uses(statement, libraries) for statement in statements]
    needed, before = {name, "*"}, set[str]()
    while needed != before:
        before = needed
        needed = needed.union(*(uses for sets, uses in names if sets & needed))
    kept = (one for one, (sets, _) in zip(statements, names, strict=True) if sets & needed)
    return "from __future__ import annotations\n" + "\n".join(map(ast.unparse, kept)) + "\n"


def _one_name_an_import(statement: ast.stmt) -> list[ast.stmt]:
    if isinstance(statement, ast.Import):
        return [ast.Import([alias]) for alias in statement.names]
    return [statement]


def _sets_and_uses(statement: ast.stmt, libraries: set[str]) -> tuple[set[str], set[str]]:
    """Global names only, so that a method's `scores` does not call for a cell's `scores`."""
    if isinstance(statement, ast.ImportFrom) and statement.names[0].name == "*":
        return {"*"}, set()
    try:
        top = symtable.symtable(ast.unparse(statement), "cell", "exec")
    except SyntaxError:
        return set(), set()
    symbols = top.get_symbols()
    sets = {one.get_name() for one in symbols if one.is_assigned() or one.is_imported()}
    uses, scopes = set(), [top]
    while scopes:
        scope = scopes.pop()
        scopes += scope.get_children()
        uses |= {s.get_name() for s in scope.get_symbols() if s.is_global() and s.is_referenced()}
    for target in _changed(statement, libraries):
        while isinstance(target, ast.Attribute | ast.Subscript):
            target = target.value
        if isinstance(target, ast.Name):
            sets.add(target.id)
    return sets, uses


def _changed(statement: ast.stmt, libraries: set[str]) -> list[ast.expr]:
    """As in SETTINGS["c"] = 0.01 or ORDER.append(3). A loop that does more is an experiment."""
    match statement:
        case ast.Assign(targets):
            return targets
        case ast.AugAssign(target):
            return [target]
        case ast.Expr(ast.Call(ast.Attribute(target, method))) if method in _IN_PLACE:
            return [] if ast.unparse(target).partition(".")[0] in libraries else [target]  # np.sort
        case ast.For(body=[only]) | ast.If(body=[only]):
            return _changed(only, libraries)
    return []
