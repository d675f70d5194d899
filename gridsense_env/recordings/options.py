"""What a user may say about a recording, checked once."""

import math
import zoneinfo
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from numbers import Real
from os import PathLike
from typing import Any

import pandas as pd

from gridsense_env.core.checks import number, whole_number
from gridsense_env.core.errors import ArgumentError, unknown_name
from gridsense_env.core.units import DAY
from gridsense_env.recordings.meter_table import MeterTable
from gridsense_env.recordings.units import UNITS, Unit, unit_named


@dataclass(frozen=True)
class Options:
    path: Any  # a path or a DataFrame
    encoding: str | None = None
    header_row: int | None = None  # its line in the file, from 1
    time_column: tuple[str, ...] = ()
    time_format: str | None = None
    unit: Unit | None = None
    nominal_voltage: Any = None  # volts; or each meter's, in any form that `meter_map` takes
    power_factor: float | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    meter_map: Any = None  # a path, a DataFrame or a dict
    meter_column: str | None = None
    value_column: tuple[str, ...] = ()
    consumption: tuple[str, ...] = ()
    generation: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    cumulative: bool | tuple[str, ...] | None = None
    interval: int | None = None  # seconds
    blanks: str = "gap"
    max_gap_hours: float = 2.0
    other_buses: str = "nominal"


def parse_options(recording: object) -> Options:
    stated = recording if isinstance(recording, Mapping) else {"path": recording}
    given: dict[str, Any] = {key: value for key, value in stated.items() if value is not None}
    known = [field.name for field in fields(Options)]
    for key in given:
        if key not in known:
            raise unknown_name("recording option", key, known)
    if not isinstance(given.get("path"), str | PathLike | pd.DataFrame):
        raise ArgumentError(
            "A recording is a path, a DataFrame, or a dict with one of them under 'path', "
            f"not {type(given.get('path')).__name__}."
        )
    lists = ("time_column", "value_column", "consumption", "generation", "ignore")
    checks: dict[str, Callable[[Any], object]] = {
        "unit": _unit,
        "nominal_voltage": lambda v: v if isinstance(v, MeterTable) else nominal_volts(v),
        "interval": _seconds,
        "power_factor": lambda value: number("power_factor", value, 0, 1, above=True),
        "max_gap_hours": lambda value: number("max_gap_hours", value, 0),
        "timezone": lambda value: zone_name(str(value)),
        "header_row": lambda value: whole_number("header_row", value, 1),
        "time_format": str,
        "cumulative": lambda value: value if isinstance(value, bool) else _names(value),
        **dict.fromkeys(lists, _names),
    }
    given |= {key: check(given[key]) for key, check in checks.items() if key in given}
    if "%" not in (form := given.get("time_format", "%")):
        raise ArgumentError(f"time_format takes strptime's codes, such as %d and %H, not {form!r}.")
    if not isinstance(given.get("dayfirst", True), bool):
        raise ArgumentError(f"dayfirst must be True or False, not {given['dayfirst']!r}.")
    for key, choices in {"other_buses": ("nominal", "zero"), "blanks": ("gap", "zero")}.items():
        if given.get(key, "zero") not in choices:
            raise unknown_name(f"value of {key}", given[key], choices)
    return Options(**given)


def nominal_volts(volts: object) -> float:
    return number("nominal_voltage, in volts,", volts, 50)


def _names(given: Any) -> tuple[str, ...]:
    return tuple(map(str, given if pd.api.types.is_list_like(given) else [given]))


def _seconds(interval: object) -> int:
    seconds = math.nan
    with suppress(ValueError, TypeError, OverflowError):
        is_number = isinstance(interval, Real) or str(interval).isdigit()
        seconds = float(str(interval)) if is_number else pd.Timedelta(interval).total_seconds()
    if not (1 <= seconds <= DAY and seconds.is_integer()):
        raise ArgumentError(
            f'interval must be from a second to a day, as in "15min" or 900, not {interval!r}.'
        )
    return int(seconds)


def _unit(name: object) -> Unit:
    unit = unit_named(str(name))
    if unit is None:
        raise unknown_name("unit", name, [u.symbol for u in UNITS if u.quantity != "reactive"])
    return unit


def zone_name(name: str) -> str:
    zones = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
    if name.lower() not in zones:
        raise ArgumentError(
            f"Unknown timezone {name!r}. Give an IANA name, such as 'Europe/Berlin' or 'UTC'."
        )
    return zones[name.lower()]
