"""Opens a recording of any supported format."""

import re
from collections.abc import Callable, Sequence

import pandas as pd

from gridsense_env.core.errors import DataError
from gridsense_env.recordings.formats.day_rows import as_long_table
from gridsense_env.recordings.formats.green_button import read_green_button
from gridsense_env.recordings.formats.nem12 import read_nem12
from gridsense_env.recordings.formats.parquet import read_parquet
from gridsense_env.recordings.meaning.words import TIME
from gridsense_env.recordings.options import Options
from gridsense_env.recordings.times.stamps import is_stamp
from gridsense_env.recordings.units import unit_named
from gridsense_env.tables.delimited import Table, open_table, plain_name
from gridsense_env.tables.frames import AnyTable, FrameTable, frame_table
from gridsense_env.tables.packed import File, open_file

# By how a file starts. Any other is delimited text or a workbook.
_SIGNATURES: dict[str, Callable[[File], FrameTable]] = {
    r"PAR1": read_parquet,
    r'\s*"?(100\W+NEM1[23]|200,\w{10},\w+,.*\s+300,\d{8},)': read_nem12,
    r"(?s)\s*(?=<).*(naesb\.org/espi|<(\w+:)?(feed|IntervalBlock)\b)": read_green_button,
}


def open_recording(options: Options) -> AnyTable:
    if isinstance(options.path, pd.DataFrame):
        return as_long_table(frame_table(options.path, "The DataFrame"))
    file = open_file(options.path, DataError, options.encoding)
    start = file.text_start
    reader = next((read for mark, read in _SIGNATURES.items() if re.match(mark, start)), _delimited)
    return as_long_table(reader(file))


def _delimited(file: File) -> Table:
    table = open_table(file, is_header=_is_header)
    if table.sample and _is_row_of_units(table.sample[0]):
        units = zip(table.names, table.sample[0], strict=False)
        return table.with_first_row_in_header(
            f"{name} [{unit.strip('[]()')}]" if unit_named(unit) else name for name, unit in units
        )
    return table


def _is_header(row: Sequence[str], below: Sequence[str]) -> bool:
    if any(map(is_stamp, row)):
        return False
    for name, cell in zip(row, below, strict=False):
        if TIME.search(plain_name(name)):
            if is_stamp(cell, numeric=True) or _is_row_of_units(below):
                return True
        elif is_stamp(cell) and not re.search(r"\d", name) and len(row) >= len(below):
            # Unlike the line 'Exported,2024-05-01' in a title, a row of data has a reading too.
            return any(re.fullmatch(r"[-+]?[\d.,]+", other) for other in below if other != cell)
    return False


def _is_row_of_units(row: Sequence[str]) -> bool:
    if any(re.search(r"\d", cell) for cell in row):
        return False
    return any(map(unit_named, row)) or not any(map(plain_name, row))  # or a rule of dashes
