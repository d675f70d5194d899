"""Opens a recording of any supported format."""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from gridsense_env.core.errors import DataError
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.recordings.export import Export
from gridsense_env.recordings.formats.day_rows import as_long_table
from gridsense_env.recordings.formats.green_button import read_green_button
from gridsense_env.recordings.formats.header import open_delimited
from gridsense_env.recordings.formats.nem12 import read_nem12
from gridsense_env.recordings.formats.parquet import read_parquet
from gridsense_env.recordings.meters import BusFinder
from gridsense_env.recordings.names import NAMELESS
from gridsense_env.recordings.options import Options, parse_options
from gridsense_env.recordings.units import Quantity
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.packed import File, open_file
from gridsense_env.tables.rows import AnyTable, frame_table

# By how a file starts. Any other is delimited text or a workbook.
_SIGNATURES: dict[str, Callable[[File], AnyTable]] = {
    r"PAR1": read_parquet,
    r"\W*(100\W+NEM1[23]|200\W.*\W+300\W+\d{8}\W)": read_nem12,
    r"(?s)\s*(?=<).*(naesb\.org/espi|<(\w+:)?(feed|IntervalBlock)\b)": read_green_button,
}


def open_recording(recording: object, quantity: Quantity, feeder: Feeder | None) -> Export:
    options = parse_options(recording)
    is_one_meter = isinstance(options.meter_map, dict) and NAMELESS in options.meter_map
    table = as_long_table(_open(options), is_one_meter)
    faults = Faults(table.source)
    if table.notice:
        faults.note(table.notice)
    if options.cumulative is None:
        options = replace(options, cumulative=table.totals)
    finder = None if feeder is None else BusFinder(feeder, options.meter_map)
    return Export(table, options, quantity, finder, faults)


def _open(options: Options) -> AnyTable:
    if isinstance(options.path, pd.DataFrame):
        return frame_table(options.path, "The DataFrame")
    file = open_file(options.path, DataError, options.encoding)
    for signature, read in _SIGNATURES.items():
        if re.match(signature, file.text_start):
            return read(file)
    return open_delimited(file, options.header_row)
