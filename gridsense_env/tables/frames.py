"""A DataFrame behind the interface of a table file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridsense_env.tables.delimited import FileTable
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.numbers import NumberStyle
from gridsense_env.tables.rows import Columns, Rows, collect_rows


@dataclass(frozen=True)
class FrameTable(Columns):
    frame: pd.DataFrame
    readings: int | None = None  # the one column of values, where the file's format says which
    totals: bool | tuple[str, ...] | None = None  # the option cumulative, as the file states it
    notice: str = ""

    def read(
        self, faults: Faults, *, texts: Sequence[int] = (), numbers: Sequence[int] = (), **_: bool
    ) -> Rows:
        return collect_rows(self, [self.frame], faults, texts, numbers, NumberStyle())


AnyTable = FileTable | FrameTable


def frame_table(
    frame: pd.DataFrame, source: str, readings: int | None = None, lines: Any = None
) -> FrameTable:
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
    return FrameTable(source, names, "row", sample, (), flat, readings)
