"""Time stamps from text. Unlike pandas, this never picks between day and month by itself."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.units import DAY

_EXCEL_EPOCH_DAYS = 25_569
# Hours ahead of UTC. A name that several zones share, such as IST, is refused.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "sast": 2, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9},
    **{"nst": -3.5, "ndt": -2.5, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "brt": -3},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}

_CLOCK = (
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    rf"(?:\s*uhr)?\s*\(?(?P<zone>{'|'.join(_ZONES)})?\)?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
# The end of a period: " to 2024-05-13 11:00" or " - 11:00".
_UNTIL = (
    r"(?:(?:\s+(?:[^\W\d]{1,5}|-)\s+|\s*[–—/~]\s*|-(?=\d+[-/.]))"
    r"(?=\d.*[:.]\d\d)(?P<until>[\w\s:.,/+()-]{4,40}))?"
)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    r"(?P<date>\d{1,4}[-/.]\s?\d{1,2}[-/.]\s?\d{1,4}|\d{8}"
    rf"|\d\d?(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*\d{{2,4}}"
    rf"|{_MONTH}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/., ]+\d{{4}})"
)
_AFTER_A_DATE = _CLOCK.replace("(?::", "(?:[:.h]")  # alone, 10.15 would be a reading
_STAMP = re.compile(rf"'?{_DATE}(?:(?:[t_:]|,?\s+){_AFTER_A_DATE}{_UNTIL})?", re.IGNORECASE)
_CLOCK_ALONE = re.compile(_CLOCK + _UNTIL, re.IGNORECASE)
_YEAR_LAST = re.compile(r"\D*(\d\d?)([-/.])\s?(\d\d?)[-/.]\s?(\d{4}|\d\d)(?!\d)")
_COMPACT = re.compile(r"((?:19|20)\d{6})[T ]?(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})?")
_UNIX = re.compile(r"(\d{10})(?:\d{3}|\.\d+)?")
_EXCEL = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?")

_DURATION = re.compile(r"PT\d{1,9}[HMS]|P1D|\d{1,5} ?min(ute)?s?", re.IGNORECASE)


@dataclass(frozen=True)
class Stamps:
    wall: Ints  # what the clock showed, in seconds since 1970
    offset: Floats  # seconds ahead of UTC; NaN where the stamp does not say
    length: Ints  # of the interval, in seconds; 0 where the file does not say
    valid: Bools


def is_stamp(text: str, *, numeric: bool = False) -> bool:
    """With `numeric`, also in the forms that could as well be a reading or an id."""
    if numeric:
        return bool(_STAMP.fullmatch(_spelled_out(text)))
    return not text.isdigit() and bool(_STAMP.fullmatch(text))


def is_clock(text: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(text))


def is_duration(text: str) -> bool:
    return bool(_DURATION.fullmatch(text))


def has_time_of_day(text: str) -> bool:
    """Other than midnight, which a workbook adds to every date."""
    match = _STAMP.fullmatch(text)
    return bool(match and int((match["hour"] or "0") + (match["minute"] or "")))


def in_format(text: str, time_format: str) -> str:
    """The stamp in ISO 8601, or nothing if it is not in that format."""
    try:
        return datetime.datetime.strptime(text, time_format).isoformat()
    except (ValueError, re.error):
        return ""


def seconds_of_day(text: str) -> int | None:
    """Of a time of day, or of the start of a period such as 10:00-10:15."""
    with suppress(ValueError):
        return _time_of_day(match) if (match := _CLOCK_ALONE.fullmatch(text)) else None
    return None


def as_times_of_day(texts: list[str]) -> list[str]:
    """Hours or shorter periods may be numbered, from 0 or from 1. Other texts stay as they are."""
    if not all(re.fullmatch(r"[0-9]{1,3}", text) for text in texts):
        return texts
    numbers = list(map(int, texts))
    minutes = 60 if max(numbers) <= 25 else 30 if max(numbers) <= 50 else 15
    starts = (minutes * (number - (0 not in numbers)) for number in numbers)
    return [f"{start // 60}:{start % 60:02}" for start in starts]


def without_midnight(text: str) -> str:
    """A workbook's date cell carries a time of 00:00:00."""
    return re.sub(r"[T ]0?0:00(:00)?$", "", text)


