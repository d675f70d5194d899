"""The nightly uploads of real meters, as a window of recent days on top of a problem's history."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import DataError, listing, notify
from gridsense_env.core.sizes import DEFAULT_EPISODES
from gridsense_env.core.units import DAY, rounds_a_day
from gridsense_env.metering import Meters
from gridsense_env.polling.problem import Problem
from gridsense_env.recordings.windows import Calendar, Windows
from gridsense_env.scenarios import Scenario
from gridsense_env.voltages.history import History
from gridsense_env.voltages.replayed import RecordedVoltages

Days = dict[int, Floats]  # by a date's ordinal: (rounds from local midnight, meters), NaN in gaps

_MADE_BY: WeakKeyDictionary[Problem, "RecentDays"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class RecentDays:
    """At most `most` days. Uploaded `days` count as later than all of `first`'s own history."""

    first: Problem
    days: Days = field(default_factory=dict)
    most: int = DEFAULT_EPISODES

    @staticmethod
    def of(problem: Problem) -> "RecentDays":
        """Those that made this problem, or else none on top of it."""
        return _MADE_BY.get(problem) or RecentDays(problem)

    def adding(self, upload: Days, most: int) -> "RecentDays":
        """A reading that was uploaded before is replaced, and a gap replaces nothing."""
        days = self.days | upload
        for day in self.days.keys() & upload.keys():
            old, new = _at_one_interval([self.days[day], upload[day]])
            days[day] = np.where(np.isnan(new), old, new)
        return replace(self, days={day: days[day] for day in sorted(days)[-most:]}, most=most)

    def problem(self) -> Problem:
        if not self.days:
            return self.first
        latest_first = [self.days[day] for day in sorted(self.days, reverse=True)]
        days = _at_one_interval([*latest_first, *self._first_days()][: self.most])
        length, order = len(days[0]), np.arange(len(days))
        rows, times = {"history": length * order}, {"history": DAY * order[::-1].astype(np.float64)}
        past = RecordedVoltages(Windows(np.concatenate(days), DAY / length, length, rows, times))
        history = Meters(self.first.meter_ids).history(Scenario(), past, length)
        problem = replace(self.first, _history=history)
        _MADE_BY[problem] = self
        return problem

    def _first_days(self) -> list[Floats]:
        if self.first._history is None or len(self.days) >= self.most:
            return []
        seconds = self.first._history.round_seconds
        episodes = (self.most + 1) * math.ceil(DAY / seconds / self.first.history_times().shape[1])
        voltages = self.first.measured_history(episodes)
        times = self.first.history_times(episodes)
        if len(np.unique(times)) < times.size:  # simulated episodes share their dates
            times = times % DAY + DAY * np.arange(len(times))[:, None]
        days = _by_day(times.ravel(), voltages.reshape(times.size, -1), seconds)
        return [days[day] for day in sorted(days, reverse=True)]


def read_upload(recording: Any, problem: Problem) -> Days:
    """A recording of voltages as days of the problem's meters, which it names by their ids."""
    from gridsense_env.recordings.names import meter_key
    from gridsense_env.recordings.read import read_voltages  # pandas is slow to import

    options = dict(recording) if isinstance(recording, Mapping) else {"path": recording}
    options.pop("meter_map", None)  # the meters are on their buses already
    options.setdefault("nominal_voltage", _nominal_volts(RecentDays.of(problem).first))
    read = read_voltages(options, None)
    index = {meter_key(str(meter)): at for at, meter in enumerate(problem.meter_ids)}
    places = np.array([index.get(meter_key(meter), -1) for meter in read.meter_ids.tolist()])
    strangers = listing(read.meter_ids[places < 0])
    if (places < 0).all():
        raise DataError(
            f"The recording has none of the problem's meters, but {strangers}. "
            f"Name them as the problem does: {listing(problem.meter_ids)}."
        )
    notify(read.notices)
    if strangers:
        notify([f"Meters that the problem lacks were left out of the history: {strangers}."])
    voltages = np.full((len(read.voltages), problem.n_meters), np.nan)
    voltages[:, places[places >= 0]] = read.voltages[:, places >= 0]
    times = read.start_time + read.round_seconds * np.arange(len(voltages))
    local = [_local_seconds(read.calendar, time, problem.timezone) for time in times]
    return _by_day(np.array(local), voltages, read.round_seconds)


def _nominal_volts(problem: Problem) -> dict[str, float] | None:
    """Those of its own history, as a table by meter. A phase, as in M2.3, has its meter's."""
    known = problem._history.nominal_volts if isinstance(problem._history, History) else None
    if known is None or np.isnan(known).all():
        return None
    usual = float(np.nanmedian(known))
    odd = np.flatnonzero(np.abs(known - usual) > 0)
    own = {str(problem.meter_ids[at]): float(known[at]) for at in odd}
    return {meter.rsplit(".", 1)[0]: volts for meter, volts in own.items()} | own | {"*": usual}


def _local_seconds(calendar: Calendar, time: float, zone: datetime.tzinfo | None) -> float:
    """By the feeder's clocks, and counted so that the whole days are the date's ordinal."""
    date = calendar.date(time)
    if zone and calendar.timezone:
        date = date.replace(tzinfo=calendar.timezone).astimezone(zone)
    return date.toordinal() * DAY + date.hour * 3600 + date.minute * 60 + date.second


def _by_day(times: Floats, voltages: Floats, seconds: float) -> Days:
    length, filled = rounds_a_day(seconds), ~np.isnan(voltages).all(axis=1)
    dates, slots = np.divmod((times[filled] * length // DAY).astype(np.int64), length)
    distinct, positions = np.unique(dates, return_inverse=True)
    days = np.full((len(distinct), length, voltages.shape[1]), np.nan)
    days[positions, slots] = voltages[filled]
    return dict(zip(distinct.tolist(), days, strict=True))


def _at_one_interval(days: list[Floats]) -> list[Floats]:
    """The coarsest of theirs. Means of finer readings would look calmer, so one of them is kept."""
    length = min(map(len, days))
    return [day[np.arange(length) * len(day) // length] for day in days]
