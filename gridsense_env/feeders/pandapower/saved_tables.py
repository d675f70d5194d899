"""Builds a pandapower network from the plain tables of a saved one, and finds their faults."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import Characteristic, SplineCharacteristic
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.toolbox import reindex_buses

from gridsense_env.core.errors import listing
from gridsense_env.feeders.network_file import (
    MAX_BUS_NUMBER,
    UNUSED_NOMINAL_KV,
    NetworkFile,
    refusal,
)
from gridsense_env.feeders.pandapower.validation import fault_of, network_faults

CODE_COLUMNS = ("object", "controller")  # where controllers and their like are saved

_SCALARS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version")
_DICTIONARIES = ("std_types", "user_pf_options", "profiles")
_AT_A_BUS = ("ext_grid", "load", "sgen", "gen", "storage", "shunt")
_TRAFOS = ("trafo", "trafo3w")
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def is_unused(name: str) -> bool:
    """Whether a saved field has no bearing on the power flow: results, maps, costs, groups."""
    return name.startswith(("_", "res_")) or name.endswith(
        ("_geodata", "_std_types", "_cost", "group", "measurement")
    )


def assemble(
    path: Path, fields: dict[str, Any], nominal_kv: float | None, faults: list[str]
) -> NetworkFile:
    """`fields` are the file's tables and settings, and `faults` those already found in it."""
    net = pp.create_empty_network()
    notices = [] if nominal_kv is None else [UNUSED_NOMINAL_KV]
    fields = {**_parameters(fields.get("parameters")), **fields}
    for name, value in fields.items():
        if is_unused(name) or name in ("parameters", "dtypes"):
            continue
        if name in _SCALARS or name in _DICTIONARIES:
            if isinstance(value, dict if name in _DICTIONARIES else str | int | float):
                net[name] = value
        elif not isinstance(value, pd.DataFrame):
            if isinstance(net.get(name), pd.DataFrame) and value not in ({}, [], None):
                faults.append(f"{name} is not a table. Save the network again with pandapower.")
        elif not set(CODE_COLUMNS).isdisjoint(value.columns):
            if len(value) and name != "characteristic":
                notices.append(
                    f"The table {name} ({len(value)} in all) is dropped, because its entries are "
                    "code. Taps and set points stay as they were saved."
                )
        elif len(value.columns):
            net[name] = _typed(name, value, net.get(name), faults)
    if net.bus.empty:
        raise refusal(path, [*faults, "it has no buses. Check that this is the right file."])
    try:
        faults += _update(net, fields.get("characteristic"))
    except Exception as error:  # a table that lacks a column fails anywhere inside pandapower
        fault = (
            f"pandapower {pp.__version__} cannot use its tables ({type(error).__name__}: {error}). "
            "Save the network again with pandapower."
        )
        raise refusal(path, faults or [fault]) from error
    if faults:
        raise refusal(path, faults)
    return NetworkFile(net, tuple(notices), _compact_bus_index(net))


def _parameters(table: Any) -> dict[str, Any]:
    """Settings that were saved as a table: one column before version 2, and one row since."""
    if not isinstance(table, pd.DataFrame) or table.empty:
        return {}
    settings = table["parameter"].to_dict() if "parameter" in table else table.to_dict("records")[0]
    return {name: value for name, value in settings.items() if name in _SCALARS and pd.notna(value)}


