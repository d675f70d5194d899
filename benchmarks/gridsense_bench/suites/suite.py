"""What to run. A TOML file, the command line and `run` all describe it in the same words."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gridsense_agents import AGENTS
from gridsense_bench.core.settings import several, with_paths
from gridsense_bench.results.knowledge import ALL, LEVELS
from gridsense_bench.results.record import REFERENCES
from gridsense_bench.suites.lineups import Lineup, distinct, lineup, told_apart, wrappers_of
from gridsense_bench.suites.sweeps import at_point, points, read_sweep
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError, GridSenseError, unknown_name
from gridsense_env.scenarios import ARGUMENTS

ENV_ARGUMENTS = ("scenario", *(name for name in ARGUMENTS if name != "budget"), "split")
FIGURES = ("paper", "diagnostics")
MOST_SEEDS = 1_000_000
_ENTRY_KEYS: tuple[str, ...] = (*ENV_ARGUMENTS, "agents", "budgets", "seeds", "first_seed")
_ENTRY_KEYS += ("sweep", "wrappers", "told", "title")
_SUITE_KEYS = (*_ENTRY_KEYS, "scenarios", "baseline", "description", "figure", "published")
_ALIASES = {"agent": "agents", "budget": "budgets", "add_agent": "add_agents"}


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One scenario, with the agents, budgets and seeds to run on it."""

    settings: Mapping[str, Any]  # arguments of the environment, as they were written
    folder: Path  # where the relative paths in them start
    agents: Lineup
    budgets: tuple[int, ...]  # empty for the scenario's own
    seeds: int | None  # None for the default
    first_seed: int
    insist_on_seeds: bool  # if a recording has fewer windows: refuse, or run fewer?
    title: str = ""
    sweep: Mapping[str, Any] = field(default_factory=dict)  # its point, already in `settings`

    @property
    def wrappers(self) -> Lineup:
        return self.agents[0].wrappers if self.agents else ()

    @property
    def told(self) -> str:
        return self.agents[0].told if self.agents else ALL


@dataclass(frozen=True, kw_only=True)
class Suite:
    entries: tuple[Entry, ...]
    baseline: str | None = None
    description: str = ""
    figure: str | None = None
    published: bool = False  # whether published runs may stand for those of built-in agents


def make_suite(table: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any]) -> Suite:
    """The suite that `table` describes, whose paths start from `folder`.

    `overrides` has the same keys, and its paths start from the working folder. Its scenarios
    choose among the table's, if the table has any. Its `add_agents` join the table's agents.
    """
    table = _checked(table, _SUITE_KEYS)
    overrides = _checked(overrides, (*_SUITE_KEYS, "add_agents"))
    if folder != Path():
        overrides = _absolute(overrides)
    listed, chosen = _scenarios(table), _scenarios(overrides)
    if listed and chosen:
        listed = _among(listed, chosen)
    shared = {key: value for key, value in table.items() if key in _ENTRY_KEYS}
    forced = {k: v for k, v in overrides.items() if k in (*_ENTRY_KEYS, "add_agents")}
    forced.pop("scenario", None)
    forced |= {key: lineup(forced[key], Path()) for key in forced.keys() & {"agents", "add_agents"}}
    top = table | overrides
    if "agents" in forced and "baseline" not in overrides:  # the suite's may have been replaced
        names = {name for agent in forced["agents"] for name in (agent.name, agent.label)}
        if (_text(top, "baseline") or "").partition("(")[0] not in {*names, *REFERENCES}:
            top["baseline"] = None
    if top.get("figure") not in (None, *FIGURES):
        raise unknown_name("figure", top["figure"], FIGURES)
    published = top.get("published", bool(table) and "add_agents" in overrides)
    if not isinstance(published, bool):
        raise ArgumentError(f"published must be true or false, not {published!r}.")
    return Suite(
        entries=tuple(
            entry
            for own in listed or chosen or [{}]
            for entry in _entries(_overridden(shared, own), folder, forced, top.get("figure"))
        ),
        baseline=_text(top, "baseline"),
        description=_text(top, "description") or "",
        figure=top.get("figure"),
        published=published,
    )


