"""The ranking of one scenario and budget, as a table."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from gridsense_bench.analysis.scores import own_metric
from gridsense_bench.core.settings import in_words
from gridsense_bench.report.measures import MEASURES, SCORES, Measure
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
    counts_zones = objective_named(rows[0].objective).counts_zones
    delay = Measure("Delay (rounds)", "discovery_delay" if counts_zones else "exposure_delay")
    own = {"score": score, "lead": score.lead(baseline_of(rows)), "delay": delay}
    return (MEASURES | own).get(name)


def baseline_of(rows: Iterable[Any]) -> str:
    return next((row.baseline for row in rows if pd.notna(row.baseline)), "")


def cells_of(measure: Measure, rows: list[Any], score: Measure, short: bool = False) -> list[Cell]:
    """The `score` that ranks is bold where no agent beats it, and says if the runs failed."""
    decimals = (score if measure.signed else measure).decimals(rows)
    cells = [measure.cell(row, decimals, short=short) for row in rows]
    if measure != score:
        return cells
    return [
        replace(cell, bold=unbeaten(row)) if isinstance(cell, Number) else _trouble(row)
        for cell, row in zip(cells, rows, strict=True)
    ]


def ranked_columns(rows: list[Any], score: Measure, shown: Iterable[Measure | str]) -> Columns:
    """Each of `shown` is a measure, or the name of a column of words. Empty ones are left out."""
    ranked = [row for row in rows if pd.notna(row.best_place)]

    def place(row: Any, among: list[Any]) -> int:
        return 1 + sum(score.of(other)[0] > score.of(row)[0] + 1e-9 for other in among)

    def rank(row: Any) -> Cell:
        return Number(str(place(row, ranked))) if pd.notna(row.best_place) else ""

    def level(row: Any) -> Cell:
        equals = [other for other in ranked if other.told == row.told]
        return (
            f"{row.told}: {place(row, equals)} of {len(equals)}" if rank(row) and row.told else ""
        )

    words: dict[str, tuple[str, Callable[[Any], Cell]]] = {
        "rank": ("Rank", rank),
        "agent": ("Agent", lambda row: printable(row.label)),
        "range": (RANGE, _range),
        "level": (LEVEL, level),
        "told": ("Is told", lambda row: printable(row.knows)),
        "runs": ("Runs", origin),
    }
    columns: Columns = {}
    for one in sorted(["agent", *shown], key=lambda one: one != "rank"):
        if isinstance(one, Measure):
            columns[one.head] = cells_of(one, rows, score)
        else:
            head, cell = words[one]
            columns[head] = list(map(cell, rows))
    return filled(columns)


def ranking_table(group: Group, summary: pd.DataFrame, chosen: Sequence[str] = ()) -> Table:
    """With the `chosen` of `COLUMNS`, or by default with all that apply."""
    rows, regrets_apply = in_order(summary), own_metric(group.objective) == "capture"
    names = chosen or [name for name in COLUMNS if regrets_apply or name not in _REGRETS]
    shown = [measure_named(name, rows) or name for name in names]
    columns = ranked_columns(rows, SCORES[rows[0].metric], shown)
    first, last = group.seeds[0], group.seeds[-1]
    title = f"{group.name}: " * bool(group.name)
    title += f"{group.title} of {len(group.meter_ids):,} meters, {group.horizon:,} rounds, "
    title += f"seeds {first} to {last}" if last > first else f"seed {first}"
    key = "Brackets are 95% intervals. Bold: no agent beats it." * (last > first)
    return Table(title, columns, _notes(group, summary), key, sections(rows))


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
    return notes


def _range(row: Any) -> Cell:
    if pd.isna(row.best_place):
        return ""
    return " to ".join(map(str, dict.fromkeys([row.best_place, row.worst_place])))


def _trouble(row: Any) -> str:
    if row.status == "failed":
        return f"failed {row.failed} of {row.seeds * row.trainings}"
    return "skipped" if row.status == "skipped" else ""
