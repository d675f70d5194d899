"""Agents in the user's own code: `file.py`, `file.py:Class` and `package.module:Class`."""

import ast
import functools
import importlib
import itertools
import types
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridsense_bench.contenders.base import AgentCode, Factory, first_line, may_read_history
from gridsense_bench.contenders.bundle import Bundle, gather, module_files, parse
from gridsense_env.core.digests import digest, files_digest
from gridsense_env.core.errors import ArgumentError, listing
from gridsense_env.core.modules import imported, installed_code

_MODULE_NAME = "gridsense_user_agent"


def split_class(name: str) -> tuple[str, str]:
    """The place and the class of `place:Class`. A drive's colon is part of the place."""
    place, colon, class_name = name.rpartition(":")
    return (place, class_name) if colon and class_name.isidentifier() else (name, "")


def file_source(name: str, folder: Path) -> AgentCode | None:
    place, class_name = split_class(name)
    if not place.endswith(".py"):
        return None
    path = folder / Path(place).expanduser()
    if not path.is_file():
        raise ArgumentError(
            f"Agent {name!r}: there is no file {path.absolute()}. Check the path and the folder."
        )
    bundle = gather(path.parent, [path])
    return AgentCode(
        open=functools.partial(_open_file, bundle, path.name, class_name),
        digest=digest(path.name, class_name, bundle.code),
        reads_history=any(map(may_read_history, bundle.code.values())),
        **_declared(bundle.code[path.name], class_name),
    )


def module_source(name: str, folder: Path) -> AgentCode | None:
    module, class_name = split_class(name)
    if not class_name or not all(part.isidentifier() for part in module.split(".")):
        return None
    folder = folder if module_files(folder, module) else Path()
    bundle = gather(folder, module_files(folder, module))
    installed = installed_code(module.partition(".")[0])
    if not bundle.code and not installed:
        raise ArgumentError(
            f"Agent {name!r}: there is no module {module!r} in {folder.absolute()} or among the "
            f"installed packages. For a file, write {module}.py:{class_name}."
        )
    code = {file.as_posix(): file.read_bytes() for file in installed} | bundle.code
    stem = module.replace(".", "/")
    defining = (
        text for at, text in code.items() if at.endswith((f"{stem}.py", f"{stem}/__init__.py"))
    )
    return AgentCode(
        open=functools.partial(_open_module, bundle, module, class_name),
        digest=digest(name, bundle.code, files_digest(installed)),
        reads_history=any(map(may_read_history, code.values())),
        **_declared(next(defining, b""), class_name),
    )


def _declared(source: bytes, class_name: str) -> dict[str, Any]:
    """`about` and `tuning_grid`, where the agent or a base of it in this file spells them out."""
    lineages: dict[str, list[ast.ClassDef]] = {}  # each class after its bases
    for node in parse(source).body:
        if isinstance(node, ast.ClassDef):
            bases = (lineages.get(ast.unparse(base), []) for base in reversed(node.bases))
            lineages[node.name] = [*itertools.chain(*bases), node]
    acting = [one for one in lineages.values() if any(map(_defines_act, one))]
    lineage = lineages.get(class_name) or next(reversed(acting or lineages.values()), [])
    found: dict[str, Any] = {"about": first_line(ast.get_docstring(lineage[-1]))} if lineage else {}
    for line in (line for node in lineage for line in node.body):
        match line:
            case ast.Assign([ast.Name("tuning_grid")], value) | ast.AnnAssign(
                ast.Name("tuning_grid"), _, ast.expr() as value
            ):
                with suppress(ValueError, TypeError):
                    found["tuning_grid"] = dict(ast.literal_eval(value))
    return found


def _defines_act(node: ast.ClassDef) -> bool:
    return any(isinstance(line, ast.FunctionDef) and line.name == "act" for line in node.body)


@contextmanager
def _open_file(bundle: Bundle, file_name: str, class_name: str) -> Iterator[Factory]:
    with bundle.importable() as folder, imported(folder / file_name, _MODULE_NAME) as module:
        yield _agent_class(module, file_name, class_name)


@contextmanager
def _open_module(bundle: Bundle, module: str, class_name: str) -> Iterator[Factory]:
    with bundle.importable():
        yield _agent_class(importlib.import_module(module), module, class_name)


def _agent_class(module: types.ModuleType, place: str, class_name: str) -> Factory:
    if class_name and hasattr(module, class_name):
        named: Factory = getattr(module, class_name)
        return named
    agents = {
        value: None
        for value in vars(module).values()
        if isinstance(value, type) and value.__module__ == module.__name__ and hasattr(value, "act")
    }
    finished = [one for one in agents if not any(one in other.__mro__[1:] for other in agents)]
    names = listing(agent.__name__ for agent in finished)
    if not finished:
        raise ArgumentError(f"{place} defines no agent. Add a class with act() and update().")
    if class_name:
        raise ArgumentError(f"{place} has no class {class_name}. Choose from: {names}.")
    if len(finished) > 1:
        raise ArgumentError(
            f"{place} defines several agents: {names}. "
            f"Name one, as in {place}:{finished[0].__name__}."
        )
    return finished[0]
