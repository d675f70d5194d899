"""Takes the state out of an object as JSON and arrays, and puts it back into a new one.

The saved form names no class and no module, so restoring it imports and runs nothing.
"""

import logging
from collections import deque
from collections.abc import Iterator
from pathlib import PurePath
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from gridsense_agents.live.state.code import is_ours
from gridsense_env.core.errors import DataError
from gridsense_env.core.files import Arrays

_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}
_ARRAYS: dict[type, str] = {np.ndarray: "array", np.memmap: "array", np.matrix: "matrix"}
_ARRAY_KINDS = "biufcUSMm"


def parts_of(value: object, path: str) -> dict[str, object]:
    """The plain objects that `value` holds, at any depth, by their paths."""
    found: dict[int, tuple[str, object]] = {}
    waiting = deque([(path, value)])
    while waiting:
        path, value = waiting.popleft()
        if id(value) not in found and not _is_fixed(value):
            found[id(value)] = path, value
            waiting.extend(_children(value, path))
    return {path: value for path, value in found.values() if _is_plain(value)}


class Encoder:
    """`parts` are the objects that the constructor made, which it will make again on loading."""

    def __init__(self, parts: dict[str, object]) -> None:
        self.arrays: Arrays = {}
        self._paths = {id(part): path for path, part in parts.items()}
        self._seen: dict[int, tuple[str, object]] = {}  # holds the value, so that its id stays its

    def encode(self, value: Any, path: str) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][0]}
        encoded = self._encode_new(value, path)
        self._seen[id(value)] = path, value
        return encoded

    def _encode_new(self, value: Any, path: str) -> dict[str, Any]:
        if value is np.ma.masked:
            return {"masked": None}
        if type(value) is np.ma.MaskedArray:
            held = value.data, np.ma.getmaskarray(value), value.fill_value, bool(value.hardmask)
            return {"masked": self.encode(held, f"{path}.masked")}
        kind = "scalar" if isinstance(value, np.generic) else _ARRAYS.get(type(value))
        if kind and value.dtype.kind in _ARRAY_KINDS:
            name = f"array{len(self.arrays)}"
            self.arrays[name] = np.asarray(value)
            return {kind: name}
        if isinstance(value, np.random.Generator):
            return {"generator": self.encode(value.bit_generator.state, f"{path}.state")}
        if type(value) in (*_SEQUENCES.values(), deque):
            items = [self.encode(item, f"{path}[{at}]") for at, item in enumerate(value)]
            limit = {"maxlen": value.maxlen} if isinstance(value, deque) else {}
            return {type(value).__name__: items, **limit}
        if type(value) is dict:
            pairs = [
                [self.encode(key, f"{path}<{at}>"), self.encode(item, f"{path}[{at}]")]
                for at, (key, item) in enumerate(value.items())
            ]
            return {"dict": pairs}
        if id(value) in self._paths:
            self._seen[id(value)] = path, value  # a part may point back to its owner
            changing = {name: item for name, item in vars(value).items() if not _is_fixed(item)}
            fields = {name: self.encode(item, f"{path}.{name}") for name, item in changing.items()}
            return {"part": self._paths[id(value)], "names": list(vars(value)), "fields": fields}
        raise DataError(
            f"{path} cannot be saved: it is a {type(value).__name__}. Keep an agent's state in "
            "numbers, text, NumPy arrays, a NumPy Generator, lists, tuples, sets, deques, dicts, "
            "and plain objects that its __init__ makes."
        )


class Decoder:
    """Changes nothing until `apply`, so a saved state that does not fit spoils no agent.

    In a `migrated` state, our own objects keep the first values of the attributes that it lacks.
    """

    def __init__(self, parts: dict[str, object], arrays: Arrays, *, migrated: bool) -> None:
        self._parts, self._arrays, self._migrated = parts, arrays, migrated
        self._made: dict[str, object] = {}
        self._updates: list[tuple[object, dict[str, object]]] = []

    def decode(self, saved: Any, path: str) -> Any:
        if isinstance(saved, dict):
            self._made[path] = saved = self._decode_tagged(saved, path)
        return saved

    def apply(self) -> None:
        for part, fields in self._updates:
            vars(part).update(fields)

    def _decode_tagged(self, saved: dict[str, Any], path: str) -> Any:
        match saved:
            case {"same": first}:
                return self._made[first]
            case {"array": name}:
                return self._arrays[name]
            case {"matrix": name}:
                return self._arrays[name].view(np.matrix)
            case {"masked": None}:
                return np.ma.masked
            case {"masked": held}:
                data, mask, fill_value, hard = self.decode(held, f"{path}.masked")
                return np.ma.array(data, mask=mask, fill_value=fill_value, hard_mask=hard)
            case {"scalar": name}:
                return self._arrays[name][()]
            case {"generator": state}:
                return _generator(self.decode(state, f"{path}.state"))
            case {"dict": pairs}:
                return {
                    self.decode(key, f"{path}<{at}>"): self.decode(item, f"{path}[{at}]")
                    for at, (key, item) in enumerate(pairs)
                }
            case {"part": name, "names": names, "fields": fields}:
                self._made[path] = part = self._parts[name]
                unsaved = vars(part).keys() - names  # added or renamed since
                if unsaved and not (self._migrated and any(map(is_ours, type(part).__mro__))):
                    raise KeyError(f"{name}.{min(unsaved)}")
                values = {key: self.decode(item, f"{path}.{key}") for key, item in fields.items()}
                self._updates.append((part, values))
                return part
        (kind,) = saved.keys() - {"maxlen"}
        items = [self.decode(item, f"{path}[{at}]") for at, item in enumerate(saved[kind])]
        return deque(items, saved["maxlen"]) if kind == "deque" else _SEQUENCES[kind](items)


def _generator(state: dict[str, Any]) -> np.random.Generator:
    random = np.random
    kinds = (random.PCG64, random.PCG64DXSM, random.MT19937, random.Philox, random.SFC64)
    bits: Any = {kind.__name__: kind for kind in kinds}[state["bit_generator"]]()
    bits.state = state
    return random.Generator(bits)


def _is_fixed(value: object) -> bool:
    """Code, and our frozen records of what follows from the problem: no round changes them."""
    if callable(value):
        return not (_is_plain(value) and hasattr(value, "act"))
    if isinstance(value, ModuleType | PurePath | logging.Logger):
        return True
    options = getattr(type(value), "__dataclass_params__", None)
    return is_ours(type(value)) and options is not None and options.frozen


def _is_plain(value: object) -> bool:
    """Whether all that it holds is in its `__dict__`, which is not so for subclasses of C types."""
    kind: Any = type(value)
    has_slots = any(vars(base).get("__slots__") for base in kind.__mro__)
    is_python = kind.__new__ is object.__new__ or kind is SimpleNamespace
    return is_python and hasattr(value, "__dict__") and not has_slots


def _children(value: Any, path: str) -> Iterator[tuple[str, object]]:
    if _is_plain(value):
        yield from ((f"{path}.{name}", item) for name, item in vars(value).items())
    elif type(value) in (list, tuple, deque, dict):
        items = value.values() if isinstance(value, dict) else value
        yield from ((f"{path}[{at}]", item) for at, item in enumerate(items))
