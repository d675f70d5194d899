"""Reads a recording of any layout into one array, and says what was read as what."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.errors import listing
from gridsense_env.recordings.export import Export
from gridsense_env.recordings.formats.header import one_table_only
from gridsense_env.recordings.meaning.channels import Channel, any_named
from gridsense_env.recordings.meaning.kinds import Tags
from gridsense_env.recordings.meaning.layouts import ColumnRoles, find_layout
from gridsense_env.recordings.meaning.roles import check_options, load_roles, voltage_roles
from gridsense_env.recordings.meaning.values import WANTED, find_channels, nothing_holds
from gridsense_env.recordings.names import as_spelled_first, meter_key
from gridsense_env.recordings.options import Options
from gridsense_env.recordings.series.spread import into_rounds
from gridsense_env.recordings.times.clock import Clock
from gridsense_env.recordings.times.timeline import Timeline
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.rows import AnyTable, Rows, TextColumn, pair_codes

_ROLES = {
    "consumption": "consumption",
    "generation": "generation, which is subtracted from the load",
    "reactive": "reactive power",
    "voltage": "voltage",
    "nominal": "nominal voltage",
    "flag": "marks of quality",
}


@dataclass(frozen=True)
class Traces:
    clock: Clock
    channels: list[Channel]
    values: Floats  # (rounds, channels), in each channel's own unit; NaN where there is none
    options: Options
    faults: Faults

    def is_long_gap(self, rounds: Ints) -> Bools:
        return rounds * self.clock.round_seconds > self.options.max_gap_hours * 3600

    def only(self, kept: list[int]) -> "Traces":
        if kept == list(range(len(self.channels))):
            return self
        return replace(
            self, channels=[self.channels[at] for at in kept], values=self.values[:, kept]
        )


def read_series(export: Export) -> Traces:
    """Faults that do not stop the reading are left in `faults` for the caller to add to."""
    table, quantity, faults = export.table, export.quantity, export.faults
    layout = find_layout(export)
    columns = find_channels(export, layout)
    texts = [*layout.times.stamp, layout.times.until, layout.meter, *layout.tags]
    with one_table_only(table, faults):
        rows = table.read(
            faults,
            texts=[at for at in texts if at is not None],
            numbers=[channel.column for channel in columns],
            thousands=quantity != "voltage",  # a voltage that is 1,000 times off is caught later
        )
        timeline = Timeline.read(export, rows, layout.times)
        meters = _meters(table, rows, layout, faults)
    tags = Tags(export, rows, layout.tags)
    tags.blank_invalid(columns)
    kind_codes, kinds = tags.sort(meters.codes, timeline.codes, timeline.is_by_day, quantity)
    if quantity == "active":
        tags.ask_about_flows(columns)
    groups, pairs = meters.codes, [(meter, 0) for meter in range(len(meters.distinct))]
    if kind_codes is not None:
        groups, pairs = pair_codes(meters.codes, kind_codes)
    channels = [c.in_rows(meters.distinct[m], *kinds[k]) for m, k in pairs for c in columns]
    check_options(channels, export.options, faults)
    channels = _with_units(channels, export)
    clock, values = into_rounds(timeline.in_true_time(groups), groups, channels)
    series = _settled(Traces(clock, channels, values, export.options, faults), export)
    unread = {*layout.values, *layout.tags, *layout.spare} - {c.column for c in columns} - tags.used
    unused = [_with_few_cells(table.names[at], rows.texts.get(at)) for at in sorted(unread)]
    account = _account(series.channels, channels, tags.flags, unused, layout.meter is not None)
    if quantity == "active" and unread.intersection(layout.values):
        account += " If one of these is a load, list it under consumption or generation."
    faults.note(account)
    return series


def _with_units(channels: list[Channel], export: Export) -> list[Channel]:
    """A series with no unit takes the option's, or else the one unit of its meter's others."""
    options, quantity, faults = export.options, export.quantity, export.faults
    if options.unit and options.unit.quantity != quantity:
        kind = "voltage" if quantity == "voltage" else "load"
        raise faults.error(
            f"{options.unit.symbol} is not a unit of {kind}. Are loads and voltages swapped?"
        )
    units = defaultdict(set)
    for channel in channels:
        if channel.unit and channel.label.quantity in ("", quantity):
            units[meter_key(channel.meter)].add(channel.unit)
    named = []
    for channel in channels:
        label = channel.label
        is_explained = label.direction or label.may_be_either or label.quantity or not label.rest
        beside = units[meter_key(channel.meter)] if is_explained else set()
        unit = channel.unit or options.unit or (next(iter(beside)) if len(beside) == 1 else None)
        unit = unit.reactive if unit and channel.is_reactive else unit
        named.append(channel.relabelled(unit=unit))
    return named


def _settled(series: Traces, export: Export) -> Traces:
    """The series that are used, each with its role."""
    channels, values = series.channels, series.values
    options, quantity, faults = export.options, export.quantity, export.faults
    ignored = any_named(options.ignore, channels)
    wanted = [at for at, c in enumerate(channels) if c.label.quantity in ("", *WANTED[quantity])]
    if all(channels[at].label.quantity == WANTED[quantity][1] for at in wanted):
        raise faults.error(nothing_holds(quantity, dict.fromkeys(c.title for c in channels)))
    wanted = [at for at in wanted if at not in ignored and channels[at].meter]
    # A series with no value says nothing, unless it is all that its meter has.
    is_empty = np.isnan(np.fmax.reduce(values, axis=0))
    heard = {meter_key(channels[at].meter) for at in wanted if not is_empty[at]}
    first = {meter_key(channels[at].meter): at for at in reversed(wanted)}
    silent = {at for meter, at in first.items() if meter not in heard}
    if export.finder:  # an empty column of notes is no meter
        unknown = {at for at in silent if not export.is_meter(channels[at].meter)}
        silent -= {at for at in unknown if channels[at].is_of_wide_table}
    wanted = [at for at in wanted if not is_empty[at] or at in silent]
    candidates = [channels[at] for at in wanted]
    if quantity == "voltage":
        settled = voltage_roles(candidates, options, faults)
    else:
        settled = load_roles(candidates, lambda at: values[:, wanted[at]], export)
    if not settled:
        raise faults.error("No meter is left. Name the meters, or ignore fewer.")
    main = (c for c in settled.values() if c.label.quantity != WANTED[quantity][1])
    if options.unit and (others := {c.unit.symbol for c in main if c.unit} - {options.unit.symbol}):
        faults.add(
            f"The file is in {listing(sorted(others))}, but unit is {options.unit.symbol}. "
            "Leave out the option, or correct the file."
        )
    spelling = {meter_key(channel.meter): channel.meter for channel in reversed(candidates)}
    kept = [replace(c, meter=spelling[meter_key(c.meter)]) for _, c in sorted(settled.items())]
    return replace(series.only([wanted[at] for at in sorted(settled)]), channels=kept)


def _with_few_cells(header: str, column: TextColumn | None) -> str:
    """A column with a few texts may name kinds of row, so that its owner should see them."""
    is_few = column is not None and 1 < len(column.distinct) <= 4
    return f"{header!r} ({listing(column.distinct)})" if column and is_few else repr(header)


def _account(
    used: list[Channel], found: list[Channel], flags: list[str], columns: list[str], is_long: bool
) -> str:
    """The one notice that names every column and every kind of row."""
    roles = defaultdict(set)
    for channel in used:
        roles[channel.title].add(channel.role)
    read: dict[str, dict[str, None]] = {role: {} for role in _ROLES}
    for c in used:
        symbol = c.unit.symbol if c.unit else ""
        unit = "" if symbol.lower() in c.title.lower() else f" in {symbol}"
        meter = f" of {c.meter}" if is_long and len(roles[c.title]) > 1 else ""
        read["reactive" if c.is_reactive else c.role][f"{c.title!r}{meter}{unit}"] = None
    read["flag"] = dict.fromkeys(map(repr, flags))
    said = [f"as {_ROLES[role]}: {listing(titles)}" for role, titles in read.items() if titles]
    unused = dict.fromkeys([*columns, *(repr(c.title) for c in found if c.title not in roles)])
    rest = f" Unused: {listing(unused, 40)}." if unused else ""
    return f"Read {'; '.join(said)}.{rest}"


def _meters(table: AnyTable, rows: Rows, layout: ColumnRoles, faults: Faults) -> TextColumn:
    """Each row's meter. The rows of a wide table all belong to one nameless group."""
    if layout.meter is None:
        return TextColumn([""], np.zeros(len(rows.lines), np.int32))
    column = rows.texts[layout.meter]
    if "" in column.distinct:
        lines = rows.lines[column.codes == column.distinct.index("")]
        fault = f"{table.place(lines[0])} names no meter. Add one, or delete the row."
        faults.add_rows("no meter", lines, fault)
    return as_spelled_first(column)
