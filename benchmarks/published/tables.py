"""The tables of docs/results.md from a result folder: across its scenarios, and for each.

python benchmarks/published/tables.py FOLDER
"""

import argparse
from pathlib import Path
from typing import Any

from gridsense_bench.analysis.statistics import ratio_interval
from gridsense_bench.report.across import across, aggregate_table, measure_table
from gridsense_bench.report.formats import markdown_grid
from gridsense_bench.report.overview import Overview, short_names
from gridsense_bench.report.rankings import COLUMNS, ranking_table
from gridsense_bench.report.tables import Cell, Number, rows_of
from gridsense_bench.results.experiment import load_experiment
from gridsense_bench.results.store import existing_store
from gridsense_bench.results.table import results_table

_ACROSS = {  # each heading's column, as `gridsense report --column` names it
    "Scores": "score",
    "Lead over static": "lead",
    "Regret": "regret",
    "Violations exposed": "exposed",
    "Zones found": "zones",
    "Faults found": "faults",
    "Fault delay": "fault-delay",
    "Polls spent": "polls",
    "Time per decision": "time",
}
_OF_ONE_SCENARIO = ("rank", "score", "lead", "faults", "fault-delay", "polls", "level")


def tables(folder: Path) -> dict[str, str]:
    """As Markdown, by the heading under which each stands. A scenario's is its name."""
    store = existing_store(folder)
    experiment = load_experiment(store)
    results = results_table(store, experiment.groups)
    for run in results[results["published"]].itertuples():  # timed by the replay that confirmed it
        if replayed := store.load_run(run.key, run.seed):
            seconds = replayed.summary["decision_seconds"]
            results.loc[results["key"] == run.key, "decision_seconds"] = seconds
    overview = Overview(experiment, results, columns=[name for name in COLUMNS if name != "runs"])
    found = {head: measure_table(overview, column) for head, column in _ACROSS.items()}
    ratios = {
        name: {row.label: _against_static(overview, row) for row in rows}
        for name, _, rows in overview.scenarios
    }
    found["Regret ÷ static's"] = across(overview, ratios)
    for objective in overview.by_objective:
        found[f"Aggregate for {objective}"] = aggregate_table(overview, objective)
    for name, group in zip(short_names(overview.groups), overview.groups, strict=True):
        found[name] = ranking_table(group, rows_of(overview.summary, group), _OF_ONE_SCENARIO)
    return {
        head: markdown_grid(table, names_as_code=True) + "\n"
        for head, table in found.items()
        if table and table.columns
    }


def _against_static(overview: Overview, row: Any) -> Cell:
    """The agent's total regret over that of `static`, with a paired interval."""
    runs = rows_of(overview.results, row)
    regrets = runs.set_index(["agent", "params"])["regret"].sort_index(kind="stable")
    if row.status != "ok" or ("static", "{}") not in regrets:
        return ""
    own, static = regrets[row.agent, row.params].to_numpy(), regrets["static", "{}"].to_numpy()
    ratio = ratio_interval(own, static, counts=False)
    return Number(f"{ratio.value:.2f}", f"[{ratio.low.clip(0):.2f}, {ratio.high:.2f}]")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    for head, table in tables(parser.parse_args().folder).items():
        print(f"\n## {head}\n\n{table}", end="")


if __name__ == "__main__":
    main()
