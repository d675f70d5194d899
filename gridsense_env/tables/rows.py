"""A table of any origin, and its rows as compact arrays of text codes and numbers."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.errors import TooLargeError
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.numbers import NumberStyle

MAX_NUMBERS = 200_000_000
BLOCK_CELLS = 2**20
NO_ROWS = "There are no rows below the header. Export the table again, with its data."

Codes = NDArray[np.int32]
Chunks = Iterable[pd.DataFrame]  # labelled by the columns' positions, and indexed by line


@dataclass(frozen=True)
class TextColumn:
    """Row i holds `distinct[codes[i]]`, unpadded. Texts are numbered as they first appear."""

    distinct: list[str]
    codes: Codes

    def tolist(self) -> list[str]:
        return [self.distinct[code] for code in self.codes]


@dataclass(frozen=True)
class Rows:
    lines: Codes  # each row's line in the file
    texts: dict[int, TextColumn]  # by column
    numbers: Floats  # (rows, columns asked for); NaN where blank or at fault


@dataclass(frozen=True)
class AnyTable(ABC):
    """A table whose header has been found. `read` gives the rows below it."""

    source: str  # what messages call the table
    names: tuple[str, ...]
    row_word: str
    sample: tuple[Sequence[str], ...]  # the first rows below the header, padded to its width
    title: tuple[Sequence[str], ...]  # the rows above it
    _: KW_ONLY
    readings: int | None = None  # the one column of values, where the file's format says which
    totals: bool | tuple[str, ...] | None = None  # the option cumulative, as the file states it
    notice: str = ""
    timezone: datetime.tzinfo | None = None  # of a DataFrame's own stamps

    def place(self, line: int, column: int | None = None) -> str:
        row = f"{self.row_word} {line}"
        return row if column is None else f"{row}, column {self.names[column] or column + 1!r}"

    def read(
        self, faults: Faults, texts: Sequence[int], numbers: Sequence[int], thousands: bool = True
    ) -> Rows:
        """The given columns of every row that is not empty. Cells that are wrong go to `faults`.

        Without `thousands`, 1.234 and 1,234 are both taken to have three decimals.
        """
        style, count = self._number_style(numbers, thousands), 0
        # A bytearray grows in place, where joining a list of arrays would need the memory twice.
        lines, cells = bytearray(), bytearray()
        codes = {column: bytearray() for column in texts}
        known: dict[int, dict[str, int]] = {column: {} for column in texts}
        for chunk in self._chunks(faults, numbers, style.decimal):
            count += len(chunk) * max(len(numbers), 1)
            if count > MAX_NUMBERS:
                raise TooLargeError(
                    f"{self.source} has over {MAX_NUMBERS:,} values. Export a part of it."
                )
            block = self._numbers(chunk.take(list(numbers), axis=1), style, faults)
            factors = {column: _factorize(chunk[column]) for column in texts}
            filled = ~np.isnan(block).all(axis=1)
            for local, distinct in factors.values():
                filled |= np.array([bool(text) for text in distinct])[local]
            keep = slice(None) if filled.all() else filled
            for column, (local, distinct) in factors.items():
                codes[column] += _renumber(local[keep], distinct, known[column]).tobytes()
            lines += chunk.index.to_numpy(np.int32)[keep].tobytes()
            cells += block[keep].tobytes()
        if not lines:
            raise faults.error(NO_ROWS)
        line_numbers = np.frombuffer(lines, np.int32)
        return Rows(
            line_numbers,
            {at: TextColumn(list(known[at]), np.frombuffer(codes[at], np.int32)) for at in texts},
            np.frombuffer(cells, np.float64).reshape(len(line_numbers), len(numbers)),
        )

    @abstractmethod
    def _chunks(self, faults: Faults, numbers: Sequence[int], decimal: str) -> Chunks: ...

    def _number_style(self, numbers: Sequence[int], thousands: bool) -> NumberStyle:
        return NumberStyle()

    def _numbers(self, cells: pd.DataFrame, style: NumberStyle, faults: Faults) -> Floats:
        parsed = np.array([dtype.kind in "fiu" for dtype in cells.dtypes], dtype=bool)
        if parsed.all():
            block: Floats = cells.astype(np.float64).to_numpy()
        else:
            block = np.empty(cells.shape)
            block[:, parsed] = cells.loc[:, parsed].to_numpy(np.float64, na_value=np.nan)
            for at in np.flatnonzero(~parsed).tolist():
                block[:, at] = self._parse_by_hand(cells.iloc[:, at], style, faults)
        if (infinite := np.isinf(block)).any():
            row, column = np.nonzero(infinite)
            place = self.place(cells.index[row[0]], int(cells.columns[column[0]]))
            faults.add_rows(
                "infinite", cells.index[row], f"{place} is infinite. Write a finite number."
            )
            block = np.where(infinite, np.nan, block)
        return block

    def _parse_by_hand(self, cells: pd.Series, style: NumberStyle, faults: Faults) -> Floats:
        codes, distinct = _factorize(cells)
        values, wrong = np.full(len(distinct), np.nan), {}
        for code, text in enumerate(distinct):
            try:
                values[code] = style.parse(text)
            except ValueError as fault:
                wrong[code] = str(fault)
        if len(bad := np.flatnonzero(np.isin(codes, list(wrong)))):
            place = self.place(cells.index[bad[0]], int(cells.name))
            faults.add_rows("number", cells.index[bad], f"{place}: {wrong[codes[bad[0]]]}")
        return values.take(codes)


@dataclass(frozen=True)
class FrameTable(AnyTable):
    frame: pd.DataFrame

    def _chunks(self, faults: Faults, numbers: Sequence[int], decimal: str) -> Chunks:
        return [self.frame]


def frame_table(frame: pd.DataFrame, source: str, lines: Any = None) -> AnyTable:
    """An index that is more than row numbers becomes the first columns.

    `lines` are the rows' places in the file that they came from.
    """
    counts_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    flat = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    names = tuple(
        " ".join(map(str, name if isinstance(name, tuple) else [name])).strip()
        for name in flat.columns
    )
    flat.columns = range(len(names))
    flat.index = flat.index if lines is None else lines
    head = flat.head(50).astype(object)
    cells = head.where(head.notna(), "").to_numpy()
    sample = tuple([str(cell).strip() for cell in row] for row in cells)
    zone = next((kind.tz for kind in flat.dtypes if isinstance(kind, pd.DatetimeTZDtype)), None)
    return FrameTable(source, names, "row", sample, (), flat, timezone=zone)


def blocks(rows: int, width: int = 1) -> list[slice]:
    """Slices of rows, small enough that what is computed from one needs little memory."""
    size = max(BLOCK_CELLS // width, 1)
    return [slice(start, start + size) for start in range(0, rows, size)]


def count_codes(codes: Codes, size: int) -> Ints:
    counts = np.zeros(size, np.int64)
    for block in blocks(len(codes)):  # bincount copies its input
        counts += np.bincount(codes[block], minlength=size)
    return counts


def pair_codes(first: Codes, second: Codes) -> tuple[Codes, list[tuple[int, int]]]:
    """A code for each row's pair of codes, and the pairs in the order in which they appear."""
    known: dict[int, int] = {}
    codes, width = np.empty_like(first), int(second.max()) + 1
    for block in blocks(len(codes)):
        local, pairs = pd.factorize(first[block].astype(np.int64) * width + second[block])
        codes[block] = np.array([known.setdefault(p, len(known)) for p in pairs.tolist()])[local]
    return codes, [divmod(pair, width) for pair in known]


def _factorize(cells: pd.Series) -> tuple[NDArray[Any], list[str]]:
    """Codes and the texts that they stand for. A missing cell has code -1: the last text."""
    categorical = cells.astype("category").cat
    distinct = [str(text).strip() for text in categorical.categories.tolist()]
    return categorical.codes.to_numpy(), [*distinct, ""]


def _renumber(local: NDArray[Any], distinct: list[str], known: dict[str, int]) -> Codes:
    used = pd.unique(local).tolist()
    shared = np.zeros(len(distinct), np.int32)
    shared[used] = [known.setdefault(distinct[code], len(known)) for code in used]
    return shared.take(local)