def parse_stamps(texts: Sequence[str], ends: Sequence[str], dayfirst: bool) -> Stamps:
    """`ends` has each interval's end or duration, from a column of its own, or is empty."""
    wall, length = np.zeros((2, len(texts)), np.int64)
    offset, valid = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    for at, text in enumerate(texts):
        if match := _match(text):
            with suppress(ValueError, OverflowError):
                wall[at] = _midnight(match["date"], dayfirst) + _time_of_day(match)
                offset[at], valid[at] = _offset(match), True
                if end := ends[at] if ends else match["until"]:
                    length[at] = _seconds_until(end, wall[at], offset[at], dayfirst)
    # In 10:00-10:15, what looks like an offset from UTC is the end of a period.
    if (offset[valid] <= 0).all() and len(np.unique(offset[valid])) > 2:
        periods = (-offset[valid] - wall[valid]) % DAY
        if np.mean((periods == np.median(periods)) | (periods <= 3600)) > 0.8:
            offset[:], length[valid] = np.nan, periods
    # A second time is the interval's end if other intervals start there.
    is_met = np.isin(wall + length, wall)
    if not any(map(is_duration, ends[:1])) and 2 * is_met[length > 0].sum() < (length > 0).sum():
        length[:] = 0
    return Stamps(wall, offset, np.maximum(length, 0), valid)


def day_comes_first(texts: Sequence[str]) -> tuple[bool, int | None]:
    """And, if the dates leave that open, the first that could be read either way."""
    found = [(at, match) for at, text in enumerate(texts) if (match := _YEAR_LAST.match(text))]
    day_first = len({match[0] for _, match in found if int(match[1]) > 12})
    month_first = len({match[0] for _, match in found if int(match[3]) > 12})
    if day_first or month_first:
        return day_first >= month_first, None
    # Dots always mean dd.mm.yyyy, and 03/03 is the same day either way.
    return True, next((at for at, m in found if m[2] != "." and int(m[1]) != int(m[3])), None)


def show(wall: int) -> str:
    return str(np.datetime64(int(wall), "s")).replace("T", " ").removesuffix(":00")


def _match(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(text) or _STAMP.fullmatch(_spelled_out(text))


def _spelled_out(text: str) -> str:
    if compact := _COMPACT.fullmatch(text):
        date, hour, minute, second, zone = compact.groups()
        return f"{date} {hour}:{minute}:{second or '00'}{zone or ''}"
    if unix := _UNIX.fullmatch(text):
        return show(int(unix[1])) + "Z"
    if _EXCEL.fullmatch(text):
        return show(round((float(text.replace(",", ".")) - _EXCEL_EPOCH_DAYS) * DAY))
    return text


@lru_cache(maxsize=2**14)
def _midnight(date: str, dayfirst: bool) -> int:
    if found := _YEAR_LAST.fullmatch(date):
        day, month = (found[1], found[3]) if dayfirst else (found[3], found[1])
        date = f"{('20' + found[4])[-4:]}-{month}-{day}"
    midnight = pd.Timestamp(re.sub(r"[-/., ]+", " ", date))
    if not 1900 <= midnight.year <= 2200:
        raise ValueError(date)
    return int(midnight.timestamp())


def _seconds_until(end: str, wall: int, offset: float, dayfirst: bool) -> float:
    if is_duration(end):
        return float(pd.Timedelta(end.upper() if end[0] in "pP" else end.lower()).total_seconds())
    if match := _match(end):
        moved = np.nan_to_num(_offset(match) - offset)
        return float(_midnight(match["date"], dayfirst) + _time_of_day(match) - wall - moved)
    return 0 if (time := seconds_of_day(end)) is None else (time - wall) % DAY


def _time_of_day(match: re.Match[str]) -> int:
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = round(float((match["second"] or "0").replace(",", ".")))
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 60 or seconds > DAY:  # 24:00 ends the day in many exports
        raise ValueError(match[0])
    return seconds


def _offset(match: re.Match[str]) -> float:
    if match["sign"]:
        seconds = int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60
        return -seconds if match["sign"] == "-" else seconds
    return 3600 * _ZONES[match["zone"].lower()] if match["zone"] else np.nan
