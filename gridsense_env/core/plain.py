"""Values as the types that JSON holds."""

import enum
import os
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np


def _refuse(value: object) -> NoReturn:
    raise TypeError(f"A {type(value).__name__} cannot be written as JSON.")


def to_plain(value: Any, other: Callable[[Any], Any] = _refuse) -> Any:
    """`other` converts each object, and each dict whose keys are not all text."""
    if isinstance(value, enum.Enum):
        value = value.value
    if isinstance(value, np.ndarray | np.generic | range):
        value = np.asarray(value).tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [to_plain(item, other) for item in value]
    # A pandapower network is a subclass of dict.
    if type(value) is dict and all(isinstance(key, str) for key in value):
        return {key: to_plain(item, other) for key, item in value.items()}
    return other(value)
