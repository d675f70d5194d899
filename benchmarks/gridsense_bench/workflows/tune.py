"""Grid search on the training split."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gridsense_bench.analysis.scores import Contest
from gridsense_bench.contenders.contender import Contender
from gridsense_bench.core.settings import as_json
from gridsense_bench.report.files import write_results
from gridsense_bench.report.tables import rows_of
from gridsense_bench.results.experiment import UNTUNED, Group
from gridsense_bench.results.store import Store
from gridsense_bench.results.table import GROUP_COLUMNS
from gridsense_bench.running.resume import Execution
from gridsense_bench.suites.files import load_suite, write_suite
from gridsense_bench.suites.suite import MOST_SEEDS, Entry, Suite
from gridsense_bench.workflows.bench import as_call, run_suite, store_at
from gridsense_env.core.calls import spelled
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError, notify

_TUNED = "Tuned on the training split."
_WRITTEN_BY = "Parameters chosen on the training split by:"


@dataclass(frozen=True)
class Choice:
    """The best trial of one agent in one group. Its score is NaN if no trial finished."""

    group: Group
    agent: Contender
    trials: int
    metric: str
    score: float
    edges: tuple[str, ...] = ()  # the parameters whose best value is the grid's first or last

    def __str__(self) -> str:
        name = spelled(self.agent.name, self.agent.params)
        if math.isnan(self.score):
            return f"          {name} is left as it is: none of its trials has a score"
        edges = f"; on the grid's edge: {', '.join(self.edges)}" * bool(self.edges)
        return f"  {self.score:.4f}  {name}, best of {self.trials}{edges}"


@dataclass(frozen=True)
class Tuned:
    suite: Suite
    choices: list[Choice]
    results: pd.DataFrame  # every trial's runs

    def print_choices(self) -> None:
        for group, choices in itertools.groupby(self.choices, lambda choice: choice.group):
            first, *others = choices
            print(f"\n{group.title}: {first.metric} over {group.n_seeds} training seeds")
            print(first, *others, sep="\n")

    def failures(self) -> list[str]:
        failed = self.results[self.results["status"] == "failed"]
        return [
            f"Failed: {run.agent} {run.params} at seed {run.seed}: {run.error}"
            for run in failed.drop_duplicates(["agent", "params"]).itertuples()
        ]


def trials(agent: Contender) -> list[Contender]:
    """Every point of the agent's grid, if it has several. A parameter that the user gave stays."""
    grid = {key: v for key, v in agent.source.tuning_grid.items() if key not in agent.params}
    for key, values in grid.items():
        if not isinstance(values, list | tuple) or not values:
            raise ArgumentError(
                f"The tuning_grid of {agent.name} gives {values!r} for {key!r}. "
                "Give a list of values to try."
            )
    points = [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]
    return [
        replace(agent, params={**agent.params, **p}, label="") for p in points if len(points) > 1
    ]


def tune_suite(
    suite: Suite,
    store: Store,
    execution: Execution,
    *,
    seeds: int | None,
    first_seed: int,
    command: str,
) -> Tuned:
    """Each agent's best score wins, for each scenario and budget apart.

    `seeds` and `first_seed` are those of the search. The suite that comes back keeps its own.
    """
    if any(entry.settings.get("split", "train") != "train" for entry in suite.entries):
        raise ArgumentError("tune plays the training split only. Leave out the setting `split`.")
    seeds = None if seeds is None else whole_number("seeds", seeds, 1, MOST_SEEDS)
    first_seed = whole_number("first_seed", first_seed, 0, 2**62)
    searches = tuple(_search(entry, seeds, first_seed) for entry in suite.entries)
    finished = run_suite(Suite(entries=searches), store, execution, command=command)
    groups = iter(finished.experiment.groups)
    entries, choices = [], []
    for entry in suite.entries:
        for group in itertools.islice(groups, len(entry.budgets) or 1):
            contest = Contest(rows_of(finished.results, group))
            best = [_choose(agent, group, contest) for agent in entry.agents]
            agents = tuple(choice.agent for choice in best)
            budgets = (group.budget,) if entry.budgets else ()
            entries.append(replace(entry, budgets=budgets, agents=agents, sweep=group.sweep))
            choices += [choice for choice in best if choice.trials]
            _notify_edges(group, best)
    description = f"{suite.description.removesuffix(_TUNED).strip()} {_TUNED}".strip()
    tuned = replace(suite, entries=tuple(entries), description=description)
    return Tuned(tuned, choices, finished.results)


