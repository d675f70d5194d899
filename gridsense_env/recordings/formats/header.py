"""The header of a recording: the last row of text above the first run of data rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise, zip_longest

from gridsense_env.core.errors import DataError, listing
from gridsense_env.recordings.meaning.words import TIME
from gridsense_env.recordings.times.stamps import is_stamp
from gridsense_env.recordings.units import unit_named
from gridsense_env.tables.delimited import MAX_TITLE_ROWS, FileTable, Row, open_table, plain_name
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.packed import File
from gridsense_env.tables.rows import AnyTable

RUN = 3  # rows of data, so that a title with a date and a number is not taken for them
MOST_HEADER_ROWS = 4

_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[^:]{0,5}")
_NO_NAME = re.compile(r"(\W*([a-z])\2++)*\W*|\W*utc\W*", re.IGNORECASE)  # as in DD.MM.YYYY hh:mm


def open_delimited(file: File, header_row: int | None) -> FileTable:
    def stated(rows: list[Row]) -> int | None:
        found = (at for at, (line, cells) in enumerate(rows) if line == header_row and cells[1:])
        return next(found, None)

    table = open_table(file, find_header=stated if header_row else _header)
    if header_row not in (None, table.header_line):
        raise DataError(
            f"{table.source}: header_row is {header_row}, but {table.place(header_row or 0)} "
            f"names no columns. The header may be {table.place(table.header_line)}."
        )
    # Rows that all leave out their last cells have lost nothing, unlike a single row that does.
    many = max(2, len(table.sample) / 20)
    widths = [width for width, rows in table.widths.items() if rows > many]
    table = _with_rows_above(table)
    return replace(table, least_cells=min(table.least_cells, len(table.names), *widths))


@contextmanager
def one_table_only(table: AnyTable, faults: Faults) -> Iterator[None]:
    """If the faulty rows are the head of a second table, that is the one cause to give."""
    try:
        yield
    finally:
        if faults.first_line and isinstance(table, FileTable):
            rows = table.rows_from(faults.first_line)
            names = [] if (at := _header(rows)) is None else [cell for cell in rows[at][1] if cell]
            if names[1:] and _time_at(names) is None and not _is_faulty_data(names):
                raise DataError(
                    f"{table.source}: A second table starts at {table.place(rows[0][0])}, with the "
                    f"header {listing(names, 4)!r}. If it continues the first, delete its title "
                    "and header. If it holds other readings, give them columns beside the first."
                )


def _header(rows: list[Row]) -> int | None:
    """With no text above the data, their own first row."""
    cells = [row for _, row in rows[: 10 * MAX_TITLE_ROWS]]
    runs = (at for at in range(len(cells)) if all(map(_is_data, cells[at : at + RUN])))
    first = next((at for at in runs if len({*map(_time_at, cells[at : at + RUN])}) == 1), None)
    if first is None:
        return None
    time, at = _time_at(cells[first]), first - 1
    while at >= 0 and _goes_with_the_data(cells[at], cells[at - 1] if at else [], time):
        at -= 1
    is_title = at < 0 or (len(cells[at]) == 1 and plain_name(cells[at][0]))
    return at + 1 if is_title else at


def _goes_with_the_data(row: list[str], above: list[str], time: int | None) -> bool:
    """As a row with no reading does, or one with a faulty stamp."""
    if _time_at(row) == time:
        return True
    is_header = _names_time(above) and sum(map(bool, above)) >= sum(map(bool, row))
    return _is_faulty_data(row) and (is_header or _time_at(above) == time)


def _time_at(row: Sequence[str]) -> int | None:
    """The first column with a stamp; failing that, with a number that may be one."""
    cells = list(enumerate(row[:50]))
    found = (at for numeric in (False, True) for at, c in cells if is_stamp(c, numeric=numeric))
    return next(found, None)


def _is_data(row: Sequence[str]) -> bool:
    time = _time_at(row)
    return time is not None and any(_NUMBER.fullmatch(c) for at, c in enumerate(row) if at != time)


def _is_faulty_data(row: Sequence[str]) -> bool:
    return not _names_time(row) and any(map(_NUMBER.fullmatch, row))


def _names_time(row: Sequence[str]) -> bool:
    return any(TIME.search(plain_name(cell)) for cell in row[:50]) and not any(map(is_stamp, row))


def _with_rows_above(table: FileTable) -> FileTable:
    """A header takes in the fewest rows above it that give each column a name of its own."""
    time = _time_at(table.sample[0]) if table.sample else None
    if time is None or _is_data(table.names):
        return table
    columns = enumerate(zip_longest(*table.sample[:20]))
    filled = {at for at, cells in columns if at != time and any(cells)}
    width = max(len(table.names), time + 1, *(at + 1 for at in filled))
    rows = [[*row, *[""] * width][:width] for row in (table.names, *table.title[::-1], ())]
    names, choices = [""] * width, []
    for count, (row, above) in enumerate(pairwise(rows[: MOST_HEADER_ROWS + 1])):
        for at in sorted(filled):  # a merged cell stands over the columns to its right
            row[at] = row[at] or (row[at - 1] if at - 1 in filled and names[at] else "")
        names = list(map(_joined, row, names))
        is_of_units = _NO_NAME.fullmatch(row[time]) or _names_time(above) > _names_time(row)
        own = [names[at] for at in filled if not (is_of_units and unit_named(names[at]))]
        choices.append((-len(set(own) - {""}), count, names))
    _, count, names = min(choices)
    return replace(table, names=tuple(names), title=table.title[:-count]) if count else table


def _joined(above: str, below: str) -> str:
    above = above if plain_name(above) else ""  # a rule of dashes
    is_unit = above and unit_named(below)
    return f"{above} [{below.strip('[]()')}]" if is_unit else f"{above} {below}".strip()
