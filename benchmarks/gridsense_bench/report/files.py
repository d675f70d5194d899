"""Writes a result folder's tables, figures and page."""

import base64
import re
from collections import ChainMap

import pandas as pd

from gridsense_agents import AGENTS
from gridsense_bench.analysis.methods import series_by_label
from gridsense_bench.contenders.base import first_line
from gridsense_bench.core.garbage import lasting
from gridsense_bench.core.pages import page_beside
from gridsense_bench.report.across import tables_across
from gridsense_bench.report.formats import as_csv, as_latex, as_markdown
from gridsense_bench.report.overview import Overview
from gridsense_bench.report.rankings import PAPER_COLUMNS, how_to_read, in_order
from gridsense_bench.report.tables import as_number, printable
from gridsense_bench.report.terminal import print_rankings
from gridsense_bench.report.verdict import verdict
from gridsense_bench.report.violations import violation_tables, worst_violations
from gridsense_bench.results.record import BEST_FIXED, ONE_ROUND_LATE
from gridsense_bench.results.store import Store
from gridsense_bench.results.table import without_references

_VARYING = re.compile(
    r"(ranking|aggregate-(mean|iqm|improvement)|profiles|strengths|sweep-\d+|regret|exposure|time"
    r"|faults|quota|polls-\d+|paper-\w+-pf)\.(png|pdf)|(aggregate|strengths)\.csv|scenarios\.(md|tex)"
)
_REFERENCES = {
    BEST_FIXED: "Each episode's best fixed set of meters, chosen in hindsight.",
    ONE_ROUND_LATE: "Sees every true voltage of the round before, and polls the worst of them.",
}
_UNDESCRIBED = (
    "Your own agent. The first line of its class's docstring, if it has one, stands here."
)


def write_results(store: Store, results: pd.DataFrame) -> None:
    store.write("results.csv", as_csv(without_references(results)))


def print_and_write(store: Store, overview: Overview) -> None:
    """For a command, whose process is our own."""
    with lasting():
        import gridsense_bench.report.figures.draw  # noqa: F401
    try:
        print_rankings(overview)
    finally:  # `| head` closes the output early
        write_report(store, overview)
    print(f"Wrote {store.folder / 'results.csv'}\nWrote {store.folder / 'report.html'}")


def write_report(store: Store, overview: Overview) -> None:
    from gridsense_bench.report.figures.draw import draw_figures  # matplotlib is slow to import

    experiment, summary, tables = overview.experiment, overview.summary, overview.rankings
    notes = how_to_read(summary, (table.columns for table in tables))
    write_results(store, overview.results)
    store.write("summary.csv", as_csv(summary))
    store.write("ranking.md", as_markdown(tables, notes))
    narrow = overview.rankings_with(overview.columns or PAPER_COLUMNS)
    narrow_notes = how_to_read(summary, (table.columns for table in narrow))
    store.write("ranking.tex", as_latex(narrow, narrow_notes, "ranking"))
    violations, across = violation_tables(store, experiment.groups), tables_across(overview)
    pictures = draw_figures(store, overview)
    files: dict[str, str | bytes] = {
        f"{one.name}.{kind}": content for one in pictures for kind, content in one.files.items()
    }
    files |= {f"violations-by-{kind}.csv": as_csv(table) for kind, table in violations.items()}
    if overview.abilities is not None:
        files["strengths.csv"] = as_csv(overview.abilities)
    elif overview.by_objective:
        files["aggregate.csv"] = as_csv(overview.aggregates)
    if across:
        files["scenarios.md"] = as_markdown(across, [])
        files["scenarios.tex"] = as_latex(across, [], "scenarios")
    for name, content in files.items():
        store.write(name, content)
    for path in store.folder.iterdir():  # those of an earlier experiment would pass for this one's
        if _VARYING.fullmatch(path.name) and path.name not in files:
            path.unlink()
    failed = overview.runs[overview.runs["status"] == "failed"].drop_duplicates("key")
    page = page_beside(__file__).render(
        as_number=as_number,
        verdict=verdict,
        b64encode=base64.b64encode,
        experiment=experiment,
        overview=overview,
        across=across,
        agents=_agent_lines(overview),
        notes=notes,
        violations=worst_violations(violations, overview.groups, summary["label"].unique()),
        pictures=pictures,
        failures=[(run, store.load_run(run.key, run.seed)) for run in failed.itertuples()],
    )
    store.write("report.html", page)


def _agent_lines(overview: Overview) -> dict[str, str]:
    """What each agent does, by label, in the order of the ranking."""
    by_label = ChainMap(*(series_by_label(group.series) for group in overview.groups))
    lines = {}
    for row in in_order(overview.summary):
        series = by_label[row.label][0]
        # A folder that recorded no line still gets one for a built-in agent.
        built_in = first_line(AGENTS[series.agent].__doc__) if series.agent in AGENTS else ""
        line = series.about or built_in or _REFERENCES.get(series.agent, _UNDESCRIBED)
        lines[printable(row.label)] = printable(line.replace("`", ""))
    return lines
