"""Arguments of the environment and of agents: as text for tables, and the paths among them."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeGuard

from gridsense_bench.core.fingerprints import object_digest
from gridsense_env.core.calls import load_model_call, spelled
from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.files import is_file, is_file_with_options
from gridsense_env.core.plain import to_plain

# As dicts, their keys are meters.
_TABLES = ("zones", "concentrators", "dropout", "meter_map", "nominal_voltage")
_MAY_BE_PATHS = ("feeder", "loads", "voltages", "recording", "path", *_TABLES)


def with_paths(
    settings: Mapping[str, Any], folder: Path, change: Callable[[Path], str]
) -> dict[str, Any]:
    """`settings`, with `change` applied to each path in them, taken to start from `folder`."""
    changed = dict(settings)
    for key in _MAY_BE_PATHS:
        value = settings.get(key)
        if key == "loads" and (call := load_model_call(value)):
            file, colon, name = call[0].rpartition(":")
            file = file and change(folder / Path(file).expanduser())
            changed[key] = spelled(file + colon + name, with_paths(call[1], folder, change))
        elif is_file_with_options(value) or (_is_options(value) and key not in _TABLES):
            changed[key] = with_paths(value, folder, change)
        elif isinstance(value, str | os.PathLike):
            text = os.fspath(value)
            # A suffix tells a missing file from a name such as case33bw.
            if is_file(folder / text) or Path(text).suffix:
                changed[key] = change(folder / Path(text).expanduser())
    return changed


def _is_options(value: object) -> TypeGuard[Mapping[str, Any]]:
    return isinstance(value, Mapping) and "bus" not in value  # a pandapower network is a dict too


def several(name: str, value: Any) -> list[Any]:
    values = (
        list(value)
        if isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        else [value]
    )
    if not values:
        raise ArgumentError(f"{name} is an empty list. Name at least one, or leave it out.")
    return values


def as_json(values: Mapping[str, Any]) -> str:
    """One line of JSON. An object such as a DataFrame appears as its type and its hash."""
    return json.dumps(plain(dict(sorted(values.items()))), ensure_ascii=False)


def plain(value: Any) -> Any:
    return to_plain(value, _shown)


def _shown(value: Any) -> Any:
    if type(value) is dict:
        return {str(key): plain(item) for key, item in value.items()}
    from gridsense_env.loads.catalogue import built_in_call
    from gridsense_env.loads.own import LoadModel

    if call := built_in_call(value):
        return spelled(call[0], plain(call[1]))
    kind = type(value).__name__
    shown = kind
    if isinstance(value, LoadModel):
        shown = spelled(
            kind, {k: v for k, v in vars(value).items() if type(v) in (int, float, str, bool)}
        )
    return f"<{shown} {object_digest(f'A {kind}', value)[:8]}>"


def in_words(text: str) -> str:
    """`as_json`'s text as `key=value, key=value`."""
    return ", ".join(f"{key}={value!r}" for key, value in json.loads(text).items())
