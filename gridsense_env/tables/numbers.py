"""Numbers as people and spreadsheets write them: 0,5 and 1.234,5 and 1 200 and −3."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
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

    def number(self, text: str) -> float | None:
        """As `parse`, with None in place of an error."""
        with suppress(ValueError):
            return self.parse(text)
        return None


def number_style(cells: Iterable[str], usual: str, is_sheet: bool, thousands: bool) -> NumberStyle:
    """Finds the decimal mark from the cells that can be read in only one way, or takes `usual`."""
    sure: Counter[str] = Counter()
    for cell in map(_tidy, cells):
        if thousands and _EITHER_WAY.fullmatch(cell):
            continue
        if _PLAIN.fullmatch(cell):
            sure.update(mark for mark in ".," if mark in cell)
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped[2]:
            sure[grouped[2]] += 1
    # A sheet's true numbers all have points, so they say nothing of those typed as text.
    marks = [mark for mark, _ in sure.most_common() if mark == "," or not is_sheet]
    return NumberStyle(marks[0], thousands and len(sure) == 1) if marks else NumberStyle(usual)


def unambiguous(number: float) -> str:
    """With a fourth decimal where three would let it pass for a thousand."""
    text = repr(number)
    return f"{text}0" if _EITHER_WAY.fullmatch(text) else text


def _tidy(text: str) -> str:
    # A leading apostrophe is how a spreadsheet marks a number that it stores as text.
    return text.translate(_TYPOGRAPHY).strip().removeprefix("'")
