"""A monitor's latest readings: the part of its state that no change to code or problem outdates."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.files import Arrays
from gridsense_env.polling.actions import idle_index
from gridsense_env.polling.objective import outside

MOST_ROUNDS = 10_000
MOST_READINGS = 250_000  # keeps a saved state small when the budget is large


class JournalEntry(NamedTuple):
    """A round's polls, or else readings that were late or not asked for. NaN is no answer.

    `time` is when they were read. Under a delay, the first rounds have no polls.
    """

    time: float
    is_round: bool
    meters: Ints
    voltages: Floats

    def only(self, kept: Bools | slice) -> "JournalEntry":
        return self._replace(meters=self.meters[kept], voltages=self.voltages[kept])

    def readings(self, problem: Problem) -> Readings:
        """A round with too few polls is filled up with repeats, or with no polls."""
        spare = (problem.budget - len(self.meters)) * self.is_round
        filler = idle_index(problem) if problem.quota or not len(self.meters) else self.meters[0]
        meters = np.append(self.meters, np.full(spare, filler))
        voltages = np.append(self.voltages, np.full(spare, np.nan))
        answered = ~np.isnan(voltages)
        voltages = np.where(answered, voltages, problem.reference.take(meters, mode="clip"))
        return Readings(indices=meters, voltages=voltages, answered=answered, time=self.time)


class Journal:
    """The latest entries, in the order in which they came."""

    def __init__(self) -> None:
        self.entries: deque[JournalEntry] = deque()
        self.rounds = self._readings = 0  # in the entries

    def add(self, entry: JournalEntry) -> None:
        self.entries.append(entry)
        self._count(entry, 1)
        while self.rounds > MOST_ROUNDS or self._readings > max(MOST_READINGS, len(entry.meters)):
            self._count(self.entries.popleft(), -1)

    def digest(self, rounds: int, limits: tuple[float, float]) -> list[JournalEntry]:
        """The last rounds. Of other readings before the last of them, only the violations."""
        entries, counted = deque[JournalEntry](), 0
        for entry in reversed(self.entries):
            if counted and not entry.is_round:
                entry = entry.only(outside(entry.voltages, limits))
            if entry.is_round or len(entry.meters):
                entries.appendleft(entry)
            if (counted := counted + entry.is_round) == rounds:
                break
        return list(entries)

    def arrays(self) -> Arrays:
        """A row for each entry, with its number of readings, and those of all of them in turn."""
        heads = [(entry.time, entry.is_round, len(entry.meters)) for entry in self.entries]
        return {
            "entries": np.array(heads, np.float64).reshape(-1, 3),
            "meters": np.concatenate([np.empty(0, np.int64), *(e.meters for e in self.entries)]),
            "voltages": np.concatenate([np.empty(0), *(e.voltages for e in self.entries)]),
        }

    def restore(self, arrays: Arrays, places: Ints, problem: Problem) -> None:
        """`places` is each saved index today, or −1 if its meter has been removed."""
        meters, voltages, end = places[arrays["meters"]], arrays["voltages"], 0
        for time, is_round, count in arrays["entries"].tolist():
            start, end = end, end + int(count)
            saved = JournalEntry(time, bool(is_round), meters[start:end], voltages[start:end])
            if (kept := saved.meters >= 0).any() or problem.quota or not count:
                for entry in _fitted(saved.only(kept), problem.budget):
                    self.add(entry)

    def _count(self, entry: JournalEntry, sign: int) -> None:
        self.rounds += sign * entry.is_round
        self._readings += sign * len(entry.meters)


def _fitted(entry: JournalEntry, budget: int) -> Iterator[JournalEntry]:
    """A round has at most `budget` polls. Any more count as not asked for."""
    if entry.is_round:
        yield entry.only(slice(budget))
        entry = entry.only(slice(budget, None))._replace(is_round=False)
    if (answered := ~np.isnan(entry.voltages)).any():
        yield entry.only(answered)
