"""Collects what is wrong with one table, and what its owner should know about it."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridsense_env.core.errors import DataError, GridSenseError, listing

SHOWN_OF_A_KIND = 5
SHOWN_IN_ALL = 40


class Faults:
    def __init__(self, source: str, error: type[GridSenseError] = DataError) -> None:
        self._source = source
        self._error = error
        self._shown: list[str] = []
        self._shown_by_kind: Counter[str] = Counter()
        self._count = 0
        self.notices: tuple[str, ...] = ()
        self._lines: dict[str, tuple[int, NDArray[Any]]] = {}  # by kind: its place in `_shown`

    def __bool__(self) -> bool:
        return self._count > 0

    @property
    def first_line(self) -> int | None:
        return min((int(lines[0]) for _, lines in self._lines.values()), default=None)

    def add(self, fault: str, kind: str = "") -> None:
        """A fault that many meters share is told once."""
        if fault not in self._shown:
            self.add_each(kind or fault, [fault], str)

    def note(self, notice: str) -> None:
        self.notices += (f"{self._source}: {notice}",)

    def add_each(
        self, kind: str, places: Sequence[Any] | NDArray[Any], describe: Callable[[Any], str]
    ) -> None:
        """Counts a fault at every place, but describes only the first few of each kind."""
        self._count += len(places)
        room = min(SHOWN_OF_A_KIND - self._shown_by_kind[kind], SHOWN_IN_ALL - len(self._shown))
        for place in places[: max(room, 0)]:
            self._shown.append(describe(place))
            self._shown_by_kind[kind] += 1

    def add_rows(self, kind: str, lines: Sequence[int] | NDArray[Any], first: str) -> None:
        """One fault for all the rows that share a cause. `first` describes the first of them."""
        if any(np.isin(lines, known).all() for _, known in self._lines.values()):
            return  # one cause is enough for a row
        if kind not in self._lines:
            self._lines[kind] = len(self._shown), np.zeros(0, int)
            self._shown.append(first)
            self._count += 1
        at, earlier = self._lines[kind]
        self._lines[kind] = at, np.union1d(earlier, lines)

    def error(self, last: str = "") -> GridSenseError:
        """All faults so far, and a `last` one after which reading cannot go on."""
        if last:
            self.add(last)
        shown = list(self._shown)
        for at, lines in self._lines.values():
            if len(lines) > 1:
                shown[at] += f" {len(lines)} rows are like this: {listing(lines[:5])}"
                shown[at] += " and more." if len(lines) > 5 else "."
        if self._count == 1:
            return self._error(f"{self._source}: {shown[0]}")
        parts = [f"{self._source} has {self._count} faults:", *(f"- {fault}" for fault in shown)]
        if self._count > len(self._shown):
            parts.append(f"- and {self._count - len(self._shown)} more like these.")
        return self._error("\n".join(parts))

    def raise_if_any(self) -> None:
        if self:
            raise self.error()
