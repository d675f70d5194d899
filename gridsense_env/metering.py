"""A scenario's meters and what lies behind them: a simulation, a recording, or the real grid."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ids, Ints
from gridsense_env.core.errors import ArgumentError, listing, notify, unknown_name
from gridsense_env.core.files import is_file
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.core.units import rounds_a_day
from gridsense_env.feeders.feeder import Feeder, meter_list, model_of, positions_of, reconfigured
from gridsense_env.feeders.streets import street_names, supply_phases, transformer_names
from gridsense_env.grid.model import FeederModel
from gridsense_env.loads.base import FeederLoads
from gridsense_env.loads.bounded import BoundedNoise
from gridsense_env.loads.bounds import LoadBounds
from gridsense_env.loads.catalogue import place_loads
from gridsense_env.recordings.windows import Calendar, Windows
from gridsense_env.scenarios import Scenario
from gridsense_env.voltages.history import History
from gridsense_env.voltages.replayed import RecordedVoltages
from gridsense_env.voltages.simulated import Simulation
from gridsense_env.voltages.source import VoltageSource
from gridsense_env.voltages.stuck import stuck_readings

DEFAULT_FEEDER = "case33bw"
DEFAULT_ROUND_SECONDS = 900.0  # of real meters
# Measured links are close to Beta(0.6, 3). Other means keep that sum of the two parameters.
LINK_CONCENTRATION = 3.6
_GROUPINGS = {"streets": street_names, "transformers": transformer_names}


@dataclass(frozen=True, eq=False)
class Meters:
    """The user's ids, and where there is a feeder, each meter's position among its buses."""

    ids: Ids
    feeder: Feeder | None = None
    buses: Ints | None = None

    @classmethod
    def on(cls, feeder: Feeder, scenario: Scenario) -> "Meters":
        buses = feeder.meter_buses(scenario.meters)
        return cls(feeder.bus_ids[buses], feeder, buses)

    @cached_property
    def phases(self) -> Ints:
        """The phase that supplies each; 0 unless the feeder is by phase."""
        if self.feeder is None or self.buses is None:
            return np.zeros(len(self.ids), np.int64)
        return supply_phases(self.feeder)[self.buses]

    def zones(self, choice: Any) -> tuple[Ints, Ids]:
        """Each meter's zone as an index, and the zones' names, in the order of the meters."""
        if choice is None:
            choice = "meters" if self.feeder is None else "streets"
        return self._groups("zone", choice)

    def concentrators(self, choice: Any) -> Ints:
        if choice is None and self.feeder is None:
            return np.zeros(len(self.ids), np.int64)
        return self._groups("concentrator", "transformers" if choice is None else choice)[0]

    def _groups(self, what: str, choice: Any) -> tuple[Ints, Ids]:
        names = self._group_names(what, choice)
        _, first, groups = np.unique(names, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[groups], names[np.sort(first)]

    def _group_names(self, what: str, choice: Any) -> Ids:
        if not isinstance(choice, str) or not choice.isidentifier() or is_file(Path(choice)):
            from gridsense_env.recordings.meter_table import read_by_meter

            return read_by_meter(choice, self.ids, what)
        if choice == "meters":
            return self.ids.astype(str)
        own = f"a mapping, or a file of two columns, from meter id to {what} name"
        if choice not in _GROUPINGS:
            known = (*_GROUPINGS, "meters")
            raise ArgumentError(f"{unknown_name(f'{what}s', choice, known)} Or give {own}.")
        if self.feeder is None or self.buses is None:
            raise ArgumentError(f'{what}s="{choice}" needs a feeder. Give one, or {own}.')
        return _GROUPINGS[choice](self.feeder)[self.buses]

    def dropout_rates(self, scenario: Scenario) -> Floats:
        """Each meter's chance to lose a poll."""
        mean, n = scenario.dropout, len(self.ids)
        if not isinstance(mean, float):
            return self._given_rates(mean)
        if not scenario.uneven_dropout or mean in (0, 1):
            return np.full(n, mean)
        from scipy.special import betaincinv

        # Quantiles in place of draws, so that a few meters have the asked mean too.
        rng = EpisodeSeeds("history", scenario.population_seed or 0).generator("links")
        shape = LINK_CONCENTRATION * mean, LINK_CONCENTRATION * (1 - mean)
        return np.asarray(betaincinv(*shape, (rng.permutation(n) + 0.5) / n))

    def _given_rates(self, given: Any) -> Floats:
        import pandas as pd

        from gridsense_env.recordings.meter_table import read_by_meter

        texts = read_by_meter(given, self.ids, "dropout")
        rates = np.asarray(pd.to_numeric(np.char.replace(texts, ",", "."), errors="coerce"), float)
        if (bad := ~((rates >= 0) & (rates <= 1))).any():
            raise ArgumentError(
                f"dropout must be a number from 0 to 1, such as 0.05 for 5%, but it is "
                f"{listing(texts[bad])} for the meters {listing(self.ids[bad])}."
            )
        return rates


