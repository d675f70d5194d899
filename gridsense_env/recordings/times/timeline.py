"""When each row of a table was recorded, in true time."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Bools, Ints
from gridsense_env.core.units import DAY
from gridsense_env.recordings.export import Export
from gridsense_env.recordings.options import Options
from gridsense_env.recordings.times.stamps import (
    as_times_of_day,
    day_comes_first,
    in_format,
    parse_stamps,
    without_midnight,
)
from gridsense_env.recordings.times.summer_time import in_second_pass, localise
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.rows import AnyTable, Codes, Rows, TextColumn, count_codes, pair_codes

LEAST_COVER = 0.1  # of the rounds must have a row; fewer point to a mistyped date
_UTC = r"(?:utc|gmt(?= ?[+-]))(?: ?[+-]\d\d?(?::?\d\d)?)?"  # GMT alone may be British time


@dataclass(frozen=True)
class TimeColumns:
    stamp: list[int]  # one column, or a date and a time of day
    until: int | None  # each interval's end or its duration
    ends: bool  # whether the header says that the stamps end their intervals


@dataclass(frozen=True)
class Timeline:
    """Row i is at `instants[codes[i]]`. Times are seconds since 1970, for each distinct stamp."""

    table: AnyTable
    rows: Rows
    texts: list[str]
    options: Options
    faults: Faults
    codes: Codes
    instants: Ints
    local: Ints  # what the feeder's clocks showed
    lengths: Ints  # of the interval; 0 where the file does not say
    used: Bools  # false for a stamp that is at fault
    is_absolute: bool  # whether the stamps give their offset from UTC
    ends: bool  # whether they end their intervals

    @classmethod
    def read(cls, export: Export, rows: Rows, columns: TimeColumns) -> "Timeline":
        def place(stamp: int) -> str:
            return table.place(rows.lines[np.argmax(times.codes == stamp)])

        table, options, faults = export.table, export.options, export.faults
        times, ends = _times(rows, columns, options.time_format)
        texts = times.distinct
        if options.time_format:
            texts = [in_format(text, options.time_format) for text in texts]
        dayfirst, unsure = day_comes_first(texts)
        if options.dayfirst is not None:
            dayfirst = options.dayfirst
        elif unsure is not None:
            raise faults.error(
                f"{place(unsure)}: in {texts[unsure]!r} the day and the month could be either way "
                "round. Set dayfirst to True or False (--dayfirst or --monthfirst)."
            )
        stamps = parse_stamps(texts, ends, dayfirst)
        if not stamps.valid.all():
            wrong = np.flatnonzero(~stamps.valid[times.codes])
            text = times.distinct[times.codes[wrong[0]]]
            fault = (
                f": {text[:40]!r} is not a date and time. Correct or delete the row, or say how "
                "stamps are written, with dayfirst or time_format."
            )
            fault = fault if text else " has no time stamp. Add one, or delete the row."
            faults.add_rows("stamp", rows.lines[wrong], table.place(rows.lines[wrong[0]]) + fault)
        stamps.offset[np.isnan(stamps.offset)] = _stated_offset(table, columns)
        local = stamps.valid & np.isnan(stamps.offset)
        absolute = stamps.valid & ~local
        if local.any() and absolute.any():
            one, other = int(np.argmax(absolute)), int(np.argmax(local))
            faults.add(
                f"{place(one)} has an offset from UTC ({times.distinct[one]!r}) and {place(other)} "
                f"has none ({times.distinct[other]!r}). Write every stamp in the same way."
            )
        if local.any() == absolute.any():
            raise faults.error()
        instants, wall = stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64), stamps.wall
        if options.timezone and absolute.any():
            moments = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC")
            wall = moments.tz_convert(options.timezone).tz_localize(None).asi8
        are_periods = stamps.length.any() and not ends
        found = times.codes, instants, wall, stamps.length, stamps.valid, bool(absolute.any())
        return cls(
            table, rows, times.distinct, options, faults, *found, columns.ends and not are_periods
        )

    def stated_lengths(self) -> list[int]:
        """From the commonest to the rarest. Local time shows false ones as the clocks change."""
        rows = count_codes(self.codes, len(self.used)) * (self.is_absolute | self.is_by_day)
        counts = pd.Series(rows).groupby(self.lengths).sum().sort_values(ascending=False)
        return [length for length, count in counts.items() if count and 0 < length <= DAY]

    @property
    def is_by_day(self) -> Bools:
        """Which stamps lie outside the hours in which clocks are changed."""
        return self.used & ((self.local + 3600) % DAY > 5 * 3600)

    @property
    def ahead_at_first(self) -> int:
        """The seconds by which local time is ahead of true time, at the earliest stamp."""
        return int((self.local - self.instants)[self.used][np.argmin(self.instants[self.used])])

    @property
    def timezone(self) -> datetime.tzinfo | None:
        """Of the local time: the option, a DataFrame's own, or the latest stamp's offset."""
        if self.options.timezone:
            return ZoneInfo(self.options.timezone)
        if not self.is_absolute:
            return None
        ahead = (self.local - self.instants)[self.used][np.argmax(self.instants[self.used])]
        return self.table.timezone or datetime.timezone(datetime.timedelta(seconds=int(ahead)))

    def line(self, row: int) -> str:
        return self.table.place(self.rows.lines[row])

    def place(self, stamp: int) -> str:
        """Where in the file a stamp first stands."""
        return self.line(int(np.argmax(self.codes == stamp)))

    def text(self, stamp: int) -> str:
        return self.texts[stamp % len(self.texts)]

    def require_cover(self, step: int) -> None:
        stamps = np.flatnonzero(self.used)
        instants, first = np.unique(self.instants[stamps], return_index=True)
        gaps = np.diff(instants)
        longest = max(step, np.median(gaps)) if len(gaps) else step
        if np.minimum(gaps, longest).sum() + step < LEAST_COVER * (gaps.sum() + step):
            gap = int(np.argmax(gaps))
            before, after = (self.place(stamps[first[at]]) for at in (gap, gap + 1))
            raise self.faults.error(
                f"Most of the time span has no rows: {gaps[gap] / DAY:.1f} days lie between "
                f"{before} and {after}. Check those dates and dayfirst, or export one unbroken "
                "period."
            )

    def in_true_time(self, groups: Codes) -> "Timeline":
        """Local stamps get their first meaning and then their last, and each row one of them."""
        if self.is_absolute:
            if not self.options.timezone and (self.local == self.instants).all():
                self.faults.note(
                    "Its time of day is UTC's. If the feeder's clocks differ, set timezone "
                    "(--timezone) to their zone."
                )
            return self
        size, good, zone = len(self.local), np.flatnonzero(self.used), self.options.timezone
        found = localise(self.local[good], count_codes(self.codes, size)[good], zone)
        if len(skipped := good[~found.exists]):
            self.faults.add(
                f"{self.place(skipped[0])}: clocks in {zone} skipped {self.text(skipped[0])!r}. "
                "If the stamps ignore summer time, leave out the timezone."
            )
        first, last, valid = self.local.copy(), self.local.copy(), self.used.copy()
        first[good], last[good], valid[good] = found.first, found.last, found.exists
        if not valid.any():
            raise self.faults.error()
        if len(np.unique((first - self.local)[valid])) > 1 or (first != last).any():
            self.faults.note(
                "The stamps are local time with a change of the clocks: the skipped spring hour is "
                "not a gap, and the repeated autumn hour is taken in file order."
            )
        codes = self.codes
        double = np.flatnonzero((first != last)[codes])
        if len(double):
            if np.sign(np.diff(self.local[good])).sum() < -len(good) / 2:  # newest first
                double = double[::-1]
            codes = codes.copy()
            codes[double[in_second_pass(groups[double], self.local[codes[double]])]] += size
        used = np.tile(valid, 2) & (count_codes(codes, 2 * size) > 0)
        instants, lengths = np.concatenate([first, last]), np.tile(self.lengths, 2)
        local = np.tile(self.local, 2)
        return replace(
            self, codes=codes, instants=instants, local=local, lengths=lengths, used=used
        )


def _stated_offset(table: AnyTable, columns: TimeColumns) -> float:
    """From UTC: in the stamps' header, in a title such as 'Time zone: UTC', or in every row."""
    places: dict[str, Iterable[str]] = {
        rf"(?:.*[^a-z/])?({_UTC})(?:[^a-z/].*)?": [table.names[at] for at in columns.stamp],
        rf".*zone\W*({_UTC})\W*": [" ".join(row) for row in table.title],
        f"({_UTC})": set(table.sample[0]).intersection(*table.sample[::50]),
    }
    found = (re.fullmatch(form, text, re.I) for form, texts in places.items() for text in texts)
    zone = next((match[1] for match in found if match), "")
    return float(parse_stamps([f"2000-01-01 00:00{zone}"], [], True).offset[0])


def _times(
    rows: Rows, columns: TimeColumns, time_format: str | None
) -> tuple[TextColumn, list[str]]:
    """Each row's stamp as one text, and for each such text the end of its interval, if stated."""
    times = rows.texts[columns.stamp[0]]
    for clocks in (rows.texts[at] for at in columns.stamp[1:]):
        days = list(map(without_midnight, times.distinct))
        hours = clocks.distinct if time_format else as_times_of_day(clocks.distinct)
        codes, pairs = pair_codes(times.codes, clocks.codes)
        times = TextColumn([f"{days[day]} {hours[clock]}" for day, clock in pairs], codes)
    if columns.until is None:
        return times, []
    codes, pairs = pair_codes(times.codes, rows.texts[columns.until].codes)
    ends = [rows.texts[columns.until].distinct[end] for _, end in pairs]
    return TextColumn([times.distinct[start] for start, _ in pairs], codes), ends
