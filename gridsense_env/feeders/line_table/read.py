"""A feeder typed as a table: one row for each line, with the load at its `to` bus."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridsense_env.core.errors import FeederError, TooLargeError, listing
from gridsense_env.feeders.line_table.columns import (
    POWERS,
    Column,
    column_faults,
    column_notices,
    find_columns,
    read_columns,
    with_row_of_units,
)
from gridsense_env.feeders.line_table.loads import heads_loads, open_loads, read_loads
from gridsense_env.feeders.network_file import MAX_BUS_NUMBER, NetworkFile, close_negligible_lines
from gridsense_env.tables.delimited import FileTable, first_row_that, open_table
from gridsense_env.tables.faults import Faults

MAX_LINES = 500_000

HEADER = "from, to, r_ohm, x_ohm, kw, kvar"

_OR_LOADS = (
    ' Loads in a table of their own go in --load-table, or feeder={"path": ..., "loads": ...}.'
)
_NEEDS_KV = (
    "a table of lines does not state its voltage level. Give the line-to-line kV, as in "
    '--nominal-kv 12.66 or feeder={"path": ..., "nominal_kv": 12.66}.'
)
_STATES = {
    **dict.fromkeys(("", "1", "true", "yes", "closed", "on"), True),
    **dict.fromkeys(("0", "false", "no", "open", "off"), False),
}


def read_line_table(
    path: Path, nominal_kv: float | None, encoding: str | None, loads: Any = None
) -> NetworkFile:
    """`loads` is a table of their own. A workbook may also have them on another sheet."""
    table = open_table(
        path, find_header=first_row_that(_heads_lines), error=FeederError, encoding=encoding
    )
    table = with_row_of_units(table)
    faults = Faults(table.source, FeederError)
    found = find_columns(table.names)
    found.pop("bus", None)
    load_table = None if loads is None else open_loads(loads, encoding)
    if load_table is None and table.is_sheet and "kw" not in found:
        sheet = open_loads(str(path))
        load_table = sheet if heads_loads(sheet.names) else None
    needed = ("from", "to", "r", "x") if load_table else ("from", "to", "r", "x", "kw")
    header_faults = column_faults(table.names, found, needed, "lines", HEADER)
    if set(needed) - set(found) == {"kw"}:
        header_faults[0] += _OR_LOADS
    for fault in header_faults:
        faults.add(f"{table.place(table.header_line)}: {fault}")
    if nominal_kv is None and {"from", "to"} <= found.keys():
        faults.add(_NEEDS_KV)
    if header_faults:
        raise faults.error()
    columns = {quantity: matches[0] for quantity, matches in found.items()}
    if not (columns["r"].is_per_km or columns["x"].is_per_km):
        columns.pop("length", None)
    lines = _read_lines(table, columns, faults)
    _check_rows(lines, table, faults)
    source, notices = _find_source(lines, table, faults)
    if load_table and lines[["kw", "kvar"]].any(axis=None):
        own = listing(
            repr(table.names[columns[name].position]) for name in POWERS if name in columns
        )
        faults.add(f"{own} give loads, and so does {load_table.source}. Keep one of the two.")
    faults.raise_if_any()
    drawn = lines.assign(bus=lines["to"])
    if load_table:
        drawn, load_notices = read_loads(load_table, {*lines["from"], *lines["to"]})
        notices += load_notices
    if not drawn.kvar.any():
        notices.append("The table gives no kvar, so the loads draw no reactive power.")
    net, labels = _network(lines, drawn, source, nominal_kv)
    notices = [*column_notices(table.names, columns), *notices, *close_negligible_lines(net)]
    return NetworkFile(net, tuple(notices), labels)


def _heads_lines(row: Sequence[str], _: Sequence[str]) -> bool:
    found = find_columns(row).keys() - {"bus"}
    return len(found) >= 3 and not found.isdisjoint(("from", "to", "r", "x"))


def _read_lines(table: FileTable, columns: dict[str, Column], faults: Faults) -> pd.DataFrame:
    lines = read_columns(table, columns, faults)
    if len(lines) > MAX_LINES:
        raise TooLargeError(f"{table.source} has over {MAX_LINES:,} lines. Split it by feeder.")
    for part in "rx":
        if columns[part].is_per_km:
            lines[part] *= lines["length"]
    lines["closed"] = lines["closed"].str.lower().map(_STATES) if "closed" in lines else True
    return lines


def _check_rows(lines: pd.DataFrame, table: FileTable, faults: Faults) -> None:
    start, end = lines["from"], lines["to"]
    is_named = (start != "") & (end != "")
    ends = pd.DataFrame(np.sort(lines[["from", "to"]].to_numpy(), axis=1), lines.index)
    checks = {
        "lacks a bus. Fill in both from and to.": ~is_named,
        "joins a bus to itself. Correct one end.": is_named & (start == end),
        "repeats an earlier line. Remove it, or combine the two.": is_named & ends.duplicated(),
        "has no number for r or x. Give both.": lines[["r", "x"]].isna().any(axis=1),
        "has a negative resistance. Correct its sign.": lines.r < 0,
        "has zero impedance. Give it r or x, or merge its buses.": (lines.r == 0) & (lines.x == 0),
        "has an unknown status. Write 1 for closed or 0 for open.": lines.closed.isna(),
    }
    for fault, faulty in checks.items():

        def describe(line: int, fault: str = fault) -> str:
            return f"{table.place(line)}: branch {start[line]}-{end[line]} {fault}"

        faults.add_each(fault, lines.index[faulty], describe)


def _find_source(lines: pd.DataFrame, table: FileTable, faults: Faults) -> tuple[str, list[str]]:
    """The one bus that no line leads to, and notices."""
    if (lines[["from", "to"]] == "").any(axis=None):
        return "", []  # a missing name would show as a second source
    unfed = lines[~lines["from"].isin(lines["to"])].drop_duplicates("from")["from"]
    if len(unfed) > 1:
        places = listing(f"{bus} ({table.place(line)})" for line, bus in unfed.items())
        faults.add(
            f"no line leads to the buses {places}, but a feeder has one source. Look for a "
            "mistyped bus, a missing row, or a row with from and to the wrong way round."
        )
        return "", []
    source = unfed.iloc[0] if len(unfed) else lines["from"].iloc[0]
    codes, buses = pd.factorize(lines[["from", "to"]].to_numpy().ravel())
    graph = coo_array((np.ones(len(lines)), (codes[::2], codes[1::2])), shape=(len(buses),) * 2)
    islands = connected_components(graph, directed=False)[1]
    if len(cut_off := buses[islands != islands[buses == source]]):
        faults.add(f"no path joins bus {listing(cut_off)} to the source, bus {source}. Add a line.")
    notice = f"A line leads to every bus, so the first one, {source}, is taken as the source."
    return source, [] if len(unfed) else [notice]


def _network(
    lines: pd.DataFrame, loads: pd.DataFrame, source: str, nominal_kv: float | None
) -> tuple[Any, dict[int, str] | None]:
    names = list(pd.unique(lines[["from", "to"]].to_numpy().ravel()))
    are_numbers = all(
        re.fullmatch("0|[1-9][0-9]{0,8}", name) and int(name) <= MAX_BUS_NUMBER for name in names
    )
    index = {name: int(name) if are_numbers else at for at, name in enumerate(names)}
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, len(names), nominal_kv, index=list(index.values()), name=names)
    pp.create_ext_grid(net, index[source])
    pp.create_lines_from_parameters(
        net,
        lines["from"].map(index).to_numpy(),
        lines["to"].map(index).to_numpy(),
        length_km=1.0,
        r_ohm_per_km=lines.r.to_numpy(),
        x_ohm_per_km=lines.x.to_numpy(),
        c_nf_per_km=0.0,
        max_i_ka=np.inf,
        in_service=lines.closed.to_numpy(bool),
        name=(lines["from"] + "-" + lines["to"]).to_numpy(),
        index=lines.index.to_numpy(),  # so that "line 7" in any message is the file's line 7
    )
    loads = loads[(loads.kw != 0) | (loads.kvar != 0)]
    p_mw, q_mvar = loads.kw.to_numpy() / 1e3, loads.kvar.to_numpy() / 1e3
    pp.create_loads(net, loads.bus.map(index).to_numpy(np.int64), p_mw, q_mvar)
    return net, None if are_numbers else {at: name for name, at in index.items()}
