"""A scenario, built: the problem that agents see, and the voltages that they do not."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError, listing, notify, unknown_name
from gridsense_env.core.files import files_among
from gridsense_env.core.seeds import SPLITS, EpisodeSeeds
from gridsense_env.core.sizes import DEFAULT_EPISODES
from gridsense_env.feeders.feeder import reconfigured
from gridsense_env.feeders.joints import Jointed
from gridsense_env.loads.catalogue import files_in, is_measured_homes, place_loads
from gridsense_env.metering import Meters, open_voltages
from gridsense_env.polling.problem import Problem
from gridsense_env.recordings.windows import Calendar, Windows
from gridsense_env.scenarios import Scenario, resolve_scenario
from gridsense_env.voltages.cached import CachedVoltages
from gridsense_env.voltages.faults import FaultModel
from gridsense_env.voltages.history import Past
from gridsense_env.voltages.simulated import Simulation
from gridsense_env.voltages.source import Episode, VoltageSource


@dataclass(frozen=True, eq=False)
class World:
    """Self-contained: a pickled copy needs no file. `scenario` has its budget and horizon set."""

    scenario: Scenario
    split: str
    problem: Problem
    meters: Meters
    source: VoltageSource
    dropout_rates: Floats  # each meter's chance to lose a poll, which agents are not told
    calendar: Calendar | None = None  # of a recording
    days: Past | None = None  # under nightly, what each episode's history is cut from
    _latest: dict[EpisodeSeeds, Problem] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.split not in SPLITS:
            raise unknown_name("split", self.split, SPLITS)

    @property
    def n_episodes(self) -> int | None:
        """How many different episodes the split of a recording has."""
        return self.source.n_episodes(self.split)

    @property
    def input_files(self) -> tuple[Path, ...]:
        feeder, scenario = self.meters.feeder, self.scenario
        recording = scenario.loads if scenario.voltages is None else scenario.voltages
        tables = files_among(scenario.zones, scenario.concentrators, scenario.dropout)
        return (*(feeder.input_files if feeder else ()), *files_in(recording), *tables)

    def seeds(self, seed: int) -> EpisodeSeeds:
        return EpisodeSeeds(
            self.split, whole_number("seed", seed, 0), self.scenario.population_seed
        )

    def episode(self, seed: int) -> Episode:
        return self.source.episode(self.seeds(seed))

    def problem_of(self, seed: int) -> Problem:
        """`problem`; under nightly, with the days just before that episode as its history."""
        if self.days is None:
            return self.problem
        seeds, scenario = self.seeds(seed), self.scenario
        if seeds not in self._latest:
            past = self.days.before(seeds, scenario.history_episodes or DEFAULT_EPISODES)
            history = self.meters.history(scenario, past, self.problem.horizon, self.dropout_rates)
            self._latest.clear()
            self._latest[seeds] = replace(self.problem, _history=history)
        return self._latest[seeds]

    def with_budget(self, budget: int) -> "World":
        problem = replace(self.problem, budget=budget)
        return replace(self, scenario=replace(self.scenario, budget=budget), problem=problem)

    def cached(self) -> "World":
        """The same world, solving an episode once however often it is played in a row."""
        shape = (self.problem.horizon, self.problem.n_meters)
        return replace(self, source=CachedVoltages(self.source, shape))


def build_world(
    scenario: str | Scenario | None = None, *, split: str | None = None, **arguments: Any
) -> World:
    settings = resolve_scenario(scenario, arguments)
    if arguments.get("horizon") is None and is_measured_homes(arguments.get("loads")):
        settings = replace(settings, horizon=None)  # a day in the recording's own rounds
    source: Past
    if settings.voltages is None:
        meters = Meters.on_feeder(settings)
        source = _simulation(settings, meters)
        horizon, loads, calendar, losses = source.horizon, source.loads, source.loads.calendar, 0.0
    else:
        meters, voltages, start_time, seconds = open_voltages(settings)
        source = Windows.in_time_order(voltages, start_time, seconds, settings.horizon)
        horizon, loads, calendar = source.length, None, meters.calendar
        losses = _gap_starts(voltages[: len(voltages) // 4])
        settings = replace(settings, dynamics="recorded")
    rates = meters.dropout_rates(settings)
    dropout = settings.dropout if isinstance(settings.dropout, float) else float(rates.mean())
    history = meters.history(settings, source.history_only(), horizon, rates)
    meters = meters.learning_from(settings, history)
    bounds = meters.bounds(settings, horizon, loads)
    problem = Problem._of(
        settings, meters, history, bounds, horizon, source.round_seconds, dropout, _losses=losses
    )
    settings = replace(settings, budget=problem.budget, horizon=horizon)
    split, days = "train" if split is None else split, source if settings.nightly else None
    world = World(settings, split, problem, meters, source, rates, calendar, days)
    world.problem_of(0)  # refuses nightly=True on loads that have no days
    return world


def _simulation(scenario: Scenario, meters: Meters) -> Simulation:
    feeder, buses, dynamics = meters.feeder, meters.buses, scenario.dynamics
    assert feeder is not None
    assert buses is not None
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
    flows = [state.power_flow(dynamics, loads.injected_at, buses) for state in states]
    if dynamics == "lindistflow" and feeder.circuit.unmodelled:
        ignored = f"LinDistFlow ignores the {listing(feeder.circuit.unmodelled)} of {feeder.name}"
        notify([f'{ignored}, so its voltages may be far off. Use dynamics="ac".'])
    network = Jointed(feeder, dynamics, loads.injected_at, buses, flows[0])
    faults = FaultModel(scenario.faults, network, loads, horizon) if scenario.faults else None
    return Simulation(loads, flows, horizon, scenario.switches, scenario.source_swing, faults)


def _gap_starts(voltages: Floats) -> float:
    """The share of readings after which a gap starts, so that a long gap counts once."""
    missing = np.isnan(voltages)
    return float(np.sum(missing[1:] & ~missing[:-1]) / max(np.sum(~missing[:-1]), 1))
