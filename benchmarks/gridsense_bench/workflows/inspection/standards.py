"""Judges each meter's voltages by a standard of supply quality, or by plain limits."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Bools, Floats, Ids, Ints
from gridsense_env.core.errors import listing
from gridsense_env.core.units import DAY
from gridsense_env.recordings.read import VoltageRecording
from gridsense_env.recordings.times.clock import duration
from gridsense_env.voltages.stuck import stuck_readings

WEEK = 7 * DAY
LEAST_COVERAGE = 0.9  # of a period's values, for it to pass
COARSEST = 1.5  # times the standard's interval, so that quarter hours stand in for ten minutes
_ROUNDING = 1e-9  # pu: a reading right on a limit is within it
_LOW_VOLTAGE = 1000.0


@dataclass(frozen=True)
class Standard:
    """In each period, all but the `allowed` share of values lie in `band`, and all in `extremes`.

    Limits are in pu. A value is a mean over `mean_seconds`, or with 0 a single reading.
    """

    name: str
    rule: str
    band: tuple[float, float]
    extremes: tuple[float, float]
    allowed: float = 0.0
    weekly: bool = False  # or else the period is the whole recording
    mean_seconds: float = 0.0
    services: tuple[float, ...] = ()  # the nominal voltages that it is written for, usual one first

    @staticmethod
    def of_limits(limits: tuple[float, float]) -> "Standard":
        name = f"{limits[0]:g} to {limits[1]:g} pu"
        return Standard(name, f"every reading within {name}", limits, limits)


def _ansi(letter: str, low: float, high: float) -> Standard:
    rule = f"every ten-minute mean within {low:g} to {high:g} V, on a base of 120 V"
    band, services = (low / 120, high / 120), (120.0, 208.0, 240.0, 277.0, 480.0, 600.0)
    return Standard(
        f"ANSI C84.1 range {letter}", rule, band, band, mean_seconds=600, services=services
    )


STANDARDS = {
    "en50160": Standard(
        "EN 50160",
        "in each week, 95% of the ten-minute means within ±10% of the nominal voltage, and all "
        "from 15% below it to 10% above",
        band=(0.9, 1.1),
        extremes=(0.85, 1.1),
        allowed=0.05,
        weekly=True,
        mean_seconds=600,
        services=(230.0, 400.0),
    ),
    "ansi-a": _ansi("A", 114, 126),
    "ansi-b": _ansi("B", 110, 127),
}


@dataclass(frozen=True)
class MeterVerdict:
    """`lowest` and `highest` are in `unit`, which is V wherever the nominal voltage is known."""

    meter: Any
    verdict: Literal["fails", "passes", "not judged"]
    reason: str
    unit: str
    nominal: float
    lowest: float
    highest: float
    hours_outside: float  # of the band
    coverage: float  # the share of its values that are there


@dataclass(frozen=True)
class Judgement:
    standard: Standard
    span: str  # what was judged, in words
    meters: list[MeterVerdict]  # the failing first, and then by their time outside the band
    notes: list[str]

    def those(self, verdict: str) -> list[MeterVerdict]:
        return [one for one in self.meters if one.verdict == verdict]


def judge_recording(standard: Standard, recording: VoltageRecording, kept: Ints) -> Judgement:
    """The meters at the positions `kept`, over all of the recording."""
    seconds, start = recording.round_seconds, recording.start_time
    voltages, nominal = recording.voltages[:, kept], recording.nominal_volts[kept]
    notes = []
    if standard.services:
        nominal, stated = _declared(standard, nominal), nominal
        voltages *= np.nan_to_num(stated / nominal, nan=1.0)
        notes = _caveats(standard, stated, nominal, seconds, len(voltages))
    ends = (recording.calendar.date(start + at * seconds) for at in (0, len(voltages) - 1))
    span = " to ".join(f"{end:%Y-%m-%d %H:%M}" for end in ends)
    stuck = stuck_readings(voltages, seconds)
    ids = recording.meter_ids[kept]
    meters = judge_meters(standard, ids, voltages, seconds, start, nominal, stuck)
    return Judgement(standard, f"{span}, a reading every {duration(seconds)}", meters, notes)


def _declared(standard: Standard, stated: Floats) -> Floats:
    """A 0.4 kV feeder puts 1 pu at 230.9 V, but the limits are set around 230 V."""
    services = np.array(standard.services)
    nearest = services[np.abs(stated[:, None] - services).argmin(axis=1)]  # the first for NaN
    return np.where(np.abs(stated / nearest - 1) > 0.01, stated, nearest)


def _caveats(
    standard: Standard, stated: Floats, nominal: Floats, seconds: float, rounds: int
) -> list[str]:
    notes = []
    if seconds > COARSEST * standard.mean_seconds:
        notes.append(
            f"Readings {duration(seconds)} apart are too coarse to show ten-minute means, so a "
            "meter can fail but not pass. Export a reading every 15 minutes or more often."
        )
    elif seconds > standard.mean_seconds:
        notes.append(
            f"Readings {duration(seconds)} apart are coarser than the standard's ten-minute "
            "means, and stand in for them. They can hide a short excursion."
        )
    if standard.weekly and (rest := rounds * seconds % WEEK):
        notes.append(
            f"The last {duration(rest)} are short of a week. They fail a meter only if the rest of "
            "that week could not have saved it."
        )
    if np.isnan(stated).any():
        notes.append(
            f"The readings are in pu, and are shown with 1 pu as {standard.services[0]:g} V. "
            "Set --nominal-voltage for another base."
        )
    if len(others := np.setdiff1d(nominal, standard.services)):
        fix = "It has other limits for medium voltage, which are not applied."
        if others.max() <= _LOW_VOLTAGE:
            fix = "If that is not the declared voltage, set --nominal-voltage."
        notes.append(
            f"The limits were set around {listing(f'{volts:.5g} V' for volts in others)}, while "
            f"{standard.name} states them for {standard.services[0]:g} V. {fix}"
        )
    return notes


def judge_meters(
    standard: Standard,
    ids: Ids,
    voltages: Floats,
    seconds: float,
    start: float = 0.0,
    nominal: Floats | None = None,
    stuck: Bools | None = None,
) -> list[MeterVerdict]:
    """`voltages` is (rounds, meters) in pu. A `stuck` reading can fail a meter, but not pass it."""
    step = max(seconds, standard.mean_seconds)
    slots = (start + seconds * np.arange(len(voltages))) // step
    values = voltages
    if step > seconds:  # the mean of the readings that are there, in each of the clock's slots
        values = pd.DataFrame(voltages).groupby(slots).mean().to_numpy()
    present = trusted = ~np.isnan(values)
    if stuck is not None:
        trusted = present & ~pd.DataFrame(stuck).groupby(slots).any().to_numpy()
    outside = (values < standard.band[0] - _ROUNDING) | (values > standard.band[1] + _ROUNDING)

    length = round(WEEK / step) if standard.weekly else len(values)
    counts, excursions, sound = (
        np.add.reduceat(flags, np.arange(0, len(values), length), dtype=np.int64)
        for flags in (present, outside, trusted)
    )  # each is (periods, meters)
    # In a period with too few values, those that are missing get the benefit of the doubt.
    shares = excursions / np.where(counts >= LEAST_COVERAGE * length, counts, length)
    whole = max(int(len(values) / length + 1 - LEAST_COVERAGE), 1)
    patchy = (sound[:whole] < LEAST_COVERAGE * length).sum(axis=0)
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    coverage = trusted.mean(axis=0)
    bases = np.full(len(ids), np.nan) if nominal is None else nominal

    def verdict(at: int) -> MeterVerdict:
        unit, base = ("pu", 1.0) if np.isnan(bases[at]) else ("V", float(bases[at]))
        low, high = (f"{limit * base:.5g} {unit}" for limit in standard.extremes)
        band = f"{standard.band[0] * base:.5g} to {standard.band[1] * base:.5g} {unit}"
        share, week = shares[:, at].max(), shares[:, at].argmax() + 1
        failures = {
            f"below {low}": lowest[at] < standard.extremes[0] - _ROUNDING,
            f"above {high}": highest[at] > standard.extremes[1] + _ROUNDING,
            f"outside {band} for {share:.1%} of week {week}": 0 < standard.allowed < share,
        }
        where = f" in {patchy[at]} of {whole} weeks" * (whole > 1)
        gaps = "missing" if (present[:, at] == trusted[:, at]).all() else "missing or stuck"
        doubts = {
            "too coarse": 0 < COARSEST * standard.mean_seconds < seconds,
            "under a week of readings": len(values) < LEAST_COVERAGE * length,
            f"too patchy: over {1 - LEAST_COVERAGE:.0%} of its readings are {gaps}{where}": (
                len(values) >= LEAST_COVERAGE * length and patchy[at]
            ),
        }
        failed, doubted = ([text for text in kind if kind[text]] for kind in (failures, doubts))
        return MeterVerdict(
            meter=ids.item(at),
            verdict="fails" if failed else "not judged" if doubted else "passes",
            reason=", and ".join(failed or doubted),
            unit=unit,
            nominal=base,
            lowest=float(lowest[at] * base),
            highest=float(highest[at] * base),
            hours_outside=float(excursions[:, at].sum() * step / 3600),
            coverage=float(coverage[at]),
        )

    verdicts = map(verdict, range(len(ids)))
    return sorted(verdicts, key=lambda one: (one.verdict != "fails", -one.hours_outside))
