"""`gridsense bench`"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from gridsense_bench.commands import options
from gridsense_bench.core.garbage import lasting


@options.with_env_options
def bench(
    context: typer.Context,
    settings: dict[str, Any],
    agents: options.Agents = None,
    added: options.AddedAgents = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="With --add-agent, use no published runs.")
    ] = False,
    suite: options.SuiteName = None,
    seeds: options.Seeds = None,
    first_seed: options.FirstSeed = None,
    baseline: options.Baseline = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")] = Path("results"),
    scenarios: options.Scenarios = None,
    budgets: options.Budgets = None,
    sweeps: options.Sweeps = None,
    wrappers: options.Wrappers = None,
    told: options.Told = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = None,
) -> None:
    """Rank agents on the test split, and write results.csv and a report."""
    with lasting():
        from gridsense_bench.commands.report import publish
        from gridsense_bench.results.store import open_store
        from gridsense_bench.results.table import without_references
        from gridsense_bench.running.resume import Execution
        from gridsense_bench.suites.files import suite_to_rank
        from gridsense_bench.workflows.bench import run_suite

    execution = Execution(jobs=jobs, scheduler=scheduler, timeout=timeout, progress=True)
    overrides = options.with_flags(
        settings,
        scenario=scenarios,
        budget=budgets,
        agents=agents,
        seeds=seeds,
        first_seed=first_seed,
        baseline=baseline,
        add_agents=added,
        published=False if replay else None,
        sweep=options.swept(sweeps),
        wrappers=wrappers,
        told=told,
    )
    chosen = suite_to_rank(suite, overrides)
    if chosen.description:
        print(chosen.description)
    with open_store(out) as store, resumable(out):
        finished = run_suite(chosen, store, execution, command=context.obj)
        runs = without_references(finished.results)
        borrowed = runs["published"].sum()
        print(
            f"Played {finished.played} runs, and reused {len(runs) - borrowed - finished.played}."
        )
        if borrowed:
            print(f"{borrowed} more are GridSense's published runs. --replay plays them here.")
        publish(store, finished.experiment, finished.results)
    if (finished.results["status"] == "failed").any():
        raise typer.Exit(1)


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print(
            f"Interrupted. Finished runs are kept in {folder}: run the same command to go on.",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None
