"""A user's code as words, which change when it does.

They are of compiled code, which a notebook has too, and which comments do not change. The walk
follows the names that methods use to the user's functions, classes and constants, but not into
libraries. Saved monitors hold a hash of the words, so the same code must always give the same ones.
"""

import hashlib
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gridsense_env.core.modules import PACKAGES, is_own_module

_BOOKKEEPING = {"__doc__", "__module__", "__firstlineno__", "__slotnames__", "__annotations__"}
_BOOKKEEPING |= {"__dict__", "__weakref__", "_abc_impl"}


class CodeWalk:
    """It also enters the libraries of the modules `entered`.

    `named` collects every value that the code names, whether or not it gave words.
    """

    def __init__(self, entered: Collection[str] = ()) -> None:
        self.named: list[Any] = []
        self._packages = {module.partition(".")[0] for module in entered}
        self._packages -= {*PACKAGES, *sys.stdlib_module_names}
        self._seen = set[int]()

    def words(self, value: Any) -> Iterator[str]:
        if value is None or isinstance(value, str | bytes | Number):
            yield repr(value)
        elif isinstance(value, frozenset | set):
            yield from sorted(word for item in value for word in self.words(item))
        elif isinstance(value, tuple):
            for item in value:
                yield from self.words(item)
        elif id(value) not in self._seen:
            self._seen.add(id(value))
            yield from self._inside(value)

    def _inside(self, value: Any) -> Iterator[str]:
        if isinstance(value, list | dict):
            yield from self.words(tuple(value.items() if isinstance(value, dict) else value))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, CodeType):
            yield from self.words((value.co_code, value.co_names, value.co_consts))
        elif isinstance(value, property):
            yield from self.words((value.fget, value.fset))
        elif isinstance(value, type):
            if self._follows(value.__module__):
                self.named.append(value.__bases__)
                yield from self.words(value.__bases__)
                yield from self._named(vars(value), vars(value).keys() - _BOOKKEEPING)
        elif callable(value) or isinstance(value, classmethod):
            yield from self.words(getattr(value, "__wrapped__", None))
            if isinstance(value, FunctionType) and self._follows(value.__module__):
                keywords = tuple((value.__kwdefaults__ or {}).items())
                self.named += [value.__defaults__, keywords]
                yield from self.words((value.__code__, value.__defaults__, keywords))
                yield from self._named(value.__globals__, set(_names(value.__code__)))
                yield from self._named(outer := _closure(value), set(outer))

    def _named(self, space: Any, names: set[str]) -> Iterator[str]:
        """A list, set, dict or array counts if it is named in capitals, as a constant."""
        for name in sorted(names & space.keys()):
            self.named.append(value := space[name])
            if isinstance(value, ModuleType):
                if self._follows(value.__name__):
                    yield from self._named(vars(value), names - {name})
            elif name.isupper() or not isinstance(value, list | set | dict | np.ndarray):
                yield from self.words(value)

    def _follows(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] in self._packages or is_own_module(module)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _closure(function: FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            values[name] = cell.cell_contents
    return values
