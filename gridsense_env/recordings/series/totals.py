"""Running totals of energy: found, and turned into the energy of each round."""

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import listing
from gridsense_env.recordings.series.assemble import Traces
from gridsense_env.recordings.series.spread import running_totals

BEYOND_A_HOME_MW = 0.05
LONG_RISE = 96  # readings; no real load goes so long and never falls
LEAP = 20  # times the usual large step: a new meter's total, and not what was used
_NO_TOTAL = (
    "often falls, or is no energy, so it is no running total. "
    "Set cumulative to a list of the columns that are, or to False."
)


def take_differences(series: Traces) -> None:
    """In place. Round t gets the energy from its own stamp to the next."""
    if series.options.cumulative is None:
        _look_for_totals(series)
    totals, swapped = running_totals(series.options, series.channels), dict[str, None]()
    for at in sorted(totals):
        channel, column = series.channels[at], series.values[:, at]
        known = np.flatnonzero(~np.isnan(column))
        if len(known) < 2 or channel.unit is None:
            column[:] = np.nan
            continue
        spans = np.diff(known)
        steps = np.diff(column[known]) / spans
        large = LEAP * np.quantile(steps[steps > 0] if steps.max() > 0 else 0, 0.98, method="lower")
        is_swap = (steps < 0) | (steps > max(large, _beyond_a_home(series, at)))
        if not channel.is_energy or is_swap.all() or is_swap.sum() > max(1, len(steps) / 5):
            series.faults.add(f"{channel.title!r} {_NO_TOTAL}", "shared")
            continue
        if is_swap.any():
            steps[is_swap] = np.interp(known[:-1][is_swap], known[:-1][~is_swap], steps[~is_swap])
            swapped[channel.meter] = None
        steps[series.is_long_gap(spans - 1)] = np.nan
        column[known[0] : known[-1]], column[known[-1]] = steps.repeat(spans), steps[-1]
    if totals:
        series.faults.note("Differences were taken, and the last round repeats the one before.")
    if swapped:
        series.faults.note(f"Totals that fall or leap were bridged, at meters {listing(swapped)}.")


def _look_for_totals(series: Traces) -> None:
    rising, is_sure = dict[str, None](), False
    for at, (channel, column) in enumerate(zip(series.channels, series.values.T, strict=True)):
        if not channel.is_energy or _often_falls(column[:500]):
            continue
        known = column[~np.isnan(column)]
        steps = np.diff(known)
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
        if rises >= 5 * falls and len(steps) and not _often_falls(known):
            step = np.quantile(steps, 0.9, method="lower")
            is_large = known.max() > max(100 * step, _beyond_a_home(series, at))
            is_steady = not falls and (step == 0 or len(steps) >= LONG_RISE)
            if is_large or rises >= 3:
                rising[channel.meter] = None
                is_sure |= bool(rises and (is_large or is_steady))
    if rising:
        (series.faults.add if is_sure else series.faults.note)(
            f"The energy keeps rising or stands still at {listing(rising)}, like a running total. "
            "Set cumulative to True (--cumulative) to take differences, or to False if each value "
            "is the energy of one interval."
        )


def _beyond_a_home(series: Traces, at: int) -> float:
    """In the channel's own unit of energy, for one round."""
    unit = series.channels[at].unit
    return BEYOND_A_HOME_MW * series.clock.round_seconds / 3600 / (unit.scale if unit else 1)


def _often_falls(column: Floats) -> bool:
    steps = np.diff(column[~np.isnan(column)])
    return bool(np.count_nonzero(steps < 0) > 1 + len(steps) / 20)