def _typed(name: str, table: pd.DataFrame, template: Any, faults: list[str]) -> pd.DataFrame:
    """The table with the column types that pandapower expects. Wrong cells go to `faults`."""
    saved_types = table.attrs.pop("dtypes", {})
    table = table.copy()
    is_element = isinstance(template, pd.DataFrame)
    if is_element:  # or 'Scaling' would be passed over, and its default used
        spelling = {column.lower(): column for column in template}
        table.columns = [spelling.get(str(one).strip().lower(), one) for one in table.columns]
        if twice := list(table.columns[table.columns.duplicated()]):
            faults.append(f"The table {name} has the column {listing(twice)} twice. Keep one.")
            table = table.loc[:, ~table.columns.duplicated()].copy()
    index = pd.to_numeric(table.index.to_series().astype(str), errors="coerce")
    wrong = ~index.between(0, 2**53) | (index % 1 != 0) | index.duplicated()
    if not wrong.any():
        table.index = index.to_numpy(np.int64)
    elif is_element:
        faults.append(
            f"{name} {listing(table.index[wrong])}: the index is repeated or is not a whole "
            "number. Give each row its own."
        )
        table = table[~wrong.to_numpy()].set_axis(index[~wrong].to_numpy(np.int64))
    for column in table:
        is_standard = is_element and column in template and template[column].dtype != object
        dtype = str(template[column].dtype if is_standard else saved_types.get(column)).lower()
        cells = table[column]
        if column == "geo":
            table[column] = None
        elif dtype.startswith("bool"):
            truth = cells.astype(str).str.strip().str.lower().map(_TRUTH)
            unclear = truth.isna() & (cells.notna() | (column in ("in_service", "closed")))
            faults += fault_of(name, unclear, f"{column} is neither true nor false. Set it.")
            table[column] = truth.eq(True)
        elif dtype.startswith(("float", "int", "uint")):
            numbers = pd.to_numeric(cells.where(cells.map(np.isscalar)), errors="coerce")
            unread = numbers.isna() & cells.notna()
            faults += fault_of(name, unread, f"{column} is not a number. Write the number alone.")
            numbers = numbers.astype(float).mask(unread, 1.0)  # so that it is reported only once
            is_whole = "int" in dtype and (numbers % 1 == 0).all()
            table[column] = numbers.astype(np.int64) if is_whole else numbers
        elif cells.dtype == object or (is_element and column in template):
            table[column] = cells.astype(object).where(cells.notna(), None)
    return table


def _update(net: Any, characteristics: Any) -> list[str]:
    """Bring the network to pandapower's current format, and return its faults."""
    with warnings.catch_warnings(action="ignore"):  # about pandapower's own use of pandas
        pp.convert_format(net, donot_open_newer=False)
    if any(net[table].get("tap_dependent_impedance", pd.Series()).any() for table in _TRAFOS):
        _add_characteristics(net, characteristics)
    if "q_capability_characteristic" in net:
        _add_capability_curves(net)
    net.bus["name"] = net.bus.get("name")
    shares = net.load.filter(like="const_").columns
    net.load[shares] = net.load[shares].fillna(0.0)  # left blank in a row that was added by hand
    faults = [
        f"{name} is {net[name]!r:.30}. Give it a number above 0."
        for name in ("sn_mva", "f_hz")
        if isinstance(net[name], str) or not 0 < net[name] < np.inf
    ]
    faults += [
        f"The table {name} has no column bus. Add it."
        for name in _AT_A_BUS
        if "bus" not in net[name]
    ]
    return faults + network_faults(net)


def _add_characteristics(net: Any, table: pd.DataFrame) -> None:
    """Version 2 saves a transformer's impedance at each tap as an object. Rebuild it from data."""
    curves = {int(index): _characteristic(json.loads(text)) for index, text in table.object.items()}
    net["characteristic"] = pd.DataFrame({"object": pd.Series(curves)})


def _add_capability_curves(net: Any) -> None:
    """A generator's limits of q are saved as objects too. Rebuild them from their table."""
    flags = {table: net[table].reactive_capability_curve.eq(True) for table in ("gen", "sgen")}
    if any(flag.any() for flag in flags.values()) and not len(net["q_capability_curve_table"]):
        raise KeyError("q_capability_curve_table")
    create_q_capability_characteristics_object(net)
    for table, flag in flags.items():  # pandapower has just turned on those that were off
        net[table]["reactive_capability_curve"] = flag


def _characteristic(saved: dict[str, Any]) -> Any:
    state = json.loads(saved["_object"])
    if saved["_class"] == "Characteristic":
        return Characteristic(None, _numbers(state["x_vals"]), _numbers(state["y_vals"]))
    if saved["_class"] != "SplineCharacteristic":
        return None  # a kind that describes no transformer
    x, y = _numbers(state["x_vals"]), _numbers(state["y_vals"])
    if state.get("interpolator_kind") == "Pchip":
        return SplineCharacteristic(None, x, y, interpolator_kind="Pchip")
    kind = state.get("kwargs", state).get("kind", "quadratic")
    return SplineCharacteristic(None, x, y, kind=kind)


def _numbers(saved: Any) -> Any:
    if isinstance(saved, dict):
        return _numbers(saved["_object"])
    return [_numbers(item) for item in saved] if isinstance(saved, list) else float(saved)


def _compact_bus_index(net: Any) -> dict[int, str] | None:
    if net.bus.index.max() <= MAX_BUS_NUMBER:
        return None
    ids = sorted(net.bus.index)
    reindex_buses(net, {bus: position for position, bus in enumerate(ids)})
    return {position: str(bus) for position, bus in enumerate(ids)}
