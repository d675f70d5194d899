"""Networks saved by `pandapower.to_json`, from version 1 on.

pandapower's own decoder imports whichever module a file names, and opens whichever path it gives
for a table. So the file is decoded here as plain data, and that decoder never sees it.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from gridsense_env.core.errors import TooLargeError
from gridsense_env.feeders.network_file import NetworkFile, read_text, refusal
from gridsense_env.feeders.pandapower.saved_tables import CODE_COLUMNS, assemble, is_unused

MAX_NESTING = 50

# Libraries whose objects to_json writes. Those that hold no plain data are skipped.
_LIBRARIES = ("pandapower", "pandas", "numpy", "networkx", "geopandas", "shapely", "geojson")
_PLAIN_BUILTINS = ("tuple", "set", "frozenset", "complex")
_RESAVE = "Save the network again with pandapower.to_json."


class _NotDataError(Exception):
    """A part of the file is not plain data. The message says what it is and what to do."""


def read_json(path: Path, nominal_kv: float | None, encoding: str | None) -> NetworkFile:
    try:
        document = _network_fields(json.loads(read_text(path, encoding)))
        faults: list[str] = []
        fields = {}
        for name, value in document.items():
            try:
                fields[name] = _field(name, value)
            except _NotDataError as fault:
                faults.append(f"{name} {fault}")
    except json.JSONDecodeError as error:
        fault_text = (
            f"line {error.lineno}, column {error.colno}: it is not valid JSON ({error.msg}). "
            f"It may be cut short, encrypted or of another kind. {_RESAVE}"
        )
        raise refusal(path, [fault_text]) from None
    except _NotDataError as fault:
        raise refusal(path, [f"it {fault}"]) from None
    except RecursionError:
        raise TooLargeError(f"{path} is nested over {MAX_NESTING} levels deep. {_RESAVE}") from None
    if faults and not isinstance(fields.get("bus"), pd.DataFrame):
        raise refusal(path, faults)
    return assemble(path, fields, nominal_kv, faults)


def _network_fields(document: Any) -> dict[str, Any]:
    if _is_object(document):
        _check_name(document)
        document = document.get("_object", document)
        if isinstance(document, str):  # versions 1.6 and 2.0 nest the network in a string
            document = json.loads(document)
    if not isinstance(document, dict) or "bus" not in document:
        raise _NotDataError(f"is not a pandapower network, which has a table of buses. {_RESAVE}")
    return document


def _is_object(value: Any) -> bool:
    return isinstance(value, dict) and "_module" in value and "_class" in value


def _check_name(value: dict[str, Any]) -> None:
    module, name = str(value["_module"]), str(value["_class"])
    if module.partition(".")[0] not in _LIBRARIES and not (
        module == "builtins" and name in _PLAIN_BUILTINS
    ):
        raise _NotDataError(
            f"names the Python object {module[:60]}.{name[:60]}, and code is never loaded from "
            f"a file. Remove that object. {_RESAVE}"
        )


def _field(name: str, value: Any) -> Any:
    if is_unused(name):
        if _is_object(value):
            _check_name(value)
        return None
    if name not in ("std_types", "profiles") and _is_bare_columns(value):
        return _table(_plain(value, 1), {})
    return _plain(value, 1)


def _is_bare_columns(value: Any) -> bool:
    """Versions before 1.6 save a table as {column: {index: cell}}."""
    columns = value.values() if isinstance(value, dict) else ()
    return bool(columns) and all(isinstance(c, dict) and not _is_object(c) for c in columns)


def _plain(value: Any, depth: int) -> Any:
    """`value` with tables as DataFrames, numpy's values as Python's, and other objects as None."""
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(value, list):
        return [_plain(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    if not _is_object(value):
        return {key: _plain(item, depth + 1) for key, item in value.items()}
    _check_name(value)
    content = value.get("_object")
    if value["_class"] == "DataFrame":
        return _saved_table(value, depth)
    if value["_module"] in ("numpy", "builtins"):
        if str(value["_class"]).startswith("bool"):
            return content in (True, "true", "True")
        return _plain(content, depth + 1)
    return None


def _saved_table(value: dict[str, Any], depth: int) -> pd.DataFrame:
    try:
        content = json.loads(value.get("_object", ""))
    except (TypeError, ValueError):
        raise _NotDataError(
            f"is damaged, or names another file in place of its rows. {_RESAVE}"
        ) from None
    table = _table(content, value)
    for column in table.select_dtypes(object):
        if column in CODE_COLUMNS:  # left as text, never built
            table[column] = table[column].map(json.dumps)
        else:
            cells = [_plain(cell, depth + 1) for cell in table[column]]
            table[column] = pd.Series(cells, index=table.index, dtype=object)
    return table


def _table(content: Any, header: dict[str, Any]) -> pd.DataFrame:
    try:
        if header.get("orient") == "split":
            table = pd.DataFrame(content["data"], content["index"], content["columns"])
        else:
            table = pd.DataFrame(dict(content))
        table.attrs["dtypes"] = dict(header.get("dtype") or {})
    except (TypeError, ValueError, KeyError) as error:
        raise _NotDataError(f"is not a table of rows and columns. {_RESAVE}") from error
    if not table.columns.is_unique:
        raise _NotDataError("has two columns of one name. Rename one.")
    return table
