"""A scenario's meters, and what an operator knows of them: their feeder, groups and past."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ids, Ints
from gridsense_env.core.errors import ArgumentError, listing, notify, unknown_name
from gridsense_env.core.files import is_file
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.core.sizes import DEFAULT_EPISODES
from gridsense_env.core.units import rounds_a_day
from gridsense_env.feeders.feeder import Feeder, meter_list, model_of, positions_of
from gridsense_env.feeders.learned import WIDTH_MW, is_learned, learn_feeder
from gridsense_env.feeders.streets import (
    has_single_house_streets,
    street_names,
    supply_phases,
    transformer_names,
)
from gridsense_env.grid.model import FeederModel
from gridsense_env.loads.base import FeederLoads
from gridsense_env.loads.bounded import BoundedNoise
from gridsense_env.loads.bounds import LoadBounds as LoadBounds
from gridsense_env.recordings.windows import Calendar, Windows
from gridsense_env.scenarios import Scenario
from gridsense_env.voltages.history import History as History
from gridsense_env.voltages.history import Past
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
    nominal_volts: Floats | None = None  # what 1 pu is in their recording
    calendar: Calendar | None = None  # and its dates

    @classmethod
    def on_feeder(cls, scenario: Scenario) -> "Meters":
        feeder = _open_feeder(scenario)
        buses = feeder.meter_buses(scenario.meters)
        return cls(feeder.bus_ids[buses], feeder, buses)

    @cached_property
    def phases(self) -> Ints:
        """The phase that supplies each; 0 unless the feeder is by phase."""
        if self.feeder is None or self.buses is None:
            return np.zeros(len(self.ids), np.int64)
        return supply_phases(self.feeder)[self.buses]

    @cached_property
    def model(self) -> FeederModel | None:
        if self.feeder is None or self.buses is None:
            return None
        return model_of(self.feeder, self.buses)

    def zones(self, choice: Any) -> tuple[Ints, Ids]:
        """Each meter's zone as an index, and the zones' names, in the order of the meters."""
        if choice is None and self.feeder is not None and has_single_house_streets(self.feeder):
            notify([
                f"On {self.feeder.name}, nearly every street is a single house, so one overloaded "
                'transformer counts as several zones. Pass zones="transformers" (--set '
                'zones=transformers) for one zone each, or zones="streets" to keep them.'
            ])  # fmt: skip
        if choice is None:
            choice = "meters" if self.feeder is None else "streets"
        return self._groups("zone", choice)

    def concentrators(self, scenario: Scenario) -> Ints:
        choice = scenario.concentrators
        if choice is not None or (self.feeder is not None and not is_learned(scenario.feeder)):
            return self._groups("concentrator", "transformers" if choice is None else choice)[0]
        if scenario.capacity or scenario.outages:
            notify([
                "With no model of the feeder, all meters share one concentrator, with its capacity "
                "and outages. Pass concentrators, a mapping or a file from meter id to name."
            ])  # fmt: skip
        return np.zeros(len(self.ids), np.int64)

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

    def history(
        self, scenario: Scenario, past: Past, rounds: int, rates: Floats | None = None
    ) -> History:
        """`past` as these meters reported it. With their dropout `rates`, it gets their noise."""
        return History(
            source=past,
            population_seed=scenario.population_seed,
            horizon=rounds,
            n_meters=len(self.ids),
            most_episodes=scenario.history_episodes,
            rest=past.rest,
            nominal_volts=self.nominal_volts,
            calendar=self.calendar,
            noise=0.0 if rates is None else scenario.meter_noise,
            dropout_rates=rates if rates is not None and rates.any() else None,
            stuck=self._stuck(past) if isinstance(past, Windows) else None,
        )

    def _stuck(self, past: Windows) -> Bools | None:
        order = np.argsort(np.concatenate([*past.start_times.values()]))
        voltages = past.table.reshape(len(order), past.length, -1)
        stuck = stuck_readings(np.concatenate(voltages[order]), past.round_seconds)
        if self.model is not None:
            stuck[:, self.model.resistance == 0] = False  # a source's voltage may well stand still
        if not stuck.any():
            return None
        notify([
            f"Meters were stuck at one value in the history, so {stuck.sum():,} readings count "
            f"as missing: {listing(self.ids[stuck.any(axis=0)])}. Have them checked."
        ])  # fmt: skip
        return stuck.reshape(voltages.shape)[np.argsort(order)]

    def learning_from(self, scenario: Scenario, history: History) -> "Meters":
        """Under feeder="learned", on a tree that is fitted to the history."""
        if not is_learned(scenario.feeder):
            return self
        readings = history.measured(DEFAULT_EPISODES).reshape(-1, len(self.ids))
        buses = np.arange(1, len(self.ids) + 1)
        return replace(self, feeder=learn_feeder(readings, self.ids), buses=buses)

    def bounds(
        self, scenario: Scenario, horizon: int, loads: FeederLoads | None = None
    ) -> LoadBounds | None:
        """Without `loads`, injections are taken to lie within ±50% of the network's own."""
        if self.feeder is None or self.model is None:
            return None
        if is_learned(scenario.feeder):
            noise = WIDTH_MW / 2 / abs(self.feeder.p_mw[1])
            loads = BoundedNoise(noise=noise, hidden_scale=1).on(self.feeder)
        loads = BoundedNoise().on(self.feeder) if loads is None else loads.history_only()
        most = min(scenario.history_episodes or DEFAULT_EPISODES, DEFAULT_EPISODES)
        return LoadBounds(loads, self.model, scenario.population_seed, horizon, most)


