"""Recorded voltages and loads, from a path, a DataFrame, or a dict of either with its options."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from gridsense_env.core.arrays import Bools, Floats, Ids, Ints
from gridsense_env.core.errors import ArgumentError, listing
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.recordings.formats.catalogue import open_recording
from gridsense_env.recordings.meaning.roles import check_sums
from gridsense_env.recordings.meter_table import MeterTable
from gridsense_env.recordings.meters import BusFinder
from gridsense_env.recordings.names import natural_order
from gridsense_env.recordings.options import parse_options
from gridsense_env.recordings.series.assemble import read_series
from gridsense_env.recordings.series.loads import injection_weights, repair_loads
from gridsense_env.recordings.series.voltages import split_nominal, to_per_unit
from gridsense_env.recordings.windows import Calendar
from gridsense_env.tables.faults import Faults


@dataclass(frozen=True, eq=False)
class VoltageRecording:
    """Meters are in the order of their buses and then of their names, whatever the file's order."""

    meter_ids: Ids  # the feeder's bus ids where the file uses them, otherwise its names as text
    buses: Ints | None  # each meter's position in `feeder.bus_ids`
    voltages: Floats  # (rounds, meters) in pu; NaN where the meter does not answer
    nominal_volts: Floats  # what 1 pu is at each meter; NaN if the file is in pu and nothing says
    calendar: Calendar
    start_time: float  # seconds from the first day's local midnight to the first round
    round_seconds: float
    notices: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class LoadRecording:
    """Injections, so consumption is negative. A bus that is not in `buses` draws nothing.

    They are kept as sums of the file's own series, which takes less than half the memory.
    """

    buses: Ints  # distinct positions in `feeder.bus_ids`
    metered: Bools  # whether the recording names each
    profiles: Floats  # (rounds, series), the last of which is always 1
    p_weights: Any  # sparse (series, buses)
    q_weights: Any
    calendar: Calendar
    start_time: float
    round_seconds: float
    notices: tuple[str, ...]

    @property
    def p_mw(self) -> Floats:
        """(rounds, buses), as is `q_mvar`."""
        return np.asarray(self.profiles @ self.p_weights)

    @property
    def q_mvar(self) -> Floats:
        return np.asarray(self.profiles @ self.q_weights)


def read_voltages(recording: object, feeder: Feeder | None) -> VoltageRecording:
    export = open_recording(recording, "voltage", feeder)
    options, finder, faults = export.options, export.finder, export.faults
    if feeder is None and options.meter_map is not None:
        raise ArgumentError("A meter_map ties meters to buses, so it needs a feeder. Give one.")
    series = read_series(export)
    has_column = any(channel.role == "nominal" for channel in series.channels)
    is_own = has_column or isinstance(options.nominal_voltage, MeterTable)
    series, bases = split_nominal(series)
    names = [f"{c.meter}.{c.phase}" if c.phase else c.meter for c in series.channels]
    found = [0] * len(names) if finder is None else finder.find(names, faults)
    buses = np.array(found, dtype=np.int64)
    line_volts = None
    if feeder is not None:
        line_volts = np.where(buses >= 0, 1000 * feeder.nominal_kv[buses], np.nan)
    bases = to_per_unit(series, bases, is_own, line_volts)
    faults.raise_if_any()

    missing = np.isnan(series.values).sum(axis=0)
    silent = missing == series.clock.rounds
    if silent.any():
        left_out = listing(names[at] for at in np.flatnonzero(silent))
        faults.note(f"Meters with no reading were left out: {left_out}.")
    order = sorted(np.flatnonzero(~silent), key=lambda at: (found[at], natural_order(names[at])))
    if missing[order].any():
        faults.note(
            f"{missing[order].sum()} of {len(order) * series.clock.rounds} readings are missing "
            "or 0. In those rounds the meter does not answer, and is left out of the score."
        )
    in_order = order == list(range(len(names)))
    by_id = feeder is not None and finder is not None and finder.are_bus_ids(names, found)
    ids = feeder.bus_ids[buses] if feeder is not None and by_id else np.array(names)
    return VoltageRecording(
        meter_ids=ids[order],
        buses=None if feeder is None else buses[order],
        voltages=series.values if in_order else series.values.take(order, axis=1),
        nominal_volts=bases[order],
        calendar=series.clock.calendar,
        start_time=series.clock.start,
        round_seconds=float(series.clock.round_seconds),
        notices=faults.notices,
    )


