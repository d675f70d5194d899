"""Local time, with its missing spring hour and its double autumn hour, as true time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Bools, Ints
from gridsense_env.tables.rows import Codes

# One zone for each widespread pair of dates and hours at which clocks change.
_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Pacific/Auckland",
    "Asia/Jerusalem",
)
_NO_TIME = np.iinfo(np.int64).min


@dataclass(frozen=True)
class LocalTimes:
    """For each stamp, its first and its last meaning in UTC seconds. Most have only one."""

    first: Ints
    last: Ints
    exists: Bools
    changes: int  # how many clock changes the stamps themselves show


def localise(wall: Ints, rows_of: Ints, timezone: str | None) -> LocalTimes:
    """Without a zone, a clock change is believed only on a date and at an hour that has one."""
    # A stamp that ends its interval belongs to the second before it, so each has two lags.
    zones = [timezone] if timezone else _ZONES
    readings = [_in_zone(wall, rows_of, zone, lag) for zone in zones for lag in (0, 1)]
    if not timezone:
        readings.insert(0, LocalTimes(wall, wall, np.ones(len(wall), bool), 0))
    return max(readings, key=lambda times: (bool(times.exists.all()), times.changes))


def in_second_pass(meters: Codes, wall: Ints) -> Bools:
    """Which rows of a double hour, given in the order of time, are from after the change."""
    rows = pd.DataFrame({"meter": meters, "night": (wall + 43_200) // 86_400, "wall": wall})
    same_stamp = rows.groupby(["meter", "wall"])["wall"]
    turn, copies = same_stamp.cumcount(), same_stamp.transform("size")
    rows["back"] = rows.groupby(["meter", "night"])["wall"].diff() < 0
    went_back = rows.groupby(["meter", "night"])["back"].cummax()
    is_later_copy = (turn > 0) & (went_back | (turn == copies - 1))
    return np.asarray(np.where(copies == 1, went_back, is_later_copy))


def _in_zone(wall: Ints, rows_of: Ints, zone: str, lag: int) -> LocalTimes:
    index = pd.DatetimeIndex((wall - lag).astype("datetime64[s]"))
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT").asi8
        for summer in (True, False)
    )
    exists = one != _NO_TIME
    first = np.where(exists, np.minimum(one, other) + lag, wall)
    last = np.where(exists, np.maximum(one, other) + lag, wall)
    return LocalTimes(first, last, exists, _changes_shown(wall, rows_of, first, last))


def _changes_shown(wall: Ints, rows_of: Ints, first: Ints, last: Ints) -> int:
    clock, at, group = np.unique(wall, return_index=True, return_inverse=True)
    if len(clock) < 2:
        return 0
    apparent, true = np.diff(clock), np.diff(first[at])
    step = np.median(apparent)
    is_nearer = np.abs(true - step) < np.abs(apparent - step)
    springs = (true < apparent) & (true > 0) & (true <= 1.5 * step) & is_nearer
    rows, double = np.bincount(group, rows_of), (first != last)[at]
    usual = np.median(rows[~double]) if not double.all() else 1
    repeated = np.count_nonzero(rows[double] > 1.5 * usual)
    autumn = repeated if 2 * repeated >= np.count_nonzero(double) else 0
    return int(np.count_nonzero(springs) + autumn)
