"""Tables across scenarios: agents against scenarios, aggregates and abilities."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from gridsense_bench.analysis.scores import RETURN
from gridsense_bench.core.settings import in_words
from gridsense_bench.report.measures import MEAN, Measure
from gridsense_bench.report.overview import Overview, scenarios_of
from gridsense_bench.report.rankings import (
    baseline_of,
    cells_of,
    in_order,
    measure_named,
    origin,
    origin_notes,
    ranked_columns,
    sections,
)
from gridsense_bench.report.tables import Cell, Columns, Table, filled, printable
from gridsense_bench.results.record import REFERENCES

_USUAL = ("score", "faults", "fault-delay", "polls")  # each gives a table, where it applies
_NORMALISED = {
    "capture": "its capture",
    "discovery": "the share of its violated zones found, where a ranking pools all episodes",
    RETURN: "its return: under a cost, as a share of a clairvoyant's who pays none, and "
    "otherwise between the lowest and the highest in that scenario",
}


def tables_across(overview: Overview) -> list[Table]:
    if overview.abilities is not None:
        return [_ability_table(overview.abilities)]
    if len(overview.groups) < 2:
        return []
    tables = [measure_table(overview, name) for name in overview.columns or _USUAL]
    aggregates = [aggregate_table(overview, objective) for objective in overview.by_objective]
    return [table for table in tables if table] + aggregates


def across(overview: Overview, written: dict[str, dict[str, Cell]]) -> Table:
    """Agents down and scenarios across, from each scenario's cells by label."""
    # An agent is set apart only if it was made for none of these objectives.
    everyone = pd.concat([overview.aggregates.dropna(subset="mean"), overview.aggregates])
    agents = in_order(everyone.sort_values("made_for", kind="stable").drop_duplicates("label"))
    agents = [row for row in agents if any(own.get(row.label) for own in written.values())]
    columns: Columns = {"Agent": [printable(row.label) for row in agents]}
    columns |= {name: [own.get(row.label, "") for row in agents] for name, own in written.items()}
    if overview.shows("runs"):
        rows = in_order(overview.summary)
        origins = [{str(origin(row)) for row in rows if row.label == a.label} for a in agents]
        columns["Runs"] = ["partly " * (len(own) > 1) + max(own) for own in origins]
    return Table("", filled(columns), sections=sections(agents))


def measure_table(overview: Overview, name: str) -> Table | None:
    """One of a ranking's columns in every scenario. None, if no scenario has a number for it."""
    shown: dict[str, Measure] = {}
    written: dict[str, dict[str, Cell]] = {}
    for scenario, score, rows in overview.scenarios:
        measure = measure_named(name, rows)
        if measure and any(cells := cells_of(measure, rows, score, short=True)):
            shown[measure.label] = measure
            differs = measure.label != next(iter(shown))
            head = scenario + f" ({measure.head.lower()}{', %' * measure.percent})" * differs
            written[head] = {row.label: cell for row, cell in zip(rows, cells, strict=True)}
    if not written:
        return None
    table = across(overview, written)
    key = "± is the longer side of the 95% interval." * any(
        "±" in str(cell) for row in table.rows for cell in row[1:]
    )
    notes = [measure.meaning for measure in shown.values() if measure.meaning]
    if name == "score":
        key, notes = f"{key} Bold: no agent beats it.", origin_notes(overview.summary)
    given = [json.loads(group.settings) for group in overview.groups]
    if common := {k: v for k, v in given[0].items() if all(v == one.get(k) for one in given)}:
        notes.append(f"All have {in_words(json.dumps(common))}.")
    title = first = next(iter(shown))
    if len(shown) > 1:
        title, key = f"{name.capitalize()}s", f"{first}, unless a heading says otherwise. {key}"
    return replace(table, title=f"{title} by scenario", key=key, notes=notes)


def aggregate_measures(rows: Sequence[Any]) -> list[Measure]:
    chance = Measure(f"Chance to beat {baseline_of(rows)}", "improvement", percent=True)
    return [MEAN, MEAN.lead(baseline_of(rows)), Measure("IQM", "iqm", percent=True), chance]


def aggregate_table(overview: Overview, objective: str) -> Table:
    rows = overview.by_objective[objective]
    places = filter(overview.shows, ("rank", "level"))
    columns = ranked_columns(rows, MEAN, [*aggregate_measures(rows), *places])
    metrics = overview.summary[overview.summary["objective"] == objective]["metric"].unique()
    scores = [words for metric, words in _NORMALISED.items() if metric in metrics]
    notes = [
        f"An episode's score is {', or '.join(scores)}. Scenarios count alike. IQM is the mean of "
        "the middle half. The chance is that of one episode scoring above another in the same "
        "scenario."
    ]
    table = overview.aggregates
    unscored = table[(table["objective"] == objective) & table["mean"].isna()]
    for other, left_out in unscored.groupby("made_for"):
        why = f"as made for {other}" if other else "for lack of a score in some scenario"
        notes.append(f"Left out, {why}: {', '.join(left_out['label'])}.")
    key = "Brackets are 95% stratified bootstrap intervals. Bold: no agent beats it."
    return Table(f"Aggregate over {scenarios_of(rows)}", columns, notes, key, sections(rows))


def _ability_table(abilities: pd.DataFrame) -> Table:
    agents = abilities.groupby("label")["mean"].mean().sort_values(ascending=False).index
    agents = sorted(agents.drop("random"), key=lambda label: label in REFERENCES)
    columns: Columns = {"Agent": list(map(printable, agents))}
    for name, rows in abilities.groupby("ability", sort=False):
        cells = {row.label: MEAN.cell(row, 1) for row in rows.itertuples()}
        columns[printable(name)] = [cells.get(label, "") for label in agents]
    key = (
        "0% is the score of random, and 100% is a clairvoyant's. Each is the mean over its sweep, "
        "with a 95% stratified bootstrap interval."
    )
    return Table("Strengths", columns, key=key)
