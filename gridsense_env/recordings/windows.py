"""Recorded rounds, cut into the episodes of history, training and test."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Floats, Ints, read_only
from gridsense_env.core.errors import DataError
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.core.units import rounds_a_day


@dataclass(frozen=True)
class Calendar:
    """Ties an episode's time, in seconds since the midnight of `first_day`, to the file's dates."""

    first_day: datetime.date
    shifts: tuple[tuple[int, int], ...] = ()  # from this time on, clocks are so many seconds ahead
    timezone: datetime.tzinfo | None = None  # of the local time, if the recording says

    def date(self, time: float) -> datetime.datetime:
        """The local date and time. Unlike an episode's time, it follows changes of the clocks."""
        ahead = next((shift for since, shift in reversed(self.shifts) if since <= time), 0)
        midnight = datetime.datetime.combine(self.first_day, datetime.time())
        return midnight + datetime.timedelta(seconds=float(time) + ahead)


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows of `length` rows of `table` that never overlap. Seed k is a stream's kth window.

    The stream "rest" is one short window: the `rest` rows of the history that fill no other.
    """

    table: Floats
    round_seconds: float
    length: int
    first_rows: Mapping[str, Ints]
    start_times: Mapping[str, Floats]
    rest: int = 0

    @classmethod
    def in_time_order(
        cls, table: Floats, start_time: float, round_seconds: float, length: int | None
    ) -> "Windows":
        """A quarter for history, a quarter for training, then half for the test."""
        quarter = len(table) // 4
        length = length or max(min(rounds_a_day(round_seconds), quarter), 1)
        if length > quarter:
            fix = f"Set horizon to at most {quarter}" if quarter else "Record at least 4 rounds"
            raise DataError(
                f"The recording has {len(table)} rounds, and a quarter of them must hold an "
                f"episode of {length}. {fix}."
            )
        parts = {
            "history": (0, quarter),
            "train": (quarter, 2 * quarter),
            "test": (2 * quarter, len(table)),
        }
        rows = {
            name: np.arange(low, high - length + 1, length) for name, (low, high) in parts.items()
        }
        windows = cls._shuffled(table, start_time, round_seconds, length, rows)
        return windows._with_rest(quarter - quarter % length, quarter % length, start_time)

    @classmethod
    def in_rotation(cls, table: Floats, round_seconds: float, length: int) -> "Windows":
        """Dealt in turn to history, training, test and test, so that each has every season."""
        starts = np.arange(0, len(table) - length + 1, length)
        turn = np.arange(len(starts)) % 4
        rows = {"history": starts[turn == 0], "train": starts[turn == 1], "test": starts[turn > 1]}
        return cls._shuffled(table, 0.0, round_seconds, length, rows)

    @classmethod
    def all_history(
        cls, table: Floats, start_time: float, round_seconds: float, length: int
    ) -> "Windows":
        """For real meters, where nothing is held out. The latest windows come first."""
        rows = np.arange(len(table) - length, -1, -length)
        times = start_time + rows * round_seconds
        windows = cls(table, round_seconds, length, {"history": rows}, {"history": times})
        return windows._with_rest(0, len(table) % length, start_time)

    def _with_rest(self, first: int, rest: int, start_time: float) -> "Windows":
        rows = {**self.first_rows, "rest": np.array([first])}
        times = {**self.start_times, "rest": start_time + rows["rest"] * self.round_seconds}
        return replace(self, first_rows=rows, start_times=times, rest=rest) if rest else self

    @classmethod
    def _shuffled(
        cls,
        table: Floats,
        start: float,
        round_seconds: float,
        length: int,
        rows: Mapping[str, Ints],
    ) -> "Windows":
        rows = {name: np.random.default_rng(0).permutation(first) for name, first in rows.items()}
        times = {name: start + first * round_seconds for name, first in rows.items()}
        return cls(read_only(table), round_seconds, length, rows, times)

    def count(self, stream: str) -> int:
        return len(self.first_rows[stream])

    def window(self, seeds: EpisodeSeeds) -> "Window":
        index = seeds.seed % self.count(seeds.stream)
        first = self.first_rows[seeds.stream][index]
        return Window(
            self.table[first : first + self.length], float(self.start_times[seeds.stream][index])
        )

    def history_only(self) -> "Windows":
        """A copy of the history's windows in their order, and then of its rest, padded with NaN."""
        streams = ("history", "rest") if self.rest else ("history",)
        first = np.concatenate([self.first_rows[stream] for stream in streams])
        table = self.table[(first[:, None] + np.arange(self.length)).ravel()]
        whole = self.count("history") * self.length
        table[whole + self.rest :] = np.nan
        rows = {"history": np.arange(0, whole, self.length), "rest": np.array([whole])}
        return replace(
            self,
            table=table,
            first_rows={stream: rows[stream] for stream in streams},
            start_times={stream: self.start_times[stream] for stream in streams},
        )

    def before(self, seeds: EpisodeSeeds, most: int) -> "Windows":
        """A history of the windows just before that of `seeds`. The latest comes first."""
        own = self.first_rows[seeds.stream][seeds.seed % self.count(seeds.stream)]
        rows = np.arange(own - self.length, -1, -self.length)[:most]
        if len(rows) == 0:
            raise DataError("nightly=True needs an earlier episode. Give longer load shapes.")
        times = self.window(seeds).start_time - (own - rows) * self.round_seconds
        past = Windows(
            self.table, self.round_seconds, self.length, {"history": rows}, {"history": times}
        )
        return past.history_only()


@dataclass(eq=False)
class Window:
    """Rows that are handed out in order. Where they are voltages, this is an episode."""

    rows: Floats
    start_time: float
    mean_voltages: Floats | None = None
    faults: tuple[Any, ...] = ()

    def read(self, rounds: int) -> Floats:
        block, self.rows = self.rows[:rounds], self.rows[rounds:]
        return block
