"""Blanks in loads: some mean zero, short ones are filled, and the rest are refused."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import compress

import numpy as np

from gridsense_env.core.arrays import Bools, Ints
from gridsense_env.core.errors import listing
from gridsense_env.recordings.meaning.channels import Channel, grouped
from gridsense_env.recordings.series.assemble import Traces
from gridsense_env.recordings.times.clock import duration

MOST_FILLED = 0.5  # of a series' values
EVEN_GAPS = 8  # so many equal gaps in a row are a longer interval
_IF_ZERO = 'If a blank means that nothing flowed, set blanks to "zero".'


def fill_gaps(series: Traces, buses: Mapping[str, object] | None) -> None:
    """In place. Meters on no buses may keep long gaps, since their days are used one by one."""
    values, clock, channels = series.values, series.clock, series.channels
    missing = np.ascontiguousarray(np.isnan(values).T)  # a row a channel, which is faster to scan
    lost = _lost_rounds(series, missing)
    if series.options.blanks == "zero":
        zero = missing & ~np.array([lost[channel.meter] for channel in channels])
        values[zero.T], missing[zero] = 0, False
        series.faults.note(f"Blanks were read as 0: {zero.sum()} of {values.size} values.")
    _zero_where_another_counts(series, missing, buses or {})
    _zero_before_the_start(series, missing, buses or {})
    counts = np.array([np.count_nonzero(row) for row in missing])
    heard = {c.meter for c in compress(channels, counts < clock.rounds) if not c.is_reactive}
    if buses is not None and (silent := [c.meter for c in channels if c.meter not in heard]):
        series.faults.add(
            f"These meters have no load at any time: {listing(dict.fromkeys(silent))}. "
            "Fill in their values, or list them under the option ignore."
        )
    filled = defaultdict[str, int](int)
    for at in np.flatnonzero((counts > 0) & (counts < clock.rounds)).tolist():
        known, gaps = np.flatnonzero(~missing[at]), np.flatnonzero(missing[at])
        lengths = np.diff(known, prepend=-1, append=clock.rounds) - 1
        is_long = series.is_long_gap(lengths)
        after = np.searchsorted(known, gaps)
        if buses is None:
            gaps, after = gaps[~is_long[after]], after[~is_long[after]]
        if _can_be_filled(series, channels[at], known, lengths, len(gaps)) and len(gaps):
            if buses is not None and is_long.any() and (meter := channels[at].meter) not in filled:
                start = int(np.r_[-1, known][np.argmax(is_long)]) + 1
                _refuse_long(series, meter, start, lengths[is_long], lost[meter][start])
            edges = np.unique(known.take([after - 1, after], mode="clip"))
            values[gaps, at] = np.interp(gaps, edges, values[edges, at])
            filled[channels[at].meter] += len(gaps)
    if filled:
        series.faults.note(
            f"Short gaps were filled by interpolation: {sum(filled.values())} of "
            f"{values.size} values, at meters {listing(filled)}."
        )


def _lost_rounds(series: Traces, missing: Bools) -> dict[str, Bools]:
    """Where a meter has no value at all, though one of its series is never blank as others are."""
    meters = [channel.meter for channel in series.channels]
    lost: dict[str, Bools] = {}
    for own in grouped(meters.__getitem__, range(len(meters))):
        silent = np.asarray(missing[own].all(axis=0))
        has_blanks = (missing[own] & ~silent).any(axis=1)
        lost[meters[own[0]]] = silent & (has_blanks.any() and not has_blanks.all())
    return lost


def _zero_before_the_start(series: Traces, missing: Bools, buses: Mapping[str, object]) -> None:
    """Generation or a tariff that was added later than the load beside it has no gap before."""
    starts = missing.argmin(axis=1)
    is_late = series.is_long_gap(starts)
    early = compress(series.channels, ~is_late)
    running = {c.meter for c in early if not (c.is_generation or c.is_reactive)}
    sites = {buses.get(meter, meter) for meter in running}
    for at, channel in compress(enumerate(series.channels), is_late):
        is_installed = channel.is_generation and buses.get(channel.meter, channel.meter) in sites
        if is_installed or (channel.label.tariff and channel.meter in running):
            series.values[: starts[at], at], missing[at, : starts[at]] = 0, False
            start = series.clock.show(int(starts[at]))
            series.faults.note(
                f"{channel.title!r} of {channel.meter} starts at {start}, and is 0 before."
            )


def _zero_where_another_counts(series: Traces, missing: Bools, buses: Mapping[str, object]) -> None:
    """Series that take turns, such as two tariffs, or a meter and the one that replaced it."""
    turns: dict[str, None] = {}
    for by_bus, by_role in ((False, True), (False, False), (True, True), (True, False)):
        groups = defaultdict(list)
        for at in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
            c = series.channels[at]
            site = buses.get(c.meter, c.meter) if by_bus else c.meter
            groups[site, c.is_reactive, by_role and c.role].append(at)
        for group in (group for group in groups.values() if len(group) > 1):
            present = len(group) - missing[group].sum(axis=0)
            if np.count_nonzero(present > 1) <= 0.2 * missing[group].sum(axis=1).min():
                for at in group:
                    zero = missing[at] & (present > 0)
                    series.values[zero, at], missing[at, zero] = 0, False
                    turns[repr(series.channels[at].title)] = None
    if turns:
        series.faults.note(
            f"A blank in {listing(turns)} was read as 0 where its counterpart has a value."
        )


def _can_be_filled(
    series: Traces, channel: Channel, known: Ints, lengths: Ints, blanks: int
) -> bool:
    clock = series.clock
    # Hourly kWh among quarter-hourly kWh would be read as four times the power.
    alone = np.count_nonzero((lengths[:-1] > 0) & (lengths[1:] > 0))
    is_even = (lengths[1:] == lengths[:-1]) & (lengths[1:] > 0)
    is_coarse = alone > max(4, len(known) / 10) or bytes([True] * EVEN_GAPS) in is_even.tobytes()
    if channel.is_energy and is_coarse:
        fault = (
            f"Meter {channel.meter} often reports less often than every "
            f"{duration(clock.round_seconds)}, so its energy cannot be turned into power. If each "
            f"value covers the time up to the next, set interval (--interval). {_IF_ZERO}"
        )
    elif blanks >= MOST_FILLED * clock.rounds and not (is_coarse and np.ptp(lengths[1:-1]) == 0):
        fault = (
            f"Meter {channel.meter} lacks {blanks} of {clock.rounds} values of {channel.title!r}, "
            f"too many to fill in. {_IF_ZERO} If not, ignore the meter or export another period."
        )
    else:
        return True
    series.faults.add(fault, "sparse")
    return False


def _refuse_long(series: Traces, meter: str, start: int, gaps: Ints, is_lost: bool) -> None:
    first, longest = (duration(gap * series.clock.round_seconds) for gap in (gaps[0], max(gaps)))
    more = f", and {len(gaps) - 1} more of up to {longest}" if len(gaps) > 1 else ""
    zero = "" if is_lost else f" {_IF_ZERO}"
    fault = (
        f"Meter {meter} has a gap of {first} from {series.clock.show(start)}{more}.{zero} If "
        "readings were lost, export another period, or raise max_gap_hours from "
        f"{series.options.max_gap_hours:g}."
    )
    series.faults.add(fault, "gap")
