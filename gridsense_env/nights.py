"""The nightly uploads of real meters, as a window of recent days on top of a problem's history."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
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

Days = dict[int, Floats]  # by a date's ordinal: (rounds from local midnight, meters), NaN in gaps

_MADE_BY: WeakKeyDictionary[Problem, "RecentDays"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class RecentDays:
    """The latest `most` days, of the uploaded `days` and of `first`'s own history."""

    first: Problem
    days: Days = field(default_factory=dict)
    most: int = DEFAULT_EPISODES

    @staticmethod
    def of(problem: Problem) -> "RecentDays":
        """Those that made this problem, or else none on top of it."""
        return _MADE_BY.get(problem) or RecentDays(problem)

    def adding(self, upload: Days, most: int) -> "RecentDays":
        recent = replace(self, days=_latest(self.days, upload, most), most=most)
        if not upload.keys() & recent.window.keys():
            notify([
                f"This upload is left out, since the history keeps its latest {most} days, up to "
                f"{datetime.date.fromordinal(max(recent.window))}. Check the dates, or raise days=."
            ])  # fmt: skip
        elif (rounds := len(upload[max(upload)])) < min(map(len, self.window.values()), default=0):
            notify([
                f"This upload has a reading every {DAY / 60 / rounds:g} minutes, so all days of "
                "the history are thinned to that. Export the readings at the history's interval."
            ])  # fmt: skip
        return recent

    @cached_property
    def window(self) -> Days:
        return _latest(self._first_days(), self.days, self.most)

    def problem(self) -> Problem:
        if not self.days:
            return self.first
        days = _at_one_interval(list(self.window.values()))
        length, order = len(days[0]), np.arange(len(days))
        rows, times = {"history": length * order}, {"history": DAY * order[::-1].astype(np.float64)}
        past = Windows(np.concatenate(days), DAY / length, length, rows, times)
        history = Meters(self.first.meter_ids).history(Scenario(), past, length)
        problem = replace(self.first, _history=history)
        _MADE_BY[problem] = self
        return problem

    def _first_days(self) -> Days:
        first, history = self.first, self.first._history
        if history is None:
            return {}
        episodes = (self.most + 1) * math.ceil(DAY / history.round_seconds / history.horizon)
        voltages, times = first.measured_history(episodes), first.history_times(episodes)
        if history.calendar:
            times = _local_seconds(history.calendar, times, first.timezone)
        else:  # simulated episodes have no dates, so they get their own, long before any upload
            times = times - 1000 * DAY * np.arange(len(times))[:, None]
        return _by_day(times.ravel(), voltages.reshape(times.size, -1), history.round_seconds)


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
    local = _local_seconds(read.calendar, times, problem.timezone)
    return _by_day(local, voltages, read.round_seconds)


def _nominal_volts(problem: Problem) -> dict[str, float] | None:
    """Those of its own history, as a table by meter. A phase, as in M2.3, has its meter's."""
    known = problem._history.nominal_volts if problem._history else None
    if known is None or np.isnan(known).all():
        return None
    usual = float(np.nanmedian(known))
    odd = np.flatnonzero(np.abs(known - usual) > 0)
    own = {str(problem.meter_ids[at]): float(known[at]) for at in odd}
    return {meter.rsplit(".", 1)[0]: volts for meter, volts in own.items()} | own | {"*": usual}


def _local_seconds(calendar: Calendar, times: Floats, zone: datetime.tzinfo | None) -> Floats:
    """By the feeder's clocks, and counted so that the whole days are the date's ordinal."""
    dates = [calendar.date(time) for time in times.flat]
    if zone and calendar.timezone:
        dates = [date.replace(tzinfo=calendar.timezone).astimezone(zone) for date in dates]
    return np.array([d.toordinal() * DAY + d.hour * 3600 + d.minute * 60 + d.second for d in dates])


def _by_day(times: Floats, voltages: Floats, seconds: float) -> Days:
    length, filled = rounds_a_day(seconds), ~np.isnan(voltages).all(axis=1)
    dates, slots = np.divmod((times[filled] * length // DAY).astype(np.int64), length)
    distinct, positions = np.unique(dates, return_inverse=True)
    days = np.full((len(distinct), length, voltages.shape[1]), np.nan)
    days[positions, slots] = voltages[filled]
    return dict(zip(distinct.tolist(), days, strict=True))


def _latest(old: Days, new: Days, most: int) -> Days:
    """Latest first. A new reading replaces an old one, and a gap replaces nothing."""
    days = old | new
    for day in old.keys() & new.keys():
        before, after = _at_one_interval([old[day], new[day]])
        days[day] = np.where(np.isnan(after), before, after)
    return {day: days[day] for day in sorted(days, reverse=True)[:most]}


def _at_one_interval(days: list[Floats]) -> list[Floats]:
    """The coarsest of theirs. Means of finer readings would look calmer, so one of them is kept."""
    length = min(map(len, days))
    return [day[np.arange(length) * len(day) // length] for day in days]