def real_meters(
    scenario: Scenario, round_seconds: float | None
) -> tuple[Meters, History | None, int, float]:
    """The meters, their history, the horizon and a round's seconds."""
    if scenario.voltages is None:
        if scenario.feeder is None:
            raise ArgumentError("Give a feeder, or a recording of voltages as history=, or both.")
        seconds = round_seconds or DEFAULT_ROUND_SECONDS
        return Meters.on_feeder(scenario), None, scenario.horizon or rounds_a_day(seconds), seconds

    meters, voltages, start_time, interval = open_voltages(scenario, all_named=True)
    seconds, rows = round_seconds or interval, len(voltages)
    recorded = max(int(rows * interval / seconds), 1)
    horizon = scenario.horizon or min(rounds_a_day(seconds), recorded)
    fits = seconds == interval and horizon <= rows
    length = horizon if fits else min(rounds_a_day(interval), rows)
    past = Windows.all_history(voltages, start_time, interval, length)
    history = meters.history(scenario, past.history_only(), length)
    return meters.learning_from(scenario, history), history, horizon, seconds


def timezone_of(given: object, history: Calendar | None) -> datetime.tzinfo | None:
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
    notify(notice for notice in feeder.notices if notice not in feeder._slips)
    return feeder


def open_voltages(
    scenario: Scenario, *, all_named: bool = False
) -> tuple[Meters, Floats, float, float]:
    """A recording's meters, voltages, start time, and seconds in a round.

    With `all_named`, a meter of the scenario that the recording lacks has gaps throughout.
    """
    from gridsense_env.recordings.read import read_voltages, with_meters

    has_model = scenario.feeder is not None and not is_learned(scenario.feeder)
    feeder = _open_feeder(scenario) if has_model else None
    recording = read_voltages(scenario.voltages, feeder)
    if all_named and scenario.meters is not None:
        recording = with_meters(recording, meter_list(scenario.meters), scenario.voltages, feeder)
    notify(recording.notices)
    kept: slice | Ints = slice(None)
    if scenario.meters is not None:
        kept = positions_of(scenario.meters, recording.meter_ids, "meters of the recording")
    buses = None if recording.buses is None else recording.buses[kept]
    voltages = np.ascontiguousarray(recording.voltages[:, kept])
    volts, calendar = recording.nominal_volts[kept], recording.calendar
    meters = Meters(recording.meter_ids[kept], feeder, buses, volts, calendar)
    return meters, voltages, recording.start_time, recording.round_seconds
