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
    def at_rows(
        cls, table: Floats, start: float, round_seconds: float, length: int, **rows: Ints
    ) -> "Windows":
        """Of a table with no break in time. `rows` are each stream's first rows."""
        times = {stream: start + first * round_seconds for stream, first in rows.items()}
        return cls(read_only(table), round_seconds, length, rows, times)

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
            stream: _shuffled(np.arange(low, high - length + 1, length))
            for stream, (low, high) in parts.items()
        }
        rows["rest"] = np.array([quarter - quarter % length])
        windows = cls.at_rows(table, start_time, round_seconds, length, **rows)
        return replace(windows, rest=quarter % length)

    @classmethod
    def in_rotation(cls, table: Floats, round_seconds: float, length: int) -> "Windows":
        """Dealt in turn to history, training, test and test, so that each has every season."""
        starts = np.arange(0, len(table) - length + 1, length)
        turn = np.arange(len(starts)) % 4
        rows = {"history": starts[turn == 0], "train": starts[turn == 1], "test": starts[turn > 1]}
        rows = {stream: _shuffled(first) for stream, first in rows.items()}
        return cls.at_rows(table, 0.0, round_seconds, length, **rows)

    @classmethod
    def all_history(
        cls, table: Floats, start_time: float, round_seconds: float, length: int
    ) -> "Windows":
        """For real meters, where nothing is held out. The latest windows come first."""
        rows = {"history": np.arange(len(table) - length, -1, -length), "rest": np.array([0])}
        windows = cls.at_rows(table, start_time, round_seconds, length, **rows)
        return replace(windows, rest=len(table) % length)

    def n_episodes(self, stream: str) -> int:
        return len(self.first_rows[stream])

    def episode(self, seeds: EpisodeSeeds) -> "Window":
        index = seeds.seed % self.n_episodes(seeds.stream)
        first = self.first_rows[seeds.stream][index]
        return Window(
            self.table[first : first + self.length], float(self.start_times[seeds.stream][index])
        )

    def history_only(self) -> "Windows":
        """A copy of the history's windows in their order, and then of its rest, padded with NaN."""
        streams = ("history", "rest") if self.rest else ("history",)
        first = np.concatenate([self.first_rows[stream] for stream in streams])
        table = self.table[(first[:, None] + np.arange(self.length)).ravel()]
        whole = self.n_episodes("history") * self.length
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
        own = self.first_rows[seeds.stream][seeds.seed % self.n_episodes(seeds.stream)]
        rows = np.arange(own - self.length, -1, -self.length)[:most]
        if len(rows) == 0:
            raise DataError("nightly=True needs an earlier episode. Give longer load shapes.")
        times = self.episode(seeds).start_time - (own - rows) * self.round_seconds
        past = replace(self, first_rows={"history": rows}, start_times={"history": times}, rest=0)
        return past.history_only()


def _shuffled(rows: Ints) -> Ints:
    return np.random.default_rng(0).permutation(rows)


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
