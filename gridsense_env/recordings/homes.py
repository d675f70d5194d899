"""A recording of loads as whole days of homes that stand on no feeder."""

from dataclasses import dataclass

import numpy as np

from gridsense_env.core.arrays import Bools, Floats
from gridsense_env.core.errors import listing
from gridsense_env.core.units import DAY
from gridsense_env.recordings.formats.catalogue import open_recording
from gridsense_env.recordings.names import natural_order
from gridsense_env.recordings.series.assemble import read_series
from gridsense_env.recordings.series.loads import injection_weights, repair_loads
from gridsense_env.recordings.times.clock import Clock, duration
from gridsense_env.tables.faults import Faults

HOUSE_CONNECTION_KW = 35.0  # three phases of 50 A at 230 V
OUT_OF_SCALE = (3, 20)  # times the median peak: never below the first, always above the second


@dataclass(frozen=True, eq=False)
class HomeRecording:
    source: str
    kw: Floats  # net load, as (days, homes, rounds); NaN in a long gap. Homes are sorted by name
    start_time: float  # of each day's first round, in seconds since midnight
    round_seconds: float
    power_factor: float | None  # if the recording's options state one
    notices: tuple[str, ...]


def read_homes(recording: object) -> HomeRecording:
    export = open_recording(recording, "active", None)
    series, faults = read_series(export), export.faults
    repair_loads(series, None)
    faults.raise_if_any()

    names = sorted({channel.meter for channel in series.channels}, key=natural_order)
    position = {name: at for at, name in enumerate(names)}
    to_p, _ = injection_weights(series, 1.0)
    kw = np.zeros((len(names), series.clock.rounds))
    for channel, column, weight in zip(series.channels, series.values.T, to_p, strict=True):
        if weight:
            kw[position[channel.meter]] -= 1000 * weight * column
    days, start_time = _whole_days(kw, series.clock, faults)
    kept = _are_homes(days, names, faults)
    return HomeRecording(
        source=export.table.source,
        kw=days[:, kept],
        start_time=start_time,
        round_seconds=float(series.clock.round_seconds),
        power_factor=export.options.power_factor,
        notices=faults.notices,
    )


def _whole_days(kw: Floats, clock: Clock, faults: Faults) -> tuple[Floats, float]:
    step, start = clock.round_seconds, clock.start
    if DAY % step:
        raise faults.error(f"A day is no whole number of rounds of {duration(step)}. Set interval.")
    # Stamps that end their interval begin a day one round after midnight.
    length, skipped = int(DAY // step), 0 if start <= step else int(-((start - DAY) // step))
    days = (clock.rounds - skipped) // length
    if days < 1:
        raise faults.error(
            f"It runs from {clock.show(0)} to {clock.show(clock.rounds - 1)}, which holds no whole "
            "calendar day. Export at least one, from midnight to midnight."
        )
    if spare := clock.rounds - days * length:
        faults.note(f"{spare} rounds lie outside whole calendar days, and were left out.")
    whole = kw[:, skipped : skipped + days * length].reshape(len(kw), days, length)
    return whole.swapaxes(0, 1), (start + skipped * step) % DAY


def _are_homes(kw: Floats, names: list[str], faults: Faults) -> Bools:
    highest, peaks = kw.max(axis=2), np.abs(kw).max(axis=2)  # NaN on a day that is not whole
    recorded = np.isfinite(peaks).sum(axis=0)
    if broken := np.count_nonzero(~np.isfinite(peaks)):
        faults.note(
            f"{broken} of the {peaks.size} days of all homes have a long gap, and are not used."
        )
    idle = (2 * (peaks == 0).sum(axis=0) > recorded) | ~(highest > 0).any(axis=0)
    if idle.all():
        raise faults.error(
            "No meter has a whole day of consumption. Check that consumption is positive. "
            'If a blank means that nothing flowed, set blanks to "zero".'
        )
    peak = np.nan_to_num(peaks).max(axis=0)
    limit = np.clip(HOUSE_CONNECTION_KW, *np.multiply(OUT_OF_SCALE, np.median(peak[~idle])))
    large = ~idle & (peak > limit)
    reasons = {
        "that consume nothing, or are zero on most days": idle,
        f"with a peak above {limit:.3g} kW": large,
    }
    for reason, found in reasons.items():
        if found.any():
            meters = listing(np.array(names)[found])
            faults.note(f"Left out as no home, {found.sum()} of the meters {reason}: {meters}.")
    return np.asarray(~idle & ~large)