def with_meters(
    read: VoltageRecording, meters: list[Any], recording: object, feeder: Feeder | None
) -> VoltageRecording:
    """`read`, which came from `recording`, with an empty column for each of `meters` it lacks."""
    known = set(map(str, read.meter_ids))
    names = [name for name in dict.fromkeys(map(str, meters)) if name not in known]
    if not names:
        return read
    if known.isdisjoint(map(str, meters)):
        raise ArgumentError(
            f"meters names {listing(names)}, and the history has none of them. "
            f"Its meters are: {listing(read.meter_ids)}."
        )
    ids, buses, faults = np.array(names), read.buses, Faults("meters")
    if feeder is not None and buses is not None:
        finder = BusFinder(feeder, parse_options(recording).meter_map)
        found = finder.find(names, faults)
        faults.raise_if_any()
        buses = np.append(buses, found)
        if read.meter_ids.dtype.kind != "U" and finder.are_bus_ids(names, found):
            ids = feeder.bus_ids[found]
    faults.note(f"These meters have no history, so agents start unsure of them: {listing(names)}.")
    return replace(
        read,
        meter_ids=np.append(read.meter_ids, ids),
        buses=buses,
        voltages=np.pad(read.voltages, ((0, 0), (0, len(names))), constant_values=np.nan),
        nominal_volts=np.pad(read.nominal_volts, (0, len(names)), constant_values=np.nan),
        notices=read.notices + faults.notices,
    )


def read_loads(recording: object, feeder: Feeder) -> LoadRecording:
    """A series replaces all customers at the bus that it names, or one OpenDSS load."""
    export = open_recording(recording, "active", feeder)
    options, finder, faults = export.options, export.finder, export.faults
    assert finder is not None
    series = read_series(export)
    names = [
        f"{c.meter}.{c.label.phase}" if feeder.phases == 3 and c.label.phase else c.meter
        for c in series.channels
    ]
    places = finder.places(names, faults)
    ids = {
        c.meter: finder.name_of(place) if place >= 0 else c.meter
        for c, place in zip(series.channels, places, strict=True)
    }
    check_sums(series.channels, ids, faults)
    repair_loads(series, ids)
    faults.raise_if_any()

    own = finder.power_besides(places) * (options.other_buses != "zero")
    if len(others := np.flatnonzero(own)):
        faults.note(
            "Buses that it does not name keep the network's own constant load: "
            f'{listing(feeder.bus_ids[others])}. Set other_buses to "zero" to switch them off.'
        )
    found = [finder.buses_of(place) for place in places]
    named, phases = np.concatenate(found), np.array([len(at) for at in found])
    buses, constant = np.union1d(named, others), len(series.channels)
    channels = np.repeat(np.arange(constant), phases)
    entries = (
        np.r_[channels, np.full(len(others), constant)],
        np.searchsorted(buses, [*named, *others]),
    )
    shape = constant + 1, len(buses)
    to_p, to_q = (np.array(injection_weights(series, options.power_factor)) / phases)[:, channels]
    return LoadRecording(
        buses=buses,
        metered=np.isin(buses, named),
        profiles=np.column_stack([series.values, np.ones(series.clock.rounds)]),
        p_weights=csc_array((np.r_[to_p, own.real[others]], entries), shape),
        q_weights=csc_array((np.r_[to_q, own.imag[others]], entries), shape),
        calendar=series.clock.calendar,
        start_time=series.clock.start,
        round_seconds=float(series.clock.round_seconds),
        notices=faults.notices,
    )
