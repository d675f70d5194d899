"""A value for each meter, such as its bus or its zone: a mapping, or a table of two columns."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Ids
from gridsense_env.core.errors import ArgumentError, listing, notify
from gridsense_env.core.files import is_file_with_options
from gridsense_env.recordings.names import as_id, meter_key
from gridsense_env.tables.delimited import FileTable, first_row_that, open_table, plain_name
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.rows import AnyTable, frame_table

MeterTable = str | PathLike | Mapping | pd.Series | pd.DataFrame
Test = Callable[[str], bool]


def read_by_meter(given: object, meter_ids: Ids, noun: str) -> Ids:
    """Each meter's `noun`, such as "zone", as text. A list is in the order of the meters."""
    if isinstance(given, list | tuple | np.ndarray) and len(given) == len(meter_ids):
        given = dict(zip(meter_ids, given, strict=True))
    keys = [_key(str(meter)) for meter in meter_ids]
    known = set(keys)
    found = read_meter_table(given, noun, is_meter=lambda c: _key(c) in known, key=_key)
    strangers = listing(name for name in found if name not in known)
    if absent := [meter for meter, key in zip(meter_ids, keys, strict=True) if key not in found]:
        misspelled = f" The table names what is no meter here: {strangers}." if strangers else ""
        raise ArgumentError(
            f"These meters have no {noun}: {listing(absent, 20)}. Add them, with the "
            f"meter first and its {noun} second, or leave them out with meters=.{misspelled}"
        )
    if strangers:
        notify([f"The {noun} of what is no meter here is unused: {strangers}."])
    return np.array([found[key] for key in keys])


def read_meter_table(
    source: object,
    noun: str,
    *,
    header: str = "",
    is_meter: Test = lambda _: False,
    is_value: Test = lambda _: False,
    key: Callable[[str], str] = meter_key,
) -> dict[str, str]:
    """From each meter's key to its cell. Cells that differ only in case or spacing are one.

    The columns are found by their headers (`noun`, or the pattern `header`), or else by their
    cells, so a file needs no header.
    """

    def heads(cell: str) -> bool:
        found = re.search(header or rf"\b{noun}", plain_name(cell))
        return bool(found) and not re.search(r"\d", cell)

    table = _open(source, noun, heads, lambda cell: is_meter(cell) or is_value(cell))
    faults, names = Faults(table.source), table.names
    filled = [at for at, name in enumerate(names) if name and any(r[at] for r in table.sample)]
    filled = filled if len(filled) > 1 else list(range(len(names)))
    headed = [at for at in filled if heads(names[at])]
    meter = max(
        filled,
        key=lambda at: (
            at not in headed,
            "meter" in plain_name(names[at]),
            any(is_meter(row[at]) for row in table.sample),
        ),
        default=0,
    )
    values = [at for at in headed if at != meter] or [at for at in filled if at != meter]
    if len(values) != 1:
        raise faults.error(f"The columns are {listing(names)}. Name two 'meter' and {noun!r}.")
    if isinstance(table, FileTable) and (is_meter(names[meter]) or is_value(names[values[0]])):
        table = replace(table, header_line=table.header_line - 1)  # there is no header
    rows = table.read(faults, texts=[meter, *values], numbers=[])
    found: dict[str, str] = {}
    spelling: dict[str, str] = {}
    meters, cells = (column.tolist() for column in rows.texts.values())
    for name, cell, line in zip(meters, cells, rows.lines, strict=True):
        cell = spelling.setdefault(meter_key(cell), cell)
        if not name or not cell:
            fault = f"{table.place(line)} needs both a meter and a {noun}. Fill it in."
            faults.add_rows("blank", [line], fault)
        elif as_id(first := found.setdefault(key(name), cell)) != as_id(cell):
            faults.add(
                f"{table.place(line)} gives meter {name} the {noun} {cell}, but it already has "
                f"the {noun} {first}. Keep one."
            )
    faults.raise_if_any()
    return found


def _open(source: object, noun: str, heads: Test, is_data: Test) -> AnyTable:
    encoding = None
    if is_file_with_options(source):
        source, encoding = source["path"], source.get("encoding")
    if isinstance(source, Mapping | pd.Series):
        pairs = [(str(k), "" if pd.isna(v) is True else str(v)) for k, v in source.items()]
        source = pd.DataFrame(pairs, columns=["meter", "value"])
    if isinstance(source, pd.DataFrame):
        return frame_table(source, f"The table of each meter's {noun}")
    if not isinstance(source, str | PathLike):
        raise ArgumentError(
            f"Give each meter's {noun} as a mapping from meter id to {noun}, or as a file of those "
            f"two columns, not {source!r:.80}."
        )
    header = first_row_that(lambda row, below: any(map(heads, row)) or any(map(is_data, below)))
    return replace(open_table(source, find_header=header, encoding=encoding), least_cells=0)


def _key(name: str) -> str:
    """A spreadsheet may turn the id 17 into 17.0."""
    return meter_key(re.sub(r"^(\d+)[.,]0+$", r"\1", name))
