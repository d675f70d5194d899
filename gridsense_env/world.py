"""A scenario, built: the problem that agents see, and the voltages that they do not."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridsense_env.core.arrays import Floats
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import unknown_name
from gridsense_env.core.files import is_file
from gridsense_env.core.seeds import SPLITS, EpisodeSeeds
from gridsense_env.loads.catalogue import files_in, is_measured_homes
from gridsense_env.metering import Meters, replayed, simulated
from gridsense_env.polling.problem import Problem
from gridsense_env.recordings.windows import Calendar
from gridsense_env.scenarios import Scenario, resolve_scenario
from gridsense_env.voltages.cached import CachedVoltages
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
        files = [*(feeder.input_files if feeder else ()), *files_in(recording)]
        for table in (scenario.zones, scenario.concentrators, scenario.dropout):
            if isinstance(table, str | os.PathLike) and is_file(Path(table).expanduser()):
                files.append(Path(table))
        return tuple(file.expanduser() for file in files)

    def seeds(self, seed: int) -> EpisodeSeeds:
        return EpisodeSeeds(
            self.split, whole_number("seed", seed, 0), self.scenario.population_seed
        )

    def episode(self, seed: int) -> Episode:
        return self.source.episode(self.seeds(seed))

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
    metering = simulated(settings) if settings.voltages is None else replayed(settings)
    rates = metering.meters.dropout_rates(settings)
    problem = Problem._of(settings, metering, rates)
    settings = replace(settings, budget=problem.budget, horizon=problem.horizon)
    if settings.voltages is not None:
        settings = replace(settings, dynamics="recorded")
    assert metering.source is not None
    split = "train" if split is None else split
    return World(
        settings, split, problem, metering.meters, metering.source, rates, metering.calendar
    )
