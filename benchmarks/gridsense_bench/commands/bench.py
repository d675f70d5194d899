"""`gridsense bench`"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from typer import Option

from gridsense_bench.commands import options
from gridsense_bench.commands.options import Baseline, FirstSeed, Seeds
from gridsense_bench.core.garbage import lasting


@options.with_settings(**options.OF_A_SUITE, seeds=Seeds, first_seed=FirstSeed, baseline=Baseline)
def bench(
    context: typer.Context,
    settings: dict[str, Any],
    suite: options.SuiteName = None,
    replay: bool = Option(False, "--replay", help="With --add-agent, use no published runs."),
    out: Path = Option(Path("results"), metavar="DIR", help="The result folder."),
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = None,
) -> None:
    """Rank agents on the test split, and write results.csv and a report."""
    with lasting():
        from gridsense_bench.report.files import print_and_write
        from gridsense_bench.report.overview import Overview
        from gridsense_bench.results.store import open_store
        from gridsense_bench.results.table import without_references
        from gridsense_bench.running.resume import Execution
        from gridsense_bench.suites.files import suite_to_rank
        from gridsense_bench.workflows.bench import run_suite

    execution = Execution(jobs=jobs, scheduler=scheduler, timeout=timeout, progress=True)
    chosen = suite_to_rank(suite, settings | ({"published": False} if replay else {}))
    if chosen.description:
        print(chosen.description)
    with open_store(out) as store, resumable(out):
        finished = run_suite(chosen, store, execution, command=context.obj)
        runs = without_references(finished.results)
        played, borrowed = finished.played, runs["published"].sum()
        print(f"Played {played} runs, and reused {len(runs) - borrowed - played}.")
        if borrowed:
            print(f"{borrowed} more are GridSense's published runs. --replay plays them here.")
        print_and_write(store, Overview(finished.experiment, finished.results))
    if (finished.results["status"] == "failed").any():
        raise typer.Exit(1)


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        advice = f"Finished work is kept in {folder}: run the same command to go on."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise typer.Exit(130) from None
