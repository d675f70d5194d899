"""A feeder's loads as a table of their own: one row for each bus."""

from collections.abc import Collection, Sequence

import pandas as pd

from gridsense_env.core.errors import FeederError
from gridsense_env.feeders.line_table.columns import (
    POWERS,
    column_faults,
    column_notices,
    find_columns,
    read_columns,
    with_row_of_units,
)
from gridsense_env.tables.delimited import first_row_that, open_table
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.rows import AnyTable, frame_table


def open_loads(source: str | pd.DataFrame, encoding: str | None = None) -> AnyTable:
    """A file, the sheet of a workbook that has such a header, or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return frame_table(source, "The table of loads")
    header = first_row_that(lambda row, _: heads_loads(row))
    table = open_table(source, find_header=header, error=FeederError, encoding=encoding)
    return with_row_of_units(table)


def heads_loads(row: Sequence[str]) -> bool:
    found = find_columns(row)
    return "kw" in found and "r" not in found


def read_loads(table: AnyTable, buses: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    """The columns bus, kw and kvar, and notices."""
    faults = Faults(table.source, FeederError)
    found = {
        quantity: columns
        for quantity, columns in find_columns(table.names).items()
        if quantity in ("bus", *POWERS)
    }
    if "bus" in found:  # of 'id' and 'bus', the second
        found["bus"] = sorted(found["bus"], key=lambda column: column.unit != "bus")[:1]
    for fault in column_faults(table.names, found, ("bus", "kw"), "loads", "bus, kw, kvar"):
        faults.add(fault)
    faults.raise_if_any()
    columns = {quantity: matches[0] for quantity, matches in found.items()}
    loads = read_columns(table, columns, faults)
    faults.add_each(
        "bus",
        loads.index[~loads.bus.isin(buses) & ((loads.kw != 0) | (loads.kvar != 0))],
        lambda line: (
            f"{table.place(line)}: no line leads to bus {loads.bus[line]!r}. "
            "Spell it as in the table of lines, or delete the row."
        ),
    )
    faults.raise_if_any()
    notices = list(column_notices(table.names, columns, " of the loads"))
    if loads.bus.duplicated().any():
        notices.append("Loads that share a bus were summed.")
    return loads, notices
