"""Finds, by their headers, which column of a line table holds what, and in which unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridsense_env.core.errors import listing
from gridsense_env.tables.delimited import FileTable, plain_name
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.rows import AnyTable

POWERS = ("kw", "kvar", "generated kw", "generated kvar")

_NAMES = {
    "from": r"from|f|fr|send|sending|start|parent|source|upstream",
    "to": r"to|t|receive|receiving|end|child|target|downstream",
    "r": r"r|resistance",
    "x": r"x|reactance",
    "generated kw": r"pg|p ?gen\w*|gen|generation",
    "generated kvar": r"qg|q ?gen\w*",
    "kw": r"p|pd|pl|active|real",
    "kvar": r"q|qd|ql|reactive",
    "length": r"length|len",
    "closed": r"closed|status|in ?service",
}
# Factors to ohms, kW, kvar and km. Those that end in "km" are multiplied by the line's length.
_OHMS = {"": 1.0, "ohm": 1.0, "mohm": 1e-3, "ohm km": 1.0}
_UNITS = {
    "r": _OHMS,
    "x": _OHMS,
    "kw": {"": 1.0, "w": 1e-3, "kw": 1.0, "mw": 1e3},
    "kvar": {"": 1.0, "var": 1e-3, "kvar": 1.0, "mvar": 1e3},
    "length": {"km": 1.0, "m": 1e-3},
}
_UNITS |= {"generated kw": _UNITS["kw"], "generated kvar": _UNITS["kvar"]}
_ALL_UNITS = {unit for units in _UNITS.values() for unit in units if unit}
_BUS = re.compile(r"(bus|buses|nodes?|knoten|noeud|nodo|barra)?(?: ?(?:i|id|no|nr|number|name))?")
_FILLER = r"\b(bus|node|id|no|number|load|demand|power|line|branch|per|in(?! service))\b"


@dataclass(frozen=True)
class Column:
    position: int
    unit: str
    factor: float | None  # None for a unit that is not known

    @property
    def is_per_km(self) -> bool:
        return self.unit.endswith(" km")


def find_columns(names: Sequence[str]) -> dict[str, list[Column]]:
    """For each quantity, every column whose header names it."""
    found: dict[str, list[Column]] = {}
    for position, name in enumerate(names):
        if meaning := _meaning(name):
            quantity, unit = meaning
            factor = _UNITS.get(quantity, {"": 1.0}).get(unit, 1.0 if quantity == "bus" else None)
            found.setdefault(quantity, []).append(Column(position, unit, factor))
    return found


def with_row_of_units(table: FileTable) -> FileTable:
    """Each header gets the unit below it, unless it names that unit already."""
    units = table.sample[0] if table.sample else ["0"]
    is_rule_of_dashes = not any(map(plain_name, units))
    has_units = is_rule_of_dashes or any(_words(cell) in _ALL_UNITS for cell in units)
    if not has_units or re.search(r"\d", "".join(units)):
        return table
    names = tuple(
        f"{name} {unit}" if _words(unit) and not _words(name).endswith(_words(unit)) else name
        for name, unit in zip(table.names, units, strict=False)
    )
    return replace(table, names=names, sample=table.sample[1:], header_line=table.first_line)


def read_columns(table: AnyTable, columns: dict[str, Column], faults: Faults) -> pd.DataFrame:
    """The rows in ohms, km and net kW and kvar, indexed by their line in the file."""
    texts = [name for name in columns if name not in _UNITS]
    numbers = [name for name in columns if name in _UNITS]
    rows = table.read(
        faults,
        texts=[columns[name].position for name in texts],
        numbers=[columns[name].position for name in numbers],
    )
    factors = np.array([columns[name].factor for name in numbers])
    frame = pd.DataFrame(rows.numbers * factors, rows.lines.astype(np.int64), numbers)
    for name in texts:
        cells = pd.Series(rows.texts[columns[name].position].tolist(), frame.index)
        spaced = cells.str.replace(r"\s", " ", regex=True)
        frame[name] = spaced.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)  # 7.0 is bus 7
    powers = frame.reindex(columns=POWERS).fillna(0.0)
    return frame.assign(**{p: powers[p] - powers[f"generated {p}"] for p in ("kw", "kvar")})


def column_notices(names: Sequence[str], columns: dict[str, Column], of: str = "") -> Iterator[str]:
    used = {column.position for column in columns.values()}
    if unused := [repr(name) for at, name in enumerate(names) if name and at not in used]:
        yield f"The column {listing(unused)}{of} is not used."
    for quantity in (quantity for quantity in POWERS if quantity in columns):
        name = names[columns[quantity].position]
        if not columns[quantity].unit:
            unit = quantity.replace("kw", "kW")
            yield f"The column {name!r} states no unit, and is read as {unit}."
        elif quantity.startswith("generated"):
            yield f"The column {name!r} is read as generation, and subtracted from the load."


def _words(header: str) -> str:
    text = re.sub(r"ω|ohms", "ohm", plain_name(header))
    text = re.sub(r"(?<=\w)(bus|node|load)\b", r" \1", text)  # fbus, FromNode, Pload
    return " ".join(re.sub(_FILLER, " ", text).split())


def _meaning(header: str) -> tuple[str, str] | None:
    text = _words(header)
    if (bus := _BUS.fullmatch(plain_name(header))) and bus[0]:
        return "bus", "bus" if bus[1] else ""
    for quantity, pattern in _NAMES.items():
        if quantity in _UNITS:
            if named := re.fullmatch(rf"(?:{pattern})(?: (.+))?", text):
                return quantity, named[1] or ""
        elif re.fullmatch(rf"(?:{pattern})(?: end)?", text):
            return quantity, ""
    for quantity in ("kw", "kvar"):
        if text and text in _UNITS[quantity]:
            return quantity, text
    return None


def column_faults(
    names: Sequence[str],
    found: dict[str, list[Column]],
    needed: Sequence[str],
    kind: str,
    header: str,
) -> list[str]:
    faults = []
    if missing := [name for name in needed if name not in found]:
        faults.append(
            f"no column is named {', '.join(missing)}; the header has {', '.join(names)[:200]}. "
            f"A table of {kind} has the header: {header}."
        )
    per_km = any(column.is_per_km for name in "rx" for column in found.get(name, ()))
    if per_km and "length" not in found:
        faults.append("an impedance is per km, but no column is named length_km. Add one.")
    for quantity, columns in found.items():
        if quantity == "length" and not per_km:
            continue
        headers = [repr(names[column.position]) for column in columns]
        if len(columns) > 1:
            faults.append(f"the columns {' and '.join(headers)} both give {quantity}. Keep one.")
        elif columns[0].factor is None:
            units = ", ".join(unit.replace(" ", "/") for unit in _UNITS[quantity] if unit)
            faults.append(f"the unit of the column {headers[0]} is not known. Use one of: {units}.")
    return faults
