"""`gridsense report`"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridsense_bench.commands import options
from gridsense_bench.core.garbage import lasting

if TYPE_CHECKING:
    import pandas as pd

    from gridsense_bench.results.experiment import Experiment
    from gridsense_bench.results.store import Store


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")] = Path(
        "results"
    ),
    baseline: options.Baseline = None,
    agents: Annotated[
        list[str] | None,
        typer.Option("--agent", metavar="NAME", help="Show only this agent. Repeatable."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="NAME",
            help="Show only this column, such as rank, score, lead, zones or time. Repeatable.",
        ),
    ] = None,
) -> None:
    """Write a result folder's tables, figures and report again, from its stored runs."""
    from gridsense_bench.results.experiment import load_experiment
    from gridsense_bench.results.store import existing_store, open_store
    from gridsense_bench.results.table import results_table

    with open_store(existing_store(folder).folder) as store:
        experiment = load_experiment(store)
        experiment = replace(experiment, baseline=baseline or experiment.baseline)
        shown = [*agents, baseline] if agents and baseline else agents
        results = results_table(store, experiment.groups)
        publish(store, experiment, results, shown or (), columns or ())


def publish(
    store: "Store",
    experiment: "Experiment",
    results: "pd.DataFrame",
    agents: Sequence[str] = (),
    columns: Sequence[str] = (),
) -> None:
    with lasting():
        import gridsense_bench.report.figures.draw  # noqa: F401
        from gridsense_bench.report.files import write_report
        from gridsense_bench.report.overview import Overview
        from gridsense_bench.report.terminal import print_rankings

    overview = Overview(experiment, results, agents, columns)
    try:
        print_rankings(overview)
    finally:  # `| head` closes the output early
        write_report(store, overview)
    print(f"Wrote {store.folder / 'results.csv'}\nWrote {store.folder / 'report.html'}")
