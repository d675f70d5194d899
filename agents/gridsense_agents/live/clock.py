"""Between dates and the agents' time, which is seconds since the first day's local midnight."""

import datetime
from dataclasses import dataclass
from typing import TypeGuard

from gridsense_env.core.checks import number
from gridsense_env.core.errors import notify
from gridsense_env.core.units import DAY

Time = datetime.datetime | float


@dataclass
class RoundClock:
    """Without a `timezone`, local time is this computer's."""

    timezone: datetime.tzinfo | None
    first_day: int | None = None  # as a date's ordinal
    offset: float | None = None  # POSIX time less the agents', at the last poll that had a zone
    is_zoned: bool = False  # whether the last date came with a zone

    def of_poll(self, time: Time, now: float) -> float:
        seconds, instant = self._seconds(time, now), _instant(time)
        self.offset = None if instant is None else instant - seconds
        return seconds

    def of_readings(self, time: Time, now: float) -> float:
        """Counted from the last poll if possible, since the clocks may change in between."""
        if self.offset is None or (instant := _instant(time)) is None:
            return self._seconds(time, now)
        return instant - self.offset

    def shown(self, seconds: float) -> Time:
        """In the form in which times were given."""
        if self.first_day is None:
            return seconds
        local = datetime.datetime.fromordinal(self.first_day) + datetime.timedelta(seconds=seconds)
        if not self.is_zoned:
            return local
        return local.replace(tzinfo=self.timezone) if self.timezone else local.astimezone()

    def _seconds(self, time: Time, now: float) -> float:
        """The first date that it is given falls on the day of `now`."""
        if not is_date(time):
            return number("time (if not a datetime)", time, 0)
        self.is_zoned = time.utcoffset() is not None
        if self.is_zoned:
            time = self._local(time)
        if self.first_day is None:
            self.first_day = time.toordinal() - int(now // DAY)
        days = time.toordinal() - self.first_day
        return days * DAY + time.hour * 3600 + time.minute * 60 + time.second

    def _local(self, time: datetime.datetime) -> datetime.datetime:
        local = datetime.datetime.fromtimestamp(time.timestamp(), datetime.UTC)
        local = local.astimezone(self.timezone)
        if self.timezone is None and local.utcoffset() != time.utcoffset():
            notify([
                f"Times are converted to this computer's zone, {local.tzname()}. If the feeder is "
                'in another, pass it to Problem.from_feeder, as in timezone="Europe/Berlin".'
            ])  # fmt: skip
        return local


def is_date(time: Time) -> TypeGuard[datetime.datetime]:
    return isinstance(time, datetime.datetime) and time == time  # pandas' NaT is not


def _instant(time: Time) -> int | None:
    return int(time.timestamp()) if is_date(time) and time.utcoffset() is not None else None
