"""The ranking of one scenario and budget, as a table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from gridsense_bench.analysis.scores import own_metric
from gridsense_bench.core.settings import in_words
from gridsense_bench.report.measures import DELAYS, MEASURES, SCORES, Measure
from gridsense_bench.report.tables import Cell, Columns, Number, Table, filled, printable
from gridsense_bench.results.experiment import UNTUNED, Group
from gridsense_bench.results.record import BEST_FIXED, REFERENCES
from gridsense_env.core.errors import listing
from gridsense_env.polling.objective import objective_named

RANGE, LEVEL = "Could rank", "Rank by knowledge"
# The names that `gridsense report --column` takes, in the order of a ranking.
COLUMNS = ("rank", "score", "lead", *MEASURES, "delay", "range", "level", "told", "runs")
PAPER_COLUMNS = ("rank", "score", "lead", "faults", "level")  # as many as fit across a page
_REGRETS = ("regret", "hindsight-regret", "pseudo-regret")
_MEANINGS = {measure.head: measure.meaning for measure in MEASURES.values()} | {
    "Rank": "Rank is by the mean score, however small the gap.",
    RANGE: f"{RANGE} gives the places that these episodes cannot rule out.",
    LEVEL: f"{LEVEL} is among the agents that were told the same: nothing, the feeder, the "
    "history, or all.",
}


def section(row: Any) -> str:
    """The heading under which a row is set apart, if it takes no rank."""
    if row.agent in REFERENCES:
        return "References, which see true voltages"
    return f"Made for another objective ({row.made_for})" if row.made_for else ""


def in_order(table: pd.DataFrame) -> list[Any]:
    """Best first, then the agents that were made for another objective, then the references."""
    return sorted(table.itertuples(), key=section)


def sections(rows: Sequence[Any]) -> dict[int, str]:
    headings = list(map(section, rows))
    return {headings.index(heading): heading for heading in headings if heading}


def unbeaten(row: Any) -> bool:
    return bool(pd.notna(row.best_place) and row.best_place == 1)


def measure_named(name: str, rows: Sequence[Any]) -> Measure | None:
    """What a name of `COLUMNS` stands for in these rows of one scenario, if it is a number."""
    score = SCORES[rows[0].metric]
    delay = DELAYS[objective_named(rows[0].objective).counts_zones]
    own = {"score": score, "lead": score.lead(baseline_of(rows)), "delay": delay}
    return (MEASURES | own).get(name)


def baseline_of(rows: Iterable[Any]) -> str:
    return next((row.baseline for row in rows if pd.notna(row.baseline)), "")


def score_cells(
    measure: Measure, rows: Sequence[Any], score: Measure, *, short: bool
) -> list[Cell]:
    """The `score` that ranks is bold where no agent beats it, and says if the runs failed."""
    decimals = (score if measure.signed else measure).decimals(rows)
    cells = [(measure.short_cell if short else measure.cell)(row, decimals) for row in rows]
    if measure != score:
        return cells
    return [
        replace(cell, bold=unbeaten(row)) if isinstance(cell, Number) else _trouble(row)
        for cell, row in zip(cells, rows, strict=True)
    ]


def places(rows: Sequence[Any], score: Measure) -> dict[str, Columns]:
    """Each row's place by its mean: among all agents, and among those that were told the same."""
    ranked = [row for row in rows if pd.notna(row.best_place)]

    def place(row: Any, among: list[Any]) -> int:
        return 1 + sum(score.of(other)[0] > score.of(row)[0] + 1e-9 for other in among)

    overall: list[Cell] = [Number(str(place(row, ranked))) for row in ranked]
    by_level: list[Cell] = []
    for row in ranked:
        equals = [other for other in ranked if other.told == row.told]
        by_level.append(f"{row.told}: {place(row, equals)} of {len(equals)}" if row.told else "")
    blanks: list[Cell] = [""] * (len(rows) - len(ranked))
    return {"rank": {"Rank": overall + blanks}, "level": {LEVEL: by_level + blanks}}


