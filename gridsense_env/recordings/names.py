"""How the names of meters and columns are compared."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from gridsense_env.tables.rows import TextColumn

NAMELESS = "meter"  # the one meter of a file that does not name it


@lru_cache(maxsize=2**16)
def meter_key(name: str) -> str:
    """Names that differ only in letter case or spacing are one meter."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_among(name: str, patterns: Iterable[str]) -> bool:
    """Whether an option's list has the name. In that list, `*` stands for any text."""
    return any(
        re.fullmatch(".*".join(map(re.escape, meter_key(pattern).split("*"))), meter_key(name))
        if "*" in pattern
        else meter_key(pattern) == meter_key(name)
        for pattern in patterns
    )


def as_spelled_first(column: TextColumn) -> TextColumn:
    """With one text for those that differ only in letter case or spacing."""
    keys = [meter_key(name) for name in column.distinct]
    _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) == len(keys):
        return column
    return TextColumn([column.distinct[at] for at in first], merged.astype(np.int32)[column.codes])


def natural_order(name: str) -> list[str | int]:
    """Sorts m2 before m10."""
    parts = re.split(r"([0-9]{1,30})", meter_key(name))
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def as_id(name: str) -> str:
    """A spreadsheet or a DataFrame may turn bus 17 into 17.0 or 017."""
    whole = re.fullmatch(r"0*([0-9]+?)(?:[.,]0+)?", name)
    return whole[1] if whole else meter_key(name)
