"""The one place that opens a delimited text file or an .xlsx workbook.

table = open_table(path, find_header=first_row_that(lambda row, below: "from" in row))
faults = Faults(table.source)
rows = table.read(faults, texts=[0, 1], numbers=[2, 3])
...  # add faults of your own, placed by table.place(rows.lines[i], column)
faults.raise_if_any()
"""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, islice, pairwise
from os import PathLike
from typing import TextIO

import pandas as pd

from gridsense_env.core.errors import DataError, GridSenseError, TooLargeError
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.files import OpenText, sheet_openers
from gridsense_env.tables.numbers import BLANKS, NumberStyle, number_style
from gridsense_env.tables.packed import File, open_file
from gridsense_env.tables.rows import AnyTable, Chunks

MAX_COLUMNS = 50_000
SAMPLE_CHARACTERS = 2**21
SAMPLE_ROWS = 2000
SAMPLE_CELLS = 20_000
MAX_TITLE_ROWS = 100
CHUNK_CELLS = 2**21

# The comma comes late because it is also a decimal mark, and the space because it is everywhere.
_DELIMITERS = ("\t", ";", "|", ",", " ")

Row = tuple[int, list[str]]  # the line on which it ends, and its cells
FindHeader = Callable[[list[Row]], int | None]


def plain_name(name: str) -> str:
    """A header in lower case, with single spaces for its punctuation: 'R_(Ohm)' is 'r ohm'."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


@dataclass(frozen=True)
class FileTable(AnyTable):
    header_line: int
    first_line: int  # of the rows below the header
    widths: Counter[int]  # how many rows of the sample have so many cells
    least_cells: int  # that a row must have
    delimiter: str
    is_sheet: bool
    open_text: OpenText

    def rows_from(self, line: int) -> list[Row]:
        with self._open_below(line - 1) as text:
            rows = _split(text.read(SAMPLE_CHARACTERS), self.delimiter)
        return [(line - 1 + number, cells) for number, cells in rows]

    def _number_style(self, numbers: Sequence[int], thousands: bool) -> NumberStyle:
        cells = islice((row[column] for row in self.sample for column in numbers), SAMPLE_CELLS)
        # Semicolons are what a spreadsheet writes when the comma is taken by decimals.
        return number_style(cells, "," if self.delimiter == ";" else ".", self.is_sheet, thousands)

    def _chunks(self, faults: Faults, numbers: Sequence[int], decimal: str) -> Chunks:
        named = len(self.names)
        width = max([named, *map(len, self.sample)]) + 1  # one spare, to catch rows that overflow
        texts = set(range(width)) - set(numbers)
        as_text: dict[str, object] = {"dtype": dict.fromkeys(texts, "category")}
        if len(numbers) > 50 * len(texts):  # any dtype costs pandas time for every column
            as_text = {"converters": dict.fromkeys(texts, str)}
        ends_blank = bytearray()  # a flag for each row
        with self._open_below(self.header_line) as text:
            try:
                for chunk in pd.read_csv(
                    text,
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    decimal=decimal,
                    names=range(width),
                    index_col=False,
                    na_values=dict.fromkeys(numbers, BLANKS),
                    keep_default_na=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,  # so that the index counts lines
                    low_memory=False,
                    chunksize=max(CHUNK_CELLS // width, 500),
                    **as_text,
                ):
                    chunk.index += self.header_line + 1
                    spare = chunk.iloc[:, named:]
                    overflows = (spare.notna() & (spare != "")).any(axis=1)
                    self._refuse_long(chunk.index[overflows], faults)
                    last = chunk[max(self.least_cells - 1, 0)]
                    ends_blank += (last.isna() | (last == "")).to_numpy().tobytes()
                    yield chunk
            except pd.errors.ParserError as cause:
                self._explain(cause, faults)
                raise faults.error() from cause
        if self.least_cells and 1 in ends_blank:
            self._find_short_rows(ends_blank, faults)

    def _open_below(self, line: int) -> TextIO:
        text = self.open_text()
        for _ in range(line):
            text.readline()
        return text

    def _find_short_rows(self, ends_blank: bytearray, faults: Faults) -> None:
        # pandas pads a short row, which would hide a lost cell or a file cut off in mid-row.
        def short_rows(lines: Iterable[str]) -> list[tuple[int, int]]:
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            short = (row for row in reader if len(row) < self.least_cells and "".join(row).strip())
            return [(self.header_line + reader.line_num, len(row)) for row in short]

        with self._open_below(self.header_line) as text:
            if not short_rows(compress(text, ends_blank)):
                return
        with self._open_below(self.header_line) as text:
            short = short_rows(text)
        for line, cells in short[:1]:
            faults.add_rows(
                "short row",
                [line for line, _ in short],
                f"{self.place(line)} has {cells} of the header's {len(self.names)} cells. If the "
                "file was cut off, export it again; otherwise complete the row.",
            )

    def _refuse_long(self, lines: Sequence[int], faults: Faults) -> None:
        if len(lines):
            faults.add_rows(
                "long row",
                lines,
                f"{self.place(lines[0])} has more cells than the header's {len(self.names)}. "
                f"Name every column, and put quotes around a cell that holds {self.delimiter!r}.",
            )

    def _explain(self, cause: Exception, faults: Faults) -> None:
        if found := re.search(r"fields in line (\d+)", str(cause)):
            self._refuse_long([self.header_line + int(found[1])], faults)
        elif found := re.search(r"inside string starting at row (\d+)", str(cause)):
            place = self.place(self.header_line + int(found[1]) + 1)
            faults.add(f"{place} opens a quote that is never closed. Close it, or export again.")
        else:
            faults.add(f"The rows cannot be split into cells ({cause}). Export the file again.")


def open_table(
    path: str | PathLike[str] | File,
    *,
    find_header: FindHeader,
    error: type[GridSenseError] = DataError,
    encoding: str | None = None,
) -> FileTable:
    """Finds the encoding or sheet, the delimiter and the header.

    If `find_header` finds none, the header is the first row of the usual width, so that the caller
    can say which columns it misses.
    """
    file = path if isinstance(path, File) else open_file(path, error, encoding)
    is_sheet = file.is_workbook
    parts = sheet_openers(file) if is_sheet else [("", file.open_text)]
    guesses: list[tuple[int, FileTable]] = []
    has_text = False
    for sheet, open_text in parts:
        source = f"{file}, sheet {sheet!r}" if is_sheet else str(file)
        start = _start_of(open_text, source)
        has_text = has_text or bool(start.strip())
        for delimiter in (",",) if is_sheet else _DELIMITERS:
            rows = _split(start, delimiter)
            header = find_header(rows)
            at = _widest_header(rows) if header is None else header
            if at is None:
                continue
            table = _table(source, rows, at, delimiter, is_sheet, open_text)
            if header is not None:
                return table
            if delimiter != " ":
                guesses.append((sum(len(cells) > 1 for _, cells in rows), table))
    if guesses:
        return max(guesses, key=lambda guess: guess[0])[1]
    raise error(
        f"{file} {'has no columns' if has_text else 'is empty'}. It needs a header and rows "
        "below it, with commas, semicolons or tabs between the cells."
    )


def _start_of(open_text: OpenText, source: str) -> str:
    with open_text() as text:
        start = text.read(SAMPLE_CHARACTERS)
    if len(start) < SAMPLE_CHARACTERS:
        return start
    if "\n" not in start:
        raise TooLargeError(f"{source}: line 1 is over 2 MB long. Check that this is a table.")
    return start[: start.rindex("\n")]


def _split(start: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(start), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    with suppress(csv.Error):  # a cell of absurd length: the rows before it are sample enough
        for row in islice(reader, SAMPLE_ROWS):
            if "".join(row).strip():
                rows.append((reader.line_num, [cell.strip() for cell in row]))
    return rows


def first_row_that(is_header: Callable[[list[str], list[str]], bool]) -> FindHeader:
    """`is_header` is given a row and the one below it."""

    def find(rows: list[Row]) -> int | None:
        for at, ((_, row), (_, below)) in enumerate(pairwise(rows[:MAX_TITLE_ROWS])):
            if any(row[1:]) and below[1:] and is_header(row, below):
                return at
        return None

    return find


def _widest_header(rows: list[Row]) -> int | None:
    widths = [len(_without_padding(row)) for _, row in rows]
    usual = Counter(width for width in reversed(widths) if width > 1).most_common(1)
    return next(at for at, width in enumerate(widths) if width >= usual[0][0]) if usual else None


def _without_padding(row: list[str]) -> list[str]:
    return row[: max(at for at, cell in enumerate(row) if cell) + 1]


def _table(
    source: str, rows: list[Row], at: int, delimiter: str, is_sheet: bool, open_text: OpenText
) -> FileTable:
    if max(len(row) for _, row in rows) > MAX_COLUMNS:
        raise TooLargeError(f"{source} has over {MAX_COLUMNS:,} columns. Export fewer.")
    names = tuple(_without_padding(rows[at][1]))
    return FileTable(
        source=source,
        names=names,
        row_word="row" if is_sheet else "line",
        title=tuple(row for _, row in rows[:at]),
        sample=tuple(row + [""] * (len(names) - len(row)) for _, row in rows[at + 1 :]),
        header_line=rows[at][0],
        first_line=rows[min(at + 1, len(rows) - 1)][0],
        widths=Counter(len(row) for _, row in rows[at + 1 :]),
        least_cells=0 if is_sheet else len(names),
        delimiter=delimiter,
        is_sheet=is_sheet,
        open_text=open_text,
    )
