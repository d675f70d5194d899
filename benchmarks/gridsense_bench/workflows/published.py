"""The standard suite's published runs, which spare playing its agents again."""

import json
import lzma
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridsense_agents import AGENTS
from gridsense_bench.core.fingerprints import code_digest
from gridsense_bench.core.folders import write_file
from gridsense_bench.results.experiment import Group, Series
from gridsense_bench.results.published import Brief, in_brief, records, save_published
from gridsense_bench.results.record import Record
from gridsense_bench.results.store import Store
from gridsense_bench.results.table import GROUP_COLUMNS, stored_runs
from gridsense_bench.running.plan import Stage
from gridsense_bench.running.resume import Execution, play_missing
from gridsense_env.core.errors import listing, notify

FILE = Path(__file__).parents[1] / "suites" / "standard.json.xz"


def publish(store: Store, groups: list[Group], file: Path) -> None:
    """Write the finished runs of a result folder that this very code has played."""
    tables = {}
    for group in groups:
        for series in group.agents:
            runs = dict(zip(group.seeds, stored_runs(store, group, series), strict=True))
            if all(run.status == "ok" for run in runs.values()):
                brief = in_brief(runs, group.objective, group.horizon)
                tables[_asked(group, series.agent, series.params)] = brief
    _write(file, tables)


def confirm(stages: list[Stage], store: Store, execution: Execution) -> bool:
    """Make the replay of `with_published` once for all users. If all agree, name this code."""
    groups = [group for stage in with_published(stages, store, execution) for group in stage.groups]
    if agreed := all(series.published for group in groups for series in group.agents):
        _write(FILE, _shipped()["runs"])
    return agreed


def _shipped() -> Any:
    return json.loads(lzma.decompress(FILE.read_bytes()))


def _write(file: Path, tables: dict[str, Brief]) -> None:
    write_file(file, lzma.compress(json.dumps({"code": code_digest(), "runs": tables}).encode()))


def with_published(stages: list[Stage], store: Store, execution: Execution) -> list[Stage]:
    """`stages`, in which each series that published runs can stand for is marked and stored.

    If the code is not what played or confirmed them, one seed of each is replayed first. Any
    difference rules out all of that agent's.
    """
    shipped = _shipped()
    found = [one for stage in stages for one in _applying(stage, store, shipped["runs"])]
    if found and shipped["code"] != code_digest():
        trials = {series.key for _, series, _ in found}
        play_missing([_first_seed(stage, trials) for stage in stages], store, execution)
        changed = {
            series.agent
            for group, series, brief in found
            if not _agree(records(brief), store.load_run(series.key, group.first_seed), group)
        }
        found = [one for one in found if one[1].agent not in changed]
        if changed:
            notice = (
                f"The published runs of {listing(sorted(changed), 20)} are not used, since a "
                "replay with the installed code gave other numbers. They are played in full."
            )
            notify([notice])
    for _, series, brief in found:
        save_published(store, series.key, brief)
    borrowed = {series.key for _, series, _ in found}
    return [_marked(stage, borrowed) for stage in stages]


def _asked(group: Group, agent: str, params: str) -> str:
    return json.dumps([*(getattr(group, column) for column in GROUP_COLUMNS), agent, params])


def _applying(
    stage: Stage, store: Store, tables: dict[str, Brief]
) -> Iterator[tuple[Group, Series, Brief]]:
    """Runs that the folder already holds in full are better than published ones."""
    if not isinstance(stage.entry.settings.get("scenario"), str):  # an object may take any name
        return
    for group in stage.groups:
        for agent, series in zip(stage.entry.agents, group.series, strict=False):
            brief = tables.get(_asked(group, agent.typed, series.params), {"seed": []})
            applies = agent.typed in AGENTS and set(group.seeds) <= set(brief["seed"])
            if applies and not all(store.run_path(series.key, s).exists() for s in group.seeds):
                yield group, series, brief


def _first_seed(stage: Stage, keys: set[str]) -> Stage:
    """For the series of `keys`. The others are marked, so that they are not played."""
    others = {series.key for group in stage.groups for series in group.series} - keys
    groups = _marked(stage, others).groups
    return replace(stage, groups=[replace(group, n_seeds=1) for group in groups])


def _marked(stage: Stage, keys: set[str]) -> Stage:
    def marked(group: Group) -> Group:
        series = [replace(one, published=one.key in keys) for one in group.series]
        return replace(group, series=series)

    return replace(stage, groups=list(map(marked, stage.groups)))


def _agree(published: dict[int, Record], replayed: Record | None, group: Group) -> bool:
    def close(then: Any, now: Any) -> bool:
        numbers = isinstance(then, float) and isinstance(now, float)
        return math.isclose(then, now, rel_tol=1e-7, abs_tol=1e-9) if numbers else bool(then == now)

    before = published[group.first_seed].summary
    after = {} if replayed is None else replayed.summary
    return all(close(before.get(k), after.get(k)) for k in before)
