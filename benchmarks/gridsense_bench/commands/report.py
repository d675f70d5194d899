"""`gridsense report`"""

from dataclasses import replace
from pathlib import Path

from typer import Argument, Option

from gridsense_bench.commands import options


def report(
    folder: Path = Argument(Path("results"), metavar="DIR", help="A result folder."),
    baseline: options.Baseline = None,
    agent: list[str] | None = Option(
        None, metavar="NAME", help="Show only this agent. Repeatable."
    ),
    column: list[str] | None = Option(
        None,
        metavar="NAME",
        help="Show only this column, such as rank, score, lead, zones or time. Repeatable.",
    ),
) -> None:
    """Write a result folder's tables, figures and report again, from its stored runs."""
    from gridsense_bench.report.files import print_and_write
    from gridsense_bench.report.overview import Overview
    from gridsense_bench.results.experiment import load_experiment
    from gridsense_bench.results.store import existing_store, open_store
    from gridsense_bench.results.table import results_table

    with open_store(existing_store(folder).folder) as store:
        experiment = load_experiment(store)
        experiment = replace(experiment, baseline=baseline or experiment.baseline)
        shown = [*agent, baseline] if agent and baseline else agent
        results = results_table(store, experiment.groups)
        print_and_write(store, Overview(experiment, results, shown or (), column or ()))
