"""Tables as plain cells, which each output format then escapes and aligns in its own way."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gridsense_bench.results.table import GROUP_COLUMNS


@dataclass(frozen=True)
class Number:
    """A cell whose value is aligned at the right, with its interval or margin after it."""

    value: str
    margin: str = ""
    bold: bool = False

    def __str__(self) -> str:
        return f"{self.value} {self.margin}" if self.margin else self.value


Cell = str | Number
Columns = dict[str, list[Cell]]  # by heading


@dataclass
class Table:
    title: str
    columns: Columns
    notes: list[str] = field(default_factory=list)
    key: str = ""  # what a caption must add to the title
    sections: dict[int, str] = field(default_factory=dict)  # headings, by their first row
    names: str = "Agent"  # the column that says whose row it is

    def __post_init__(self) -> None:
        self.title, self.key = printable(self.title), printable(self.key.strip())
        self.notes = list(map(printable, self.notes))

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    @property
    def numeric(self) -> list[bool]:
        return [is_numeric(cells) for cells in self.columns.values()]

    @property
    def set_apart(self) -> list[str]:
        """The sections as sentences, for a format that has no headings between rows."""
        names, ends = self.columns[self.names], [*self.sections, None][1:]
        return [
            f"{heading}: {', '.join(map(str, names[start:end]))}."
            for (start, heading), end in zip(self.sections.items(), ends, strict=True)
        ]


def is_numeric(cells: list[Cell]) -> bool:
    return any(isinstance(cell, Number) for cell in cells)


def as_number(cell: Cell) -> Number:
    return cell if isinstance(cell, Number) else Number(cell)


def filled(columns: Columns) -> Columns:
    """Those that hold anything, with printable headings."""
    return {printable(head): cells for head, cells in columns.items() if any(cells)}


def printable(text: str) -> str:
    """Without line breaks, terminal escapes or other control characters."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def rows_of(summary: pd.DataFrame, group: Any) -> pd.DataFrame:
    """`group` is a `Group`, or a row that names one."""
    place = [getattr(group, column) for column in GROUP_COLUMNS]
    return summary[(summary[GROUP_COLUMNS] == place).all(axis=1)]
