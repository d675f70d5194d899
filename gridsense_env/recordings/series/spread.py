"""From a row a reading to a row a round: as they are, or resampled."""

import numpy as np

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.errors import TooLargeError
from gridsense_env.recordings.meaning.channels import Channel, any_named
from gridsense_env.recordings.options import Options
from gridsense_env.recordings.times.clock import Clock, clock_from, duration, place_on_clock
from gridsense_env.recordings.times.stamps import show
from gridsense_env.recordings.times.timeline import Timeline
from gridsense_env.tables.rows import MAX_NUMBERS, Codes, blocks


def running_totals(options: Options, channels: list[Channel]) -> set[int]:
    """The positions of the channels that the option `cumulative` stands for."""
    if options.cumulative is True:
        return {at for at, c in enumerate(channels) if c.is_energy}
    return any_named(options.cumulative or (), channels)


def into_rounds(timeline: Timeline, groups: Codes, channels: list[Channel]) -> tuple[Clock, Floats]:
    options = timeline.options
    is_energy = any(c.is_energy for c in channels) and not options.cumulative
    lengths = timeline.stated_lengths() if is_energy and timeline.lengths.any() else []
    if options.interval or len(lengths) > 1:
        return _resample(timeline, groups, channels, options.interval or lengths[0])
    clock, rounds = place_on_clock(timeline, groups, next(iter(lengths), None))
    _require_room(clock, channels, timeline)
    return clock, _spread(timeline, rounds, groups, channels, clock)


def _require_room(clock: Clock, channels: list[Channel], timeline: Timeline) -> None:
    if (size := clock.rounds * len(channels)) > MAX_NUMBERS:
        raise TooLargeError(
            f"{timeline.table.source} spans {size:,} readings, and the limit is {MAX_NUMBERS:,}. "
            "Export a shorter period or fewer meters."
        )


def _spread(
    timeline: Timeline, rounds: Codes, groups: Codes, channels: list[Channel], clock: Clock
) -> Floats:
    """(rounds, channels). A group is one meter's rows of one kind, and has a channel a column."""
    rows, width = timeline.rows, timeline.rows.numbers.shape[1]
    count = len(channels) // width
    if count == 1 and np.array_equal(rounds, np.arange(clock.rounds)):
        return rows.numbers
    # One more round takes the rows whose stamps are at fault.
    values = np.full(((clock.rounds + 1) * count, width), np.nan)
    seen = np.zeros(len(values), bool)

    def targets(block: slice) -> Codes:
        return np.asarray(rounds[block] * count + groups[block], np.int32)

    for block in blocks(len(rounds), width):
        at = targets(block)
        values[at], seen[at] = rows.numbers[block], True
    if repeats := np.count_nonzero(rounds >= 0) - np.count_nonzero(seen[:-count]):
        timeline.faults.note(f"Dropped {repeats} repeated {'row' if repeats == 1 else 'rows'}.")
        for block in blocks(len(rounds), width):  # a blank never replaces a value
            row, column = np.nonzero(~np.isnan(rows.numbers[block]))
            values[targets(block)[row], column] = rows.numbers[block][row, column]
        for block in blocks(len(rounds), width):
            given = rows.numbers[block]
            differs = ((values[targets(block)] != given) & ~np.isnan(given)).any(axis=1)
            if len(clashes := block.start + np.flatnonzero(differs & (rounds[block] >= 0))):
                row, channel = clashes[0], channels[groups[clashes[0]] * width]
                last = np.flatnonzero((rounds == rounds[row]) & (groups == groups[row]))[-1]
                _refuse_clash(timeline, clashes, last, channel)
    return values[:-count].reshape(clock.rounds, count * width)


def _refuse_clash(timeline: Timeline, rows: Ints, twin: int, channel: Channel) -> None:
    """The first of `rows` has the meter and the time of `twin`."""
    is_wide = channel.is_of_wide_table
    meter = "" if is_wide else f"meter {channel.meter} at "
    fix = ", or set meter_column or time_column if a column tells them apart" if is_wide else ""
    timeline.faults.add_rows(
        "repeat",
        timeline.rows.lines[rows],
        f"{timeline.line(rows[0])} and {timeline.line(twin)} give different values for "
        f"{meter}{show(timeline.local[timeline.codes[twin]])}. Keep one of them{fix}.",
    )


