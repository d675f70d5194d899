"""Runs a suite into a result folder: the work behind `gridsense bench` and `run`."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gridsense_bench.analysis.methods import check_baseline
from gridsense_bench.contenders.contender import Contender
from gridsense_bench.core.settings import as_json, plain
from gridsense_bench.report.files import write_report
from gridsense_bench.report.overview import Overview
from gridsense_bench.results.experiment import (
    UNTUNED,
    Experiment,
    Group,
    current_versions,
    load_experiment,
    save_experiment,
)
from gridsense_bench.results.record import NO_READINGS, REFERENCES
from gridsense_bench.results.store import Store, existing_store, open_store
from gridsense_bench.results.table import results_table, without_references
from gridsense_bench.running.plan import plan
from gridsense_bench.running.resume import Execution, play_missing
from gridsense_bench.suites.files import suite_to_rank
from gridsense_bench.suites.lineups import lineup
from gridsense_bench.suites.suite import Suite
from gridsense_bench.workflows.published import with_published
from gridsense_env.core.calls import spelled
from gridsense_env.core.errors import listing, notify


@dataclass(frozen=True)
class Finished:
    experiment: Experiment
    results: pd.DataFrame  # with the references
    played: int  # the other runs were in the folder already


def run_suite(suite: Suite, store: Store, execution: Execution, *, command: str) -> Finished:
    agents = [
        (one.name, as_json(one.params), one.label)
        for entry in suite.entries
        for one in entry.agents
    ]
    check_baseline(suite.baseline, [*agents, *((name, "{}", "") for name in REFERENCES)])
    stages = plan(suite)
    notify(
        f"{label.removesuffix(UNTUNED)} plays with default parameters, not with the suite's tuned "
        f'ones, and tables call it "{label}". To keep the tuned agents, name only your own, with '
        "--add-agent in place of --agent."
        for label in dict.fromkeys(label for _, _, label in agents if label.endswith(UNTUNED))
    )
    if suite.published:
        stages = with_published(stages, store, execution)
    played = play_missing(stages, store, execution)
    groups = [group for stage in stages for group in stage.groups]
    results = results_table(store, groups)
    knows = dict(zip(results["key"], results["knows"], strict=True))
    experiment = Experiment(
        command=command,
        versions=current_versions(),
        description=suite.description,
        baseline=suite.baseline,
        figure=suite.figure,
        groups=[_as_read(group, knows) for group in groups],
    )
    save_experiment(store, experiment)
    empty = results[results["error"] == NO_READINGS].drop_duplicates(["scenario", "seed"])
    notify(
        f"In {scenario}, no meter has a reading in the episodes of these seeds, so they are left "
        f"out: {listing(runs['seed'])}."
        for scenario, runs in empty.groupby("scenario")
    )
    return Finished(experiment, results, played)


def _as_read(group: Group, knows: dict[str, str]) -> Group:
    """With what each agent read, by its key, in place of what it says of itself."""
    return replace(group, series=[replace(one, knows=knows[one.key]) for one in group.series])


def run(
    agents: Any = None,
    *,
    suite: str | Path | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    progress: bool = False,
    replay: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Play agents on the test split, and return one row a run, as in `results.csv`.

    `agents` lists names as `--agent` takes them, classes, or `functools.partial`s of classes;
    a dict gives them names of your choice, and pools a list of trainings under one name.
    `settings` are the keys of a suite file: `scenario` and `budget` (one or a list), `seeds` (how
    many), `first_seed`, `baseline`, `sweep`, `wrappers`, `told`, and any argument of the env.
    `add_agents` join a suite's own, whose published runs are then used unless you `replay` them.
    With `out`, the runs are kept there, reused by later calls, and reported. A run that fails is
    a row with status "failed", and a warning.
    """
    execution = Execution(jobs=jobs, scheduler=scheduler, timeout=timeout, progress=progress)
    overrides = {"agents": agents, **settings, **({"published": False} if replay else {})}
    chosen = suite_to_rank(suite, overrides)
    with store_at(out) as store:
        command = as_call("run", chosen, {"suite": suite, **overrides})
        finished = run_suite(chosen, store, execution, command=command)
        if out is not None:
            write_report(store, Overview(finished.experiment, finished.results))
    runs = without_references(finished.results)
    failed = runs[runs["status"] == "failed"].drop_duplicates("agent")
    notify(f"{row.agent} failed at seed {row.seed}: {row.error}" for row in failed.itertuples())
    return runs


def read_results(folder: str | Path, *, best_fixed: bool = False) -> pd.DataFrame:
    """The runs of a result folder's latest experiment, with the reference rows' if asked."""
    store = existing_store(Path(folder))
    results = results_table(store, load_experiment(store).groups)
    return results if best_fixed else without_references(results)


def as_call(function: str, suite: Suite, given: dict[str, Any]) -> str:
    """A call from Python as text, with agents and wrappers by their names."""

    def named(agents: Iterable[Contender]) -> list[str]:
        return list({spelled(one.name, plain(dict(one.params))): 0 for one in agents})

    shown = {key: value for key, value in given.items() if value is not None}
    for key in shown.keys() & {"agents", "add_agent", "add_agents"}:
        shown[key] = named(lineup(shown[key], Path()))
    if "wrappers" in shown:
        shown["wrappers"] = named(suite.entries[0].wrappers)
    return spelled(f"gridsense_bench.{function}", plain(shown))


@contextmanager
def store_at(out: str | Path | None) -> Iterator[Store]:
    if out is None:
        with tempfile.TemporaryDirectory(prefix="gridsense-") as folder:
            yield Store(Path(folder))
    else:
        with open_store(Path(out)) as store:
            yield store
