"""The published runs of the standard and core suites, which spare playing their agents again.

The file holds `runs`, a table for each agent and setting, and under the same keys the hash of the
`code` that last played or confirmed each.
"""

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
from gridsense_bench.results.knowledge import READ
from gridsense_bench.results.published import (
    Brief,
    in_brief,
    published_path,
    records,
    save_published,
)
from gridsense_bench.results.record import Record
from gridsense_bench.results.store import Store
from gridsense_bench.results.table import GROUP_COLUMNS
from gridsense_bench.running.plan import Stage
from gridsense_bench.running.resume import Execution, play_missing
from gridsense_env.core.errors import listing, notify

FILE = Path(__file__).parents[1] / "suites" / "standard.json.xz"


def publish(store: Store, groups: list[Group], file: Path) -> list[str]:
    """Add to `file` the runs that this very code has played or confirmed. Returns what is left."""
    shipped, left = _shipped(file), []
    for group in groups:
        for series in group.agents:
            asked = _asked(group, series)
            held = shipped["runs"].get(asked, {"seed": []})
            if series.published:
                held = json.loads(published_path(store, series.key).read_bytes())
            elif shipped["code"].get(asked) != code_digest() or not _covers(held, group):
                loaded = {seed: store.load_run(series.key, seed) for seed in group.seeds}
                runs = {seed: run for seed, run in loaded.items() if run and run.status == "ok"}
                if len(runs) < group.n_seeds:
                    left.append(f"{series.label or series.agent} on {group.name or group.scenario}")
                    continue
                held = in_brief(runs, group.objective, group.horizon)
            shipped["runs"][asked], shipped["code"][asked] = held, code_digest()
    _write(file, shipped)
    return left


def keep_only(groups: list[Group], file: Path) -> None:
    """Drop the runs that none of `groups` asks for, such as those of earlier parameters."""
    asked = {_asked(group, series) for group in groups for series in group.agents}
    parts = _shipped(file).items()
    _write(file, {name: {k: v for k, v in part.items() if k in asked} for name, part in parts})


def _shipped(file: Path) -> Any:
    if not file.exists():
        return {"code": {}, "runs": {}}
    return json.loads(lzma.decompress(file.read_bytes()))


def _write(file: Path, shipped: dict[str, Any]) -> None:
    write_file(file, lzma.compress(json.dumps(shipped).encode()))


def with_published(stages: list[Stage], store: Store, execution: Execution) -> list[Stage]:
    """`stages`, in which each series that published runs can stand for is marked and stored.

    If the code is not what played or confirmed a series, one seed of it is replayed first. Any
    difference rules out all of that agent's that are unconfirmed.
    """
    shipped = _shipped(FILE)
    found = [one for stage in stages for one in _applying(stage, store, shipped["runs"])]
    doubted = {s.key for g, s, _ in found if shipped["code"].get(_asked(g, s)) != code_digest()}
    if doubted:
        play_missing([_first_seed(stage, doubted) for stage in stages], store, execution)
    changed = set()
    for group, series, brief in (one for one in found if one[1].key in doubted):
        replayed = store.load_run(series.key, group.first_seed)
        if replayed is None or not _agree(records(brief)[group.first_seed], replayed):
            changed.add(series.agent)
        else:  # an agent may read more or less than it did, and still poll the same
            brief[READ] = [replayed.summary[READ]] * len(brief["seed"])
    if changed:
        notice = (
            f"The published runs of {listing(sorted(changed), 20)} are not used, since a "
            "replay with the installed code gave other numbers. They are played in full."
        )
        notify([notice])
    borrowed = {
        s.key: brief for _, s, brief in found if not (s.key in doubted and s.agent in changed)
    }
    for key, brief in borrowed.items():
        save_published(store, key, brief)
    return [_marked(stage, set(borrowed)) for stage in stages]


def _asked(group: Group, series: Series, agent: str = "") -> str:
    setting = (getattr(group, column) for column in GROUP_COLUMNS)
    return json.dumps([*setting, agent or series.agent, series.params])


def _covers(brief: Brief, group: Group) -> bool:
    return set(group.seeds) <= set(brief["seed"])


def _applying(
    stage: Stage, store: Store, tables: dict[str, Brief]
) -> Iterator[tuple[Group, Series, Brief]]:
    """Runs that the folder already holds in full are better than published ones."""
    if not isinstance(stage.entry.settings.get("scenario"), str):  # an object may take any name
        return
    for group in stage.groups:
        for agent, series in zip(stage.entry.agents, group.series, strict=False):
            brief = tables.get(_asked(group, series, agent.typed), {"seed": []})
            applies = agent.typed in AGENTS and _covers(brief, group)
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


def _agree(published: Record, replayed: Record) -> bool:
    def close(then: Any, now: Any) -> bool:
        numbers = isinstance(then, float) and isinstance(now, float)
        return math.isclose(then, now, rel_tol=1e-7, abs_tol=1e-9) if numbers else bool(then == now)

    before, after = published.summary, replayed.summary
    return all(close(before[name], after.get(name)) for name in before.keys() - {READ})
