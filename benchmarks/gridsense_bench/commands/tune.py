"""`gridsense tune`"""

from pathlib import Path
from typing import Any

import typer

from gridsense_bench.commands import options
from gridsense_bench.commands.bench import resumable


@options.with_settings(**options.OF_A_SUITE)
def tune(
    context: typer.Context,
    settings: dict[str, Any],
    suite: options.SuiteName = None,
    seeds: options.Seeds = None,
    first_seed: options.FirstSeed = None,
    out: Path = typer.Option(
        Path("tuned.toml"), help="The suite to write: a .toml file, or a folder for tuned.toml."
    ),
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = None,
) -> None:
    """Search each agent's grid on the training split, and write the best as a suite."""
    from gridsense_bench.report.files import write_results
    from gridsense_bench.results.store import open_store
    from gridsense_bench.running.resume import Execution
    from gridsense_bench.suites.files import load_suite
    from gridsense_bench.workflows.tune import check_replaceable, tune_suite, write_tuned

    file, folder = out / "tuned.toml", out
    if out.suffix == ".toml":
        file, folder = out, out.with_name(f"{out.stem}-trials")
    check_replaceable(file)
    execution = Execution(jobs=jobs, scheduler=scheduler, timeout=timeout, progress=True)
    chosen = load_suite(suite, settings)
    with open_store(folder) as store, resumable(folder):
        tuned = tune_suite(
            chosen, store, execution, seeds=seeds, first_seed=first_seed or 0, command=context.obj
        )
        tuned.print_choices()
        write_results(store, tuned.results)
        write_tuned(tuned.suite, file, context.obj)
    print(f"\nEvery trial is in {folder / 'results.csv'}. Next: gridsense bench --suite {file}")
    if failed := tuned.failures():
        print("\n".join(failed))
        raise typer.Exit(1)
