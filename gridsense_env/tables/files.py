"""Turns each sheet of a workbook into CSV text."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import TextIO

from gridsense_env.core.errors import GridSenseError, TooLargeError
from gridsense_env.tables.numbers import unambiguous
from gridsense_env.tables.packed import SAVE_AS, File

MAX_WORKBOOK_BYTES = 512 * 2**20  # unpacked
MAX_WORKBOOK_CELLS = 20_000_000
_TOO_LARGE = (
    f"has over {MAX_WORKBOOK_CELLS:,} cells or unpacks to over {MAX_WORKBOOK_BYTES >> 20} MB. "
    "Save the table as CSV."
)

OpenText = Callable[[], TextIO]


def sheet_openers(file: File) -> Iterator[tuple[str, OpenText]]:
    """Each visible sheet's name and its cells as CSV, in which line n is the sheet's row n."""
    import openpyxl

    try:
        with file.open_seekable() as stream:
            unpacked = sum(part.file_size for part in zipfile.ZipFile(stream).infolist())
            if unpacked > MAX_WORKBOOK_BYTES:
                raise TooLargeError(f"{file} {_TOO_LARGE}")
            with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
                workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            for sheet in workbook.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some exporters state them wrongly
                    text = _as_csv(sheet.iter_rows(values_only=True), file)
                    yield sheet.title, partial(io.StringIO, text)
    except GridSenseError:
        raise
    except Exception as cause:  # a damaged workbook fails in zipfile, zlib, XML or openpyxl
        raise file.error(f"{file} is damaged, or is not an Excel workbook. {SAVE_AS}") from cause


def _as_csv(rows: Iterator[tuple[object, ...]], file: File) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    cells = 0
    for row in rows:
        cells += len(row) + 1
        if cells > MAX_WORKBOOK_CELLS:
            raise TooLargeError(f"{file} {_TOO_LARGE}")
        writer.writerow(map(_cell_text, row))
    return text.getvalue()


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else unambiguous(value)
    if isinstance(value, datetime.timedelta):  # a time of day in the format [h]:mm
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else " ".join(str(value).splitlines())