def _absolute(settings: Mapping[str, Any]) -> dict[str, Any]:
    changed = with_paths(settings, Path(), lambda path: str(path.absolute()))
    if sweep := changed.get("sweep"):
        changed["sweep"] = {key: [_absolute({key: v})[key] for v in sweep[key]] for key in sweep}
    return changed


def _checked(table: Mapping[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    checked = {}
    for written, value in table.items():
        key = _ALIASES.get(written, written)
        if value is None:
            continue
        if key not in known and key in _SUITE_KEYS:
            raise ArgumentError(f"{key} belongs at the top, above the first [[scenarios]].")
        if key not in known:
            raise unknown_name("setting", written, known)
        if key in checked:
            raise ArgumentError(f"{key} is given twice, in singular and plural. Keep one.")
        checked[key] = value
    if "sweep" in checked:
        checked["sweep"] = read_sweep(checked, (*ENV_ARGUMENTS, "budget", "wrappers", "told"))
    return checked


def _text(table: Mapping[str, Any], key: str) -> str | None:
    value = table.get(key)
    if value is None or isinstance(value, str):
        return value
    raise ArgumentError(f"{key} must be text in quotes, not {value!r}.")


def _scenarios(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    if "scenario" in table and "scenarios" in table:
        raise ArgumentError("scenarios is given twice, in singular and plural. Keep one.")
    key = "scenarios" if "scenarios" in table else "scenario"
    if key not in table:
        return []
    return [
        _checked(item, _ENTRY_KEYS) if isinstance(item, Mapping) else {"scenario": item}
        for item in several(key, table[key])
    ]


def _among(listed: list[dict[str, Any]], chosen: list[dict[str, Any]]) -> list[dict[str, Any]]:
    known = [entry.get("scenario", "custom") for entry in listed]
    names = [entry.get("scenario") for entry in chosen]
    for name in names:
        if name not in known:
            raise unknown_name("scenario of this suite", name, dict.fromkeys(known))
    return [entry for entry, name in zip(listed, known, strict=True) if name in names]


def _overridden(table: Mapping[str, Any], by: Mapping[str, Any]) -> dict[str, Any]:
    """A value in `by` also ends the sweep of its setting. Other sweeps combine."""
    kept = {k: v for k, v in table.get("sweep", {}).items() if _ALIASES.get(k, k) not in by}
    return {**table, **by, "sweep": kept | by.get("sweep", {})}


def _lineup(table: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any]) -> Lineup:
    listed = table.get("agents", list(AGENTS))
    if "agents" not in overrides:
        agents = lineup(listed, folder)
    else:
        agents = overrides["agents"]
        with suppress(GridSenseError):  # an agent that is replaced need not be there
            agents = told_apart(agents, lineup(listed, folder), beside=False)
    return distinct([*agents, *told_apart(overrides.get("add_agents", ()), agents, beside=True)])


def _entries(
    own: Mapping[str, Any], folder: Path, forced: Mapping[str, Any], figure: str | None
) -> Iterator[Entry]:
    """One for each point of the sweep."""
    agents = _lineup(own, folder, forced)
    if figure == "diagnostics" and all(agent.name != "random" for agent in agents):
        agents += lineup("random", folder)  # the zero of its scale
    merged = _overridden(own, forced)
    for point in points(merged["sweep"]):
        table = at_point(merged, point)
        start = Path() if "wrappers" in {*forced, *forced.get("sweep", {})} else folder
        wrappers = wrappers_of(table.get("wrappers", []), start)
        budgets = several("budgets", table["budgets"]) if "budgets" in table else []
        seeds, told = table.get("seeds"), table.get("told", ALL)
        if told not in LEVELS:
            raise unknown_name("level for told", told, LEVELS)
        yield Entry(
            settings={key: table[key] for key in ENV_ARGUMENTS if key in table},
            folder=folder,
            agents=tuple(replace(agent, wrappers=wrappers, told=told) for agent in agents),
            budgets=tuple(dict.fromkeys(whole_number("budget", budget, 1) for budget in budgets)),
            seeds=None if seeds is None else whole_number("seeds", seeds, 1, MOST_SEEDS),
            first_seed=whole_number("first_seed", table.get("first_seed", 0), 0, 2**62),
            insist_on_seeds="seeds" in forced,
            title=_text(table, "title") or "",
            sweep=point,
        )
