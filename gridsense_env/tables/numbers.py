"""Numbers as people and spreadsheets write them: 0,5 and 1.234,5 and 1 200 and −3."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

_BLANK_WORDS = ("", "?", "-", "--", "–", "—", "null", "none", "nan", "na", "n/a", "#n/a", "\\n")
BLANKS = frozenset(
    {form for word in _BLANK_WORDS for form in (word, word.upper(), word.title())} | {"NaN"}
)

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_TYPOGRAPHY = str.maketrans("−–－．，\u00a0\u202f\u2009", "---.,   ")


@dataclass(frozen=True)
class NumberStyle:
    decimal: str = "."
    settled: bool = False  # whether the other mark is known to group thousands

    def parse(self, text: str) -> float:
        """The cell's value, NaN for a blank, or a ValueError that says what is wrong."""
        cell = _tidy(text)
        if cell.lower() in BLANKS:
            return math.nan
        either_way = _EITHER_WAY.fullmatch(cell)
        if either_way and either_way[1] != self.decimal:
            whole = cell.replace(either_way[1], "")
            if self.settled:
                return float(whole)
            raise ValueError(
                f"{cell!r} could be {whole} or a number with three decimals. "
                "Save the file without thousands separators, and with decimal points and commas "
                "between the columns."
            )
        if _PLAIN.fullmatch(cell):
            return float(cell.replace(",", "."))
        if grouped := _GROUPED.fullmatch(cell):
            return float(cell.replace(grouped[1], "").replace(",", "."))
        raise ValueError(f"{cell[:40]!r} is not a number. Write the number alone.")


def number_style(cells: Iterable[str], delimiter: str, *, thousands: bool) -> NumberStyle:
    """Finds the decimal mark from the cells that can be read in only one way."""
    sure = _sure_marks(cells, thousands)
    if sure:
        return NumberStyle(sure.most_common(1)[0][0], settled=thousands and len(sure) == 1)
    # Semicolons are what a spreadsheet writes when the comma is taken by decimals.
    return NumberStyle("," if delimiter == ";" else ".")


def sheet_number_style(cells: Iterable[str], *, thousands: bool) -> NumberStyle:
    """A sheet's true numbers all have points, so they say nothing of those typed as text."""
    sure = _sure_marks(cells, thousands)
    return NumberStyle(",", settled=thousands and len(sure) == 1) if sure[","] else NumberStyle()


def unambiguous(number: float) -> str:
    """With a fourth decimal where three would let it pass for a thousand."""
    text = repr(number)
    return f"{text}0" if _EITHER_WAY.fullmatch(text) else text


def _sure_marks(cells: Iterable[str], thousands: bool) -> Counter[str]:
    sure: Counter[str] = Counter()
    for cell in map(_tidy, cells):
        if thousands and _EITHER_WAY.fullmatch(cell):
            continue
        if _PLAIN.fullmatch(cell):
            sure.update(mark for mark in ".," if mark in cell)
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped[2]:
            sure[grouped[2]] += 1
    return sure


def _tidy(text: str) -> str:
    # A leading apostrophe is how a spreadsheet marks a number that it stores as text.
    return text.translate(_TYPOGRAPHY).strip().removeprefix("'")