@dataclass(frozen=True, eq=False)
class Metering:
    """All that a `Problem` is made from. Only real meters with no history lack a `source`."""

    meters: Meters
    horizon: int
    round_seconds: float
    source: VoltageSource | None = None
    loads: FeederLoads | None = None
    calendar: Calendar | None = None  # of a recording
    timezone: datetime.tzinfo | None = None  # of real meters
    losses: float | None = 0.0  # the share of polls that gaps take; unknown for real meters

    @cached_property
    def model(self) -> FeederModel | None:
        feeder, buses = self.meters.feeder, self.meters.buses
        return None if feeder is None or buses is None else model_of(feeder, buses)

    def history(self, population_seed: int | None) -> History | None:
        if self.source is None:
            return None
        past, n = self.source.history_only(), len(self.meters.ids)
        if not isinstance(past, RecordedVoltages):
            return History(past, population_seed, self.horizon, n, self.round_seconds)
        windows = past.windows
        stuck = self._stuck(windows)
        return History(past, population_seed, windows.length, n, windows.round_seconds, stuck)

    def _stuck(self, past: Windows) -> Bools | None:
        order = np.argsort(past.start_times["history"])
        voltages = past.table.reshape(len(order), past.length, -1)
        stuck = stuck_readings(np.concatenate(voltages[order]), past.round_seconds)
        if self.model is not None:
            stuck[:, self.model.resistance == 0] = False  # a source's voltage may well stand still
        if not stuck.any():
            return None
        notify([
            f"Meters were stuck at one value in the history, so {stuck.sum():,} readings count "
            f"as missing: {listing(self.meters.ids[stuck.any(axis=0)])}. Have them checked."
        ])  # fmt: skip
        return stuck.reshape(voltages.shape)[np.argsort(order)]

    def bounds(self, population_seed: int | None) -> LoadBounds | None:
        """Without `loads`, injections are taken to lie within ±50% of the network's own."""
        feeder = self.meters.feeder
        if feeder is None or self.model is None:
            return None
        loads = BoundedNoise().on(feeder) if self.loads is None else self.loads.history_only()
        return LoadBounds(loads, self.model, population_seed, self.horizon)


def simulated(scenario: Scenario) -> Metering:
    feeder = _open_feeder(scenario)
    meters, buses = Meters.on(feeder, scenario), feeder.meter_buses(scenario.meters)
    known_customers = scenario.population_seed is not None
    loads = place_loads(scenario.loads, feeder, scenario.horizon, known_customers=known_customers)
    horizon = scenario.horizon or loads.default_horizon
    if loads.is_recorded and horizon > loads.default_horizon:
        raise ArgumentError(
            f"horizon must be at most {loads.default_horizon}, the length of these loads' episodes."
        )
    if loads.is_recorded and scenario.reconfigurations:
        raise ArgumentError(f"{scenario.name} draws its loads anew, so give it no recording.")
    states = [feeder, *(reconfigured(feeder, *lines) for lines in scenario.reconfigurations)]
    flows = [state.power_flow(scenario.dynamics, loads.sites, buses) for state in states]
    if scenario.dynamics == "lindistflow" and feeder.circuit.unmodelled:
        ignored = f"LinDistFlow ignores the {listing(feeder.circuit.unmodelled)} of {feeder.name}"
        notify([f'{ignored}, so its voltages may be far off. Use dynamics="ac".'])
    source = Simulation(loads, flows, horizon, scenario.switches)
    return Metering(meters, horizon, loads.round_seconds, source, loads, loads.calendar)