def _search(entry: Entry, seeds: int | None, first_seed: int) -> Entry:
    grids = {agent.name: len(points) for agent in entry.agents if (points := trials(agent))}
    if not grids:
        raise ArgumentError(
            "None of these agents has a parameter to tune. Name one that has a `tuning_grid`, "
            "such as --agent spectral-ucb."
        )
    if len(set(grids.values())) > 1:
        counts = ", ".join(f"{name} {count}" for name, count in grids.items())
        notify([f"The agents are not tuned alike. Their numbers of trials are: {counts}."])
    tried = {
        (trial.name, as_json(trial.params)): trial
        for agent in entry.agents
        for trial in trials(agent)
    }
    return replace(
        entry,
        settings={**entry.settings, "split": "train"},
        agents=tuple(tried.values()),
        seeds=seeds,
        first_seed=first_seed,
        insist_on_seeds=seeds is not None,
    )


def _choose(agent: Contender, group: Group, contest: Contest) -> Choice:
    """One failure rules a trial out."""
    points, metric = trials(agent), contest.metric
    score_of = {one.named[:2]: one.scores(metric).mean() for one in contest.methods}
    scores = pd.Series([score_of[one.name, as_json(one.params)] for one in points], dtype=float)
    if scores.isna().all():
        return Choice(group, agent, len(points), metric, math.nan)
    winners = [point.params for point in itertools.compress(points, scores == scores.max())]
    edges = tuple(
        key
        for key, values in agent.source.tuning_grid.items()
        if key not in agent.params and _on_edge([won[key] for won in winners], values)
    )
    label = "" if agent.label.endswith(UNTUNED) else agent.label
    best = replace(agent, params=winners[0], label=label)
    return Choice(group, best, len(points), metric, float(scores.max()), edges)


def _on_edge(best: list[Any], tried: Sequence[Any]) -> bool:
    """Not if another value is as good: then the score has stopped rising."""
    ordered = len(tried) > 1 and all(type(value) in (int, float) for value in tried)
    return ordered and len(set(best)) == 1 and best[0] in (min(tried), max(tried))


def _notify_edges(group: Group, choices: list[Choice]) -> None:
    edges = [
        spelled(choice.agent.name, {key: choice.agent.params[key] for key in choice.edges})
        for choice in choices
        if choice.edges
    ]
    if edges:
        notice = (
            f"On {group.title}, the best point lies on the edge of the grid for "
            f"{'; '.join(edges)}. A value beyond it may be better: widen the tuning_grid."
        )
        notify([notice])


def tune(
    agents: Any = None,
    *,
    suite: str | Path | None = None,
    seeds: int | None = None,
    first_seed: int = 0,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    progress: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Search each agent's `tuning_grid` on the training split. The arguments are as for `run`.

    It returns a row for each agent, scenario and budget: the best `params` as a dict, their
    `score`, the number of `trials`, and those parameters whose best value is `on_edge` of the
    grid, of which it also warns. The folder `out` keeps the trials, and the best as `tuned.toml`.
    """
    execution = Execution(jobs=jobs, scheduler=scheduler, timeout=timeout, progress=progress)
    chosen = load_suite(suite, {"agents": agents, **settings})
    given = {"agents": agents, "suite": suite, "seeds": seeds, **settings}
    command = as_call("tune", chosen, given)
    with store_at(out) as store:
        tuned = tune_suite(
            chosen, store, execution, seeds=seeds, first_seed=first_seed, command=command
        )
        if out is not None:
            write_results(store, tuned.results)
            try:
                write_tuned(tuned.suite, store.folder / "tuned.toml", command)
            except ArgumentError as error:
                notify([f"No tuned.toml is written: {error}"])
    notify(tuned.failures())
    return pd.DataFrame(
        {column: getattr(choice.group, column) for column in GROUP_COLUMNS}
        | {"agent": choice.agent.name, "params": dict(choice.agent.params)}
        | {"score": choice.score, "trials": choice.trials, "on_edge": list(choice.edges)}
        for choice in tuned.choices
    )


def write_tuned(suite: Suite, file: Path, command: str) -> None:
    check_replaceable(file)
    write_suite(suite, file, comment=" ".join(f"{_WRITTEN_BY} {command}".split()))


def check_replaceable(file: Path) -> None:
    if file.is_file() and _WRITTEN_BY.encode() not in file.read_bytes():
        raise ArgumentError(
            f"{file} exists, and tune did not write it. Choose another file with --out."
        )
