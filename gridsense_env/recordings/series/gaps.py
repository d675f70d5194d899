"""Blanks in loads: some mean zero, short ones are filled, and the rest are refused."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from gridsense_env.core.arrays import Bools, Ints
from gridsense_env.core.errors import listing
from gridsense_env.recordings.meaning.channels import Channel
from gridsense_env.recordings.options import Options
from gridsense_env.recordings.series.assemble import Traces
from gridsense_env.recordings.times.clock import Clock, duration
from gridsense_env.tables.faults import Faults

MOST_FILLED = 0.5  # of a series' values
EVEN_GAPS = 8  # so many equal gaps in a row are a longer interval
_IF_ZERO = 'If a blank means that nothing flowed, set blanks to "zero".'


def fill_gaps(
    series: Traces,
    buses: Mapping[str, object] | None,
    options: Options,
    faults: Faults,
    notices: list[str],
) -> None:
    """In place. Meters on no buses may keep long gaps, since their days are used one by one."""
    values, clock, channels = series.values, series.clock, series.channels
    missing = np.ascontiguousarray(np.isnan(values).T)  # a row a channel, which is faster to scan
    lost = _lost_rounds(series, missing)
    if options.blanks == "zero":
        blanks = np.count_nonzero(missing)
        for at, channel in enumerate(channels):
            zero = missing[at] & ~lost[channel.meter]
            values[zero, at], missing[at, zero] = 0, False
        notices.append(f"Blanks were read as 0: {blanks - missing.sum()} of {values.size} values.")
    _zero_where_another_counts(series, missing, buses or {}, notices)
    _zero_before_the_start(series, missing, buses or {}, options, notices)
    counts = np.array([np.count_nonzero(row) for row in missing])
    heard = {
        c.meter
        for c, count in zip(channels, counts, strict=True)
        if count < clock.rounds and not c.is_reactive
    }
    if buses is not None and (silent := [c.meter for c in channels if c.meter not in heard]):
        faults.add(
            f"These meters have no load at any time: {listing(dict.fromkeys(silent))}. "
            "Fill in their values, or list them under the option ignore."
        )
    filled = defaultdict[str, int](int)
    for at in np.flatnonzero((counts > 0) & (counts < clock.rounds)):
        known, gaps = np.flatnonzero(~missing[at]), np.flatnonzero(missing[at])
        lengths = np.diff(known, prepend=-1, append=clock.rounds) - 1
        is_long = lengths * clock.round_seconds > options.max_gap_hours * 3600
        after = np.searchsorted(known, gaps)
        if buses is None:
            gaps, after = gaps[~is_long[after]], after[~is_long[after]]
        if _can_be_filled(channels[at], known, lengths, len(gaps), clock, faults) and len(gaps):
            if buses is not None and is_long.any():
                first = int(np.argmax(is_long))
                start = known[first - 1] + 1 if first else 0
                faults.add_each(
                    "gap",
                    [channels[at].meter] * (channels[at].meter not in filled),
                    partial(_long_gap, start, lengths[is_long], lost, clock, options),
                )
            edges = np.unique(known.take([after - 1, after], mode="clip"))
            values[gaps, at] = np.interp(gaps, edges, values[edges, at])
            filled[channels[at].meter] += len(gaps)
    if filled:
        notices.append(
            f"Short gaps were filled by interpolation: {sum(filled.values())} of "
            f"{values.size} values, at meters {listing(filled)}."
        )


def _lost_rounds(series: Traces, missing: Bools) -> dict[str, Bools]:
    """Where a meter has no value at all, though one of its series is never blank as others are."""
    meters = defaultdict(list)
    for at, channel in enumerate(series.channels):
        meters[channel.meter].append(at)
    lost = {}
    for meter, own in meters.items():
        silent = missing[own].all(axis=0)
        has_blanks = (missing[own] & ~silent).any(axis=1)
        lost[meter] = silent & (has_blanks.any() and not has_blanks.all())
    return lost


def _zero_before_the_start(
    series: Traces,
    missing: Bools,
    buses: Mapping[str, object],
    options: Options,
    notices: list[str],
) -> None:
    """Generation or a tariff that was added later than the load beside it has no gap before."""
    sites = [buses.get(channel.meter, channel.meter) for channel in series.channels]
    starts = missing.argmin(axis=1)
    is_late = starts * series.clock.round_seconds > options.max_gap_hours * 3600
    running = {
        site
        for site, c, late in zip(sites, series.channels, is_late, strict=True)
        if not (late or c.is_generation)
    }
    for at, channel in enumerate(series.channels):
        if is_late[at] and (channel.is_generation or channel.label.tariff) and sites[at] in running:
            series.values[: starts[at], at], missing[at, : starts[at]] = 0, False
            start = series.clock.show(int(starts[at]))
            notices.append(
                f"{channel.title!r} of {channel.meter} starts at {start}, and is 0 before."
            )


def _zero_where_another_counts(
    series: Traces, missing: Bools, buses: Mapping[str, object], notices: list[str]
) -> None:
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
        notices.append(
            f"A blank in {listing(turns)} was read as 0 where its counterpart has a value."
        )


def _can_be_filled(
    channel: Channel, known: Ints, lengths: Ints, blanks: int, clock: Clock, faults: Faults
) -> bool:
    # Hourly kWh among quarter-hourly kWh would be read as four times the power.
    alone = np.count_nonzero((lengths[:-1] > 0) & (lengths[1:] > 0))
    is_even = (lengths[1:] == lengths[:-1]) & (lengths[1:] > 0)
    is_coarse = alone > max(4, len(known) / 10) or bytes([True] * EVEN_GAPS) in is_even.tobytes()
    if channel.unit and channel.unit.is_energy and is_coarse:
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
    faults.add_each("sparse", [fault], str)
    return False


def _long_gap(
    start: int, lengths: Ints, lost: dict[str, Bools], clock: Clock, options: Options, meter: str
) -> str:
    first, longest = (
        duration(rounds * clock.round_seconds) for rounds in (lengths[0], max(lengths))
    )
    more = f", and {len(lengths) - 1} more of up to {longest}" if len(lengths) > 1 else ""
    zero = "" if lost[meter][start] else f" {_IF_ZERO}"
    return (
        f"Meter {meter} has a gap of {first} from {clock.show(start)}{more}.{zero} If readings "
        f"were lost, export another period, or raise max_gap_hours from {options.max_gap_hours:g}."
    )
