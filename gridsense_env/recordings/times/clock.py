"""Gives each row of a table its round on one regular clock."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Ints
from gridsense_env.core.units import DAY
from gridsense_env.recordings.times.timeline import Timeline
from gridsense_env.recordings.windows import Calendar
from gridsense_env.tables.rows import Codes, count_codes

JITTER = 0.2  # of a round: how far a stamp may be from the clock


@dataclass(frozen=True)
class Clock:
    calendar: Calendar
    start: float  # of round 0, in seconds since the first day's local midnight
    round_seconds: int
    rounds: int

    def show(self, round_: int) -> str:
        date = self.calendar.date(self.start + round_ * self.round_seconds)
        return str(date).removesuffix(":00")


def place_on_clock(timeline: Timeline, groups: Codes, step: int | None) -> tuple[Clock, Codes]:
    """The clock, and each row's round; -1 for a row whose stamp is at fault.

    `step` is the interval, if the file states it.
    """
    instants, codes, used = timeline.instants, timeline.codes, timeline.used
    busiest = codes[groups == np.argmax(count_codes(groups, int(groups.max()) + 1))]
    step = step or _interval(instants[busiest[used[busiest]]]) or _interval(instants[used])
    if not 0 < step <= DAY:
        found = "Every row has the same time" if not step else "Rows are over a day apart"
        raise timeline.faults.error(
            f"{found}. A recording needs a row for each interval, with its time of day."
        )
    phase = int(pd.Series(instants[used] % step).mode().iloc[0])
    error = (instants - phase + step // 2) % step - step // 2
    between = used & (np.abs(error) > JITTER * step)
    if between.any():  # some meters log an event as a row with no value, which does no harm
        has_value = ~np.isnan(timeline.rows.numbers).all(axis=1)
        timeline = replace(
            timeline, used=used & ~(between & (count_codes(codes[has_value], len(used)) == 0))
        )
        used = timeline.used
    timeline.require_cover(step)
    if (between & used).any() or np.mean(np.abs(error[used]) > 60) > 0.1:
        origin, rounds, moved = _follow_each_meter(timeline, groups, step)
    else:
        origin, moved = int((instants - error)[used].min()), int(np.abs(error[used]).max())
        rounds = np.where(used, (instants - error - origin) // step, -1).astype(np.int32)[codes]
    if moved:
        timeline.faults.note(
            f"Time stamps were moved by up to {moved} s, to come every {duration(step)}."
        )
    # A running total is read at its stamp, whatever that ends.
    if timeline.ends and step < DAY and not timeline.options.cumulative:
        origin -= step
    return clock_from(timeline, origin, step, int(rounds.max()) + 1), rounds


def clock_from(timeline: Timeline, origin: int, step: int, rounds: int) -> Clock:
    """A clock that starts at the true time `origin`."""
    day, start = divmod(origin + timeline.ahead_at_first, int(DAY))
    instants, first = np.unique(timeline.instants[timeline.used], return_index=True)
    ahead = timeline.local[timeline.used][first] - instants - timeline.ahead_at_first
    shifts = tuple(
        (start + int(instants[at] - origin + step // 2) // step * step, int(ahead[at]))
        for at in np.flatnonzero(np.diff(ahead)) + 1
    )
    first_day = datetime.date(1970, 1, 1) + datetime.timedelta(days=day)
    return Clock(Calendar(first_day, shifts, timeline.timezone), float(start), step, rounds)


def duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{seconds / 3600:g} h"
    return f"{seconds / 60:g} min" if seconds >= 60 else f"{seconds:g} s"


def _follow_each_meter(timeline: Timeline, groups: Codes, step: int) -> tuple[int, Codes, int]:
    """For meters that each report at their own minute, or whose clocks drift.

    Gives the time of round 0, each row's round, and the most seconds by which a stamp was moved.
    """
    rows = np.flatnonzero(timeline.used[timeline.codes])
    times = timeline.instants[timeline.codes[rows]]
    order = np.lexsort((times, groups[rows]))
    rows, times = rows[order], times[order]
    origin = int(times.min())
    late = (origin + timeline.ahead_at_first + step // 2) % step - step // 2
    origin -= late if -JITTER * step <= late <= 0 else 0
    is_first = np.diff(groups[rows], prepend=-1) != 0
    gaps = np.where(is_first, 0, np.diff(times, prepend=0))
    steps = (gaps + step // 2) // step
    is_off = (np.abs(gaps - steps * step) > 2 * JITTER * step) | ((steps == 0) & (gaps > 0))
    counted, owner = np.cumsum(steps), np.cumsum(is_first) - 1
    starts = np.maximum(times[is_first] - origin + min(step // 50, 30), 0) // step
    counted += (starts - counted[is_first])[owner]
    moved = np.abs(times - origin - counted * step)
    if len(off := np.sort(rows[is_off] if is_off.any() else rows[moved > 2 * step][:1])):
        timeline.faults.add_rows(
            "interval",
            timeline.rows.lines[off],
            f"{timeline.line(off[0])}: {timeline.text(timeline.codes[off[0]])!r} falls between the "
            f"rows that come every {duration(step)}. Set interval (--interval) to the length of a "
            "round, to resample the data.",
        )
    if is_off.any():
        raise timeline.faults.error()
    rounds = np.full(len(groups), -1, np.int32)
    rounds[rows] = counted
    return origin, rounds, int(moved.max())


def _interval(instants: Ints) -> int:
    """Seconds between rows, of which some may be missing and all a little early or late."""
    gaps: Ints = np.diff(np.unique(instants)).astype(np.int64)
    if not len(gaps):
        return 0
    step = int(np.quantile(gaps, 0.25, method="lower"))
    if not (gaps % step).any() and (DAY % step == 0 or step % 60 == 0):
        return step
    typical = float(np.median(gaps[gaps < 1.5 * step]))
    usual = min((60, 120, 300, 600, 900, 1800, 3600), key=lambda seconds: abs(seconds - typical))
    if abs(usual - typical) <= 0.1 * usual:  # a clock that drifts
        return usual
    is_rough = typical > 55 and typical % 30 and (gaps % step).any()
    return round(typical / 60) * 60 if is_rough else round(typical)
