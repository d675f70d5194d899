"""Builds a suite's worlds, and names each run by a hash of everything that decides its result."""

from dataclasses import dataclass, replace
from typing import Any

from gridsense_bench.core.fingerprints import code_digest, object_digest
from gridsense_bench.core.settings import as_json, in_words, plain, with_paths
from gridsense_bench.results.experiment import Group, Series
from gridsense_bench.results.knowledge import ALL
from gridsense_bench.results.record import REFERENCES
from gridsense_bench.running.batches import Task
from gridsense_bench.suites.suite import Entry, Suite
from gridsense_env.core.calls import spelled
from gridsense_env.core.digests import digest, files_digest
from gridsense_env.core.errors import ArgumentError, notify
from gridsense_env.core.sizes import check_run_fits
from gridsense_env.world import World, build_world

DEFAULT_SEEDS = 20
_IN_OWN_COLUMNS = ("scenario", "dynamics", "horizon")


@dataclass(frozen=True)
class Stage:
    """One entry of a suite, ready to run: a world, and a group for each budget."""

    entry: Entry
    world: World
    groups: list[Group]

    @property
    def tasks(self) -> list[Task]:
        """The runs of each seed."""
        return [
            Task(series.key, group.budget, series.agent if series.agent in REFERENCES else index)
            for group in self.groups
            for index, series in enumerate(group.series)
            if not series.published
        ]


def plan(suite: Suite) -> list[Stage]:
    """Bad settings are all found here, before any run starts."""
    stages = [_stage(entry) for entry in suite.entries]
    seen = set()
    for group in (group for stage in stages for group in stage.groups):
        if (group.title, group.horizon) in seen:
            raise ArgumentError(
                f"The experiment holds '{group.title}' twice. "
                "List it once, with all of its agents together."
            )
        seen.add((group.title, group.horizon))
    return stages


def _stage(entry: Entry) -> Stage:
    arguments = {"split": "test", **with_paths(entry.settings, entry.folder, str)}
    if entry.budgets:  # the scenario's own budget need not fit the user's meters
        arguments["budget"] = entry.budgets[0]
    world = build_world(**arguments)
    scenario, problem = world.scenario, world.problem
    check_run_fits(problem.horizon, max(entry.budgets, default=problem.budget))
    given = dict(entry.settings)
    if entry.wrappers:
        given["wrappers"] = [spelled(one.name, plain(dict(one.params))) for one in entry.wrappers]
    if entry.told != ALL:
        given["told"] = entry.told
    settings = as_json({k: v for k, v in given.items() if k not in _IN_OWN_COLUMNS})
    world_key = digest(
        code_digest(),
        object_digest("The scenario", entry.settings.get("scenario", scenario.name)),
        scenario.dynamics,
        problem.horizon,
        arguments["split"],
        settings,
        files_digest(world.input_files),
    )
    agents = [
        Series(
            agent=one.name,
            params=as_json(one.params),
            knows=one.source.knows,
            about=one.source.about,
            key=one.digest(),
            label=one.label,
        )
        for one in entry.agents
    ]
    agents += [Series(agent=n, params="{}", knows=told, key=n) for n, told in REFERENCES.items()]
    n_seeds, calendar = _seed_count(entry, world), world.calendar
    groups = [
        Group(
            scenario=scenario.name,
            dynamics=scenario.dynamics,
            budget=world.with_budget(budget).problem.budget,
            horizon=problem.horizon,
            settings=settings,
            first_seed=entry.first_seed,
            n_seeds=n_seeds,
            meter_ids=problem.meter_ids.tolist(),
            objective=problem.objective,
            limits=problem.limits,
            round_seconds=problem.round_seconds,
            first_day=None if calendar is None else calendar.first_day.isoformat(),
            clock_shifts=() if calendar is None else calendar.shifts,
            name=entry.title,
            sweep=plain({**entry.sweep, **({"budget": budget} if len(entry.budgets) > 1 else {})}),
            family=_family(entry, given, scenario.name),
            series=[replace(one, key=digest(world_key, budget, one.key)) for one in agents],
        )
        for budget in entry.budgets or (problem.budget,)
    ]
    return Stage(entry, world, groups)


def _family(entry: Entry, given: dict[str, Any], scenario: str) -> str:
    """What the points of a sweep have in common."""
    swept = {key.partition(".")[0] for key in entry.sweep}
    if len(entry.budgets) == 1:
        given = given | {"budget": entry.budgets[0]}
    fixed = as_json({k: v for k, v in given.items() if k not in {*swept, "scenario"}})
    return ", ".join(filter(None, ["" if "scenario" in swept else scenario, in_words(fixed)]))


def _seed_count(entry: Entry, world: World) -> int:
    wanted = entry.seeds or DEFAULT_SEEDS
    if world.n_episodes is None or wanted <= world.n_episodes:
        return wanted
    shortage = (
        f"The recording of scenario {world.scenario.name!r} holds {world.n_episodes} distinct "
        "episodes in this split, and copies would make the intervals too narrow."
    )
    if entry.insist_on_seeds:
        raise ArgumentError(
            f"{shortage} Give --seeds {world.n_episodes} or fewer, a shorter --horizon "
            "or more data."
        )
    notify([f"{shortage} Running {world.n_episodes} seeds, not {wanted}."])
    return world.n_episodes