def ranking_table(group: Group, summary: pd.DataFrame, chosen: Sequence[str] = ()) -> Table:
    """With the `chosen` of `COLUMNS`, or by default with all that apply."""
    rows = in_order(summary)
    score, regrets_apply = SCORES[rows[0].metric], own_metric(group.objective) == "capture"
    others: dict[str, Columns] = {
        "range": {RANGE: list(map(_range, rows))},
        "told": {"Is told": [printable(row.knows) for row in rows]},
        "runs": {"Runs": list(map(origin, rows))},
        **places(rows, score),
    }
    names = chosen or [name for name in COLUMNS if regrets_apply or name not in _REGRETS]
    columns: Columns = dict(others["rank"]) if "rank" in names else {}
    columns["Agent"] = [printable(row.label) for row in rows]
    for name in names:
        if measure := measure_named(name, rows):
            columns[measure.head] = score_cells(measure, rows, score, short=False)
        else:
            columns |= others[name]
    seeds = (
        f"seeds {group.seeds[0]} to {group.seeds[-1]}"
        if group.n_seeds > 1
        else f"seed {group.first_seed}"
    )
    title = (
        f"{group.name}: " * bool(group.name)
        + f"{group.title} of {len(group.meter_ids):,} meters, {group.horizon:,} rounds, {seeds}"
    )
    notes = [printable(note) for note in _notes(group, summary)]
    key = "Brackets are 95% intervals. Bold: no agent beats it." * (group.n_seeds > 1)
    return Table(printable(title), filled(columns), notes, key, sections(rows))


def how_to_read(summary: pd.DataFrame, shown: Iterable[Columns]) -> list[str]:
    """What the columns of the `shown` tables mean."""
    heads = (head for columns in shown for head in columns)
    meanings = list(_MEANINGS.items())
    for _, rows in summary.groupby(["objective", "metric"], sort=False):
        own = (measure_named(name, in_order(rows)) for name in ("lead", "delay"))
        meanings += [(printable(one.head), printable(one.meaning)) for one in own if one]
    notes = [text for head in heads for known, text in meanings if head == known and text]
    if summary["seeds"].max() > 1:
        notes.append(
            "Brackets are 95% bootstrap intervals. One agent beats another if the interval of its "
            "lead lies above 0, and a score is bold if no agent beats it."
        )
    return list(dict.fromkeys(notes))


def _notes(group: Group, summary: pd.DataFrame) -> list[str]:
    notes, left_out = origin_notes(summary), summary["left_out"].iloc[0]
    if left_out:
        notes.append(f"{left_out} of {group.n_seeds} episodes hold no reading, and are left out.")
    if group.n_seeds == 1:
        notes.append("One seed gives no interval and no rank.")
    for row in summary[summary["status"] != "ok"].itertuples():
        verdict = "failed, first at" if row.status == "failed" else "was skipped."
        notes.append(f"{row.label} {verdict} {row.error}")
    finished = summary[summary["status"] == "ok"]
    if len(finished):
        notes.append(_what_happened(finished.iloc[0], (group.n_seeds - left_out) * group.horizon))
    if not finished[finished["agent"] == BEST_FIXED]["hindsight_exact"].all():
        notes.append(f"{BEST_FIXED} is approximate here: greedy with swaps, not exhaustive.")
    tuned = [row for row in summary.itertuples() if row.label == row.agent and in_words(row.params)]
    if tuned:
        spelled = "; ".join(f"{row.agent}({in_words(row.params)})" for row in tuned)
        notes.append(f"Parameters: {spelled}.")
    return notes


def _what_happened(row: Any, rounds: int) -> str:
    note = f"A meter was out of limits in {row.violation_rounds:,} of {rounds:,} rounds."
    if row.violation_rounds and pd.notna(row.zones_violated):
        note += f" Zones violated, summed over episodes: {row.zones_violated:,}."
    if pd.notna(row.faults):
        note += f" Faults that put a meter out of limits: {row.faults:,}."
    return note + " So there is nothing to find, and no rank." * bool(pd.isna(row[row.metric]))


def origin(row: Any) -> Cell:
    if row.published:
        return "published"
    return f"{row.trainings} trainings" if row.trainings > 1 else ""


def origin_notes(summary: pd.DataFrame) -> list[str]:
    rows, labels = summary.drop_duplicates("label"), summary["label"]
    notes = [
        f"{label} plays with default parameters, in place of those that the suite tuned."
        for label in rows["label"]
        if label.endswith(UNTUNED)
    ]
    if summary["published"].any():
        played = labels[~summary["published"] & ~summary["agent"].isin(REFERENCES)].unique()
        notes.append(
            "Published runs ship with GridSense, and met the same episodes. Played here: "
            f"{listing(played) or 'no agent'}."
        )
    if (summary["trainings"] > 1).any():
        notes.append(
            "Trainings are averaged, and their interval covers them as well as the episodes."
        )
    return [printable(note) for note in notes]


def _range(row: Any) -> Cell:
    if pd.isna(row.best_place):
        return ""
    return " to ".join(map(str, dict.fromkeys([row.best_place, row.worst_place])))


def _trouble(row: Any) -> str:
    if row.status == "failed":
        return f"failed {row.failed} of {row.seeds * row.trainings}"
    return "skipped" if row.status == "skipped" else ""
