"""Writes a result folder's tables, figures and page."""

import base64
import re

import pandas as pd

from gridsense_bench.core.pages import page_beside
from gridsense_bench.report.across import tables_across
from gridsense_bench.report.agents import agent_lines
from gridsense_bench.report.formats import as_csv, as_latex, as_markdown
from gridsense_bench.report.overview import Overview
from gridsense_bench.report.rankings import PAPER_COLUMNS, how_to_read
from gridsense_bench.report.tables import as_number
from gridsense_bench.report.verdict import verdict
from gridsense_bench.report.violations import violation_tables, worst_violations
from gridsense_bench.results.store import Store
from gridsense_bench.results.table import without_references

_VARYING = re.compile(
    r"(ranking|aggregate-(mean|iqm|improvement)|profiles|strengths|sweep-\d+|regret|exposure|time"
    r"|faults|quota|polls-\d+|paper-\w+-pf)\.(png|pdf)|(aggregate|strengths)\.csv|scenarios\.(md|tex)"
)


def write_results(store: Store, results: pd.DataFrame) -> None:
    store.write("results.csv", as_csv(without_references(results)))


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
    frames = {f"violations-by-{kind}": table for kind, table in violations.items()}
    if overview.abilities is not None:
        frames["strengths"] = overview.abilities
    elif overview.by_objective:
        frames["aggregate"] = overview.aggregates
    files: dict[str, str | bytes] = {
        **{f"{name}.csv": as_csv(table) for name, table in frames.items()},
        **{f"{one.name}.{kind}": one.files[kind] for one in pictures for kind in one.files},
    }
    if across:
        files["scenarios.md"] = as_markdown(across, [])
        files["scenarios.tex"] = as_latex(across, [], "scenarios")
    for name, content in files.items():
        store.write(name, content)
    for path in store.folder.iterdir():  # those of an earlier experiment would pass for this one's
        if _VARYING.fullmatch(path.name) and path.name not in files:
            path.unlink()
    failed = overview.runs[overview.runs["status"] == "failed"].drop_duplicates("key")
    agents = summary["label"].unique().tolist()
    page = page_beside(__file__).render(
        as_number=as_number,
        verdict=verdict,
        b64encode=base64.b64encode,
        experiment=experiment,
        overview=overview,
        across=across,
        agents=agent_lines(overview),
        notes=notes,
        violations=[
            one for at in overview.groups for one in worst_violations(violations, at, agents)
        ],
        pictures=pictures,
        failures=[(run, store.load_run(run.key, run.seed)) for run in failed.itertuples()],
    )
    store.write("report.html", page)