def _resample(
    timeline: Timeline, groups: Codes, channels: list[Channel], step: int
) -> tuple[Clock, Floats]:
    """Rounds of `step` seconds. A load lasts as long as the file states, or up to its neighbour."""
    options, numbers, ends = timeline.options, timeline.rows.numbers, timeline.ends
    width = numbers.shape[1]
    order = np.lexsort((timeline.instants[timeline.codes], groups))
    order = order[timeline.used[timeline.codes[order]]]
    cuts = np.searchsorted(groups[order], np.arange(1, len(channels) // width))
    totals = running_totals(options, channels)
    longest = options.max_gap_hours * 3600

    def readings(at: int, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """A channel's readings, each with its start and the seconds for which it stands."""
        channel, column = channels[at], numbers[rows, at % width]
        times = timeline.instants[timeline.codes[rows]]
        known = ~np.isnan(column)
        is_load = channel.unit is not None and channel.unit.quantity != "voltage"
        if not is_load or at in totals:
            known &= (column != 0) | is_load  # 0 V is an outage, and no part of a mean
            moments = times[known] - (ends and not is_load)  # 01:00 ends the round before it
            return moments, np.ones(known.sum(), np.int64), column[known]
        twice = np.flatnonzero((np.diff(times[known]) == 0) & (np.diff(column[known]) != 0))
        if len(twice):
            _refuse_clash(timeline, rows[known][twice], rows[known][twice[0] + 1], channel)
        stamps, row = np.unique(times, return_index=True)
        way = -1 if ends else 1
        stated = timeline.lengths[timeline.codes[rows[row]]]
        spans = _spans(way * stamps[::way], stated[::way], step, longest)[::way]
        times, first = np.unique(times[known], return_index=True)
        spans = spans[np.searchsorted(stamps, times)]
        return times - ends * spans, spans, column[known][first]

    by_group = np.split(order, cuts)
    bounds = [
        (starts[0], starts[-1] + spans[-1])
        for starts, spans, _ in (readings(at, by_group[at // width]) for at in range(len(channels)))
        if len(starts)
    ]
    if not bounds:
        timeline.faults.add("No row has a reading. Check the export.")
    timeline.faults.raise_if_any()
    first, last = min(low for low, _ in bounds), max(high for _, high in bounds)
    origin = int(first - (first + timeline.ahead_at_first) % step)
    timeline.require_cover(step)
    clock = clock_from(timeline, origin, step, int(-((origin - last) // step)))
    _require_room(clock, channels, timeline)
    edges = origin + step * np.arange(clock.rounds + 1)
    values = np.full((clock.rounds, len(channels)), np.nan)
    for at, channel in enumerate(channels):
        starts, spans, column = readings(at, by_group[at // width])
        if len(starts) and at in totals:
            values[:, at] = _totals_at(edges[:-1], starts, column, longest)
        elif len(starts):
            rates = column * step / spans if channel.is_energy else column
            values[:, at] = _means(edges, starts, spans, rates)
    timeline.faults.note(f"The readings were resampled to rounds of {duration(step)}.")
    return clock, values


def _spans(stamps: Ints, stated: Ints, step: int, longest: float) -> Ints:
    """How long each reading stands: until the next, unless rows are missing in between."""
    gaps = np.diff(stamps)
    stated = np.minimum(stated, np.append(gaps, stated[-1]))
    if len(gaps) < 2:
        return np.where(stated > 0, stated, gaps[0] if len(gaps) else step)
    padded = np.pad(gaps, 2, mode="reflect")
    around = np.maximum(padded[1:-3], padded[3:-1])
    is_regular = np.mean(np.abs(np.diff(gaps)) <= 0.2 * gaps[1:]) >= 0.5
    usual = np.median([padded[k : k + len(gaps)] for k in range(5)], axis=0).astype(np.int64)
    is_hole = gaps > (1.5 * usual if is_regular else np.maximum(longest, 1.5 * around))
    spans = np.where(is_hole, usual, gaps)
    return np.where(stated > 0, stated, np.append(spans, spans[-1]))


def _means(edges: Ints, starts: Ints, spans: Ints, rates: Floats) -> Floats:
    """Each round's mean over the time that its readings cover; NaN where they cover none."""
    if (spans == 1).all():  # readings of a moment, which may share their second
        rounds = np.searchsorted(edges, starts, side="right") - 1
        amounts, seconds = (np.bincount(rounds, w, len(edges) - 1) for w in (rates, spans))
    else:
        knots = np.column_stack([starts, starts + spans]).ravel()
        amounts, seconds = (
            np.diff(np.interp(edges, knots, np.r_[0, np.cumsum(each).repeat(2)][:-1]))
            for each in (rates * spans, spans)
        )
    return np.asarray(amounts / np.where(seconds > 0, seconds, np.nan))


def _totals_at(moments: Ints, times: Ints, totals: Floats, longest: float) -> Floats:
    """A running total at each moment; NaN across a fall or a long gap."""
    found = np.interp(moments, times, totals, np.nan, np.nan)
    if len(times) > 1:
        gaps = np.diff(times)
        is_broken = (np.diff(totals) < 0) | (gaps > max(longest, 1.5 * np.median(gaps)))
        between = np.clip(np.searchsorted(times, moments) - 1, 0, len(gaps) - 1)
        found[is_broken[between] & ~np.isin(moments, times)] = np.nan
    return np.asarray(found)
