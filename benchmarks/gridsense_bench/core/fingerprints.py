"""Hashes of everything that can change a result: files, Python objects and GridSense itself."""

import functools
import hashlib
import io
import pickle
import sys
from importlib import metadata
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from gridsense_env.core.code_walk import CodeWalk
from gridsense_env.core.digests import digest, files_digest
from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.modules import PACKAGES, code_files, is_own_module, places_of


@functools.cache
def code_digest() -> str:
    """GridSense's version and the code that produces numbers, which a clone may have edited."""
    return digest(
        [metadata.version(name) for name in ("gridsense-env", "numpy", "pandapower")],
        files_digest(deciding_files()),
    )


def deciding_files() -> list[Path]:
    env, agents, bench = (places_of(package)[0] for package in PACKAGES)
    harness = ("contenders", "running", "scoring", "core/settings.py", "results/record.py")
    places = [env, agents, *(bench / part for part in harness)]
    files = (file for place in places for file in code_files(place))
    return [file for file in files if {env / "render", agents / "live"}.isdisjoint(file.parents)]


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes the user's classes and functions as their code, and notes their modules.

    The output is only ever hashed. cloudpickle's own would not do: it holds a random id for each
    class, and the name of the notebook cell that defined each function.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=5)
        self.own_modules: set[str] = set()
        self._walk = CodeWalk()

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, str):  # by value, since pickle's memo depends on interning
            return value
        if isinstance(value, set | frozenset) and all(isinstance(item, str) for item in value):
            return repr(sorted(value))  # their order differs from process to process
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            file = getattr(value, "__file__", None)
            own = [Path(file)] if file and self._is_own(value.__name__) else []
            return tuple, ([value.__name__, files_digest(own)],)
        if not isinstance(value, type | FunctionType) or value.__module__ == "builtins":
            return super().reducer_override(value)
        if self._is_own(value.__module__):
            words = list(self._walk.words(value))
            named, self._walk.named = self._walk.named, []
            return tuple, ([value.__qualname__, words, named],)
        if isinstance(value, FunctionType) and "<locals>" in value.__qualname__:
            return super().reducer_override(value)  # a decorator may hold the user's code in it
        return tuple, ([value.__module__, value.__qualname__],)

    def _is_own(self, module: str) -> bool:
        if own := is_own_module(module):
            self.own_modules.add(module)
        return own


def describe(name: str, value: object) -> tuple[bytes, set[str]]:
    """Bytes that change when the object or its code does, and the user's modules that it uses."""
    file = io.BytesIO()
    describer = _Describer(file)
    try:
        describer.dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
        raise ArgumentError(
            f"{name} cannot be sent to a worker process: {error}. "
            "Open files, locks and connections inside the agent, not around it."
        ) from error
    return file.getvalue(), describer.own_modules


def object_digest(name: str, value: object) -> str:
    return digest(hashlib.sha256(describe(name, value)[0]).hexdigest())


def portable_pickle(name: str, value: object) -> bytes:
    """A pickle that carries the user's own code, so that it loads on a machine without it."""
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[own] for own in describe(name, value)[1] - known if own in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