def replayed(scenario: Scenario) -> Metering:
    meters, voltages, start_time, seconds, calendar = _open_voltages(scenario)
    windows = Windows.in_time_order(voltages, start_time, seconds, scenario.horizon)
    missing = np.isnan(voltages[: len(voltages) // 4])  # the history, where a long gap counts once
    losses = float(np.sum(missing[1:] & ~missing[:-1]) / max(np.sum(~missing[:-1]), 1))
    source = RecordedVoltages(windows)
    return Metering(meters, windows.length, seconds, source, calendar=calendar, losses=losses)


def live(scenario: Scenario, round_seconds: float | None, timezone: object) -> Metering:
    """All that is known is a feeder, past readings, or both."""
    if scenario.voltages is None:
        meters = Meters.on(_open_feeder(scenario), scenario)
        seconds = round_seconds or DEFAULT_ROUND_SECONDS
        return Metering(
            meters,
            scenario.horizon or rounds_a_day(seconds),
            seconds,
            timezone=_timezone(timezone, None),
            losses=None,
        )

    meters, voltages, start_time, interval, calendar = _open_voltages(scenario, all_named=True)
    seconds = round_seconds or interval
    most = max(int(len(voltages) * interval / seconds), 1)
    horizon = scenario.horizon or min(rounds_a_day(seconds), most)
    if horizon > most:
        raise ArgumentError(f"horizon must be at most the {most} rounds of the history.")
    length = horizon if seconds == interval else min(rounds_a_day(interval), len(voltages))
    source = RecordedVoltages(Windows.all_history(voltages, start_time, interval, length))
    return Metering(
        meters, horizon, seconds, source, timezone=_timezone(timezone, calendar), losses=None
    )


def _timezone(given: object, history: Calendar | None) -> datetime.tzinfo | None:
    if given is None:
        return None if history is None else history.timezone
    from gridsense_env.recordings.options import zone_name

    zone = given if isinstance(given, datetime.tzinfo) else ZoneInfo(zone_name(str(given)))
    if history is not None and history.timezone is not None:
        noon = datetime.datetime.combine(history.first_day, datetime.time(12), datetime.UTC)
        if noon.astimezone(zone).utcoffset() != noon.astimezone(history.timezone).utcoffset():
            raise ArgumentError(
                f"timezone is {zone}, but the history's time of day is in {history.timezone}. "
                f'Convert it with history={{"path": ..., "timezone": "{zone}"}}.'
            )
    return zone


def _open_feeder(scenario: Scenario) -> Feeder:
    name = DEFAULT_FEEDER if scenario.feeder is None else scenario.feeder
    feeder = Feeder.load(name, phases=scenario.phases)
    notify(feeder.notices)
    return feeder


def _open_voltages(
    scenario: Scenario, *, all_named: bool = False
) -> tuple[Meters, Floats, float, float, Calendar]:
    """A recording's meters, voltages, start time, seconds in a round, and dates.

    With `all_named`, a meter of the scenario that the recording lacks has gaps throughout.
    """
    from gridsense_env.recordings.read import read_voltages, with_meters

    feeder = None if scenario.feeder is None else _open_feeder(scenario)
    recording = read_voltages(scenario.voltages, feeder)
    if all_named and scenario.meters is not None:
        recording = with_meters(recording, meter_list(scenario.meters), scenario.voltages, feeder)
    notify(recording.notices)
    kept: slice | Ints = slice(None)
    if scenario.meters is not None:
        kept = positions_of(scenario.meters, recording.meter_ids, "meters of the recording")
    buses = None if recording.buses is None else recording.buses[kept]
    voltages = np.ascontiguousarray(recording.voltages[:, kept])
    meters = Meters(recording.meter_ids[kept], feeder, buses)
    return meters, voltages, recording.start_time, recording.round_seconds, recording.calendar
