"""From runs to a ranking: means, intervals, paired differences and ties."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gridsense_bench.analysis.methods import Method, check_baseline, find_baseline, named_in
from gridsense_bench.analysis.scores import RETURN, Contest
from gridsense_bench.analysis.statistics import (
    beats,
    pooled_interval,
    rank_ranges,
    ratio_interval,
    training_margin,
)
from gridsense_bench.results.knowledge import level_of
from gridsense_bench.results.record import REFERENCES
from gridsense_bench.results.table import GROUP_COLUMNS
from gridsense_env.core.arrays import Bools, Floats

_MEANS = {  # each with its least and greatest value
    "capture": (0, 1),
    "regret": (0, math.inf),
    "hindsight_regret": (-math.inf, math.inf),
    "pseudo_regret": (0, math.inf),
    RETURN: (-math.inf, math.inf),
    "polls": (0, math.inf),
}
_SHARES = {
    "exposed": ("violation_rounds_exposed", "violation_rounds"),
    "discovery": ("zones_found", "zones_violated"),
    "fault_discovery": ("faults_found", "faults"),
}
_DELAYS = {  # each with its weights
    "exposure_delay": "violation_spells",
    "discovery_delay": "zones_found",
    "fault_delay": "faults_found",
}
_DIFFERENCES = {"capture": 1, "regret": math.inf, "discovery": 1, RETURN: math.inf}  # and bounds
_ESTIMATES = (*_MEANS, *_SHARES, *(f"{metric}_difference" for metric in _DIFFERENCES))
_TOTALS = tuple(name for part, whole in _SHARES.values() for name in (whole, part))
_PLACES = ("best_place", "worst_place", "best_place_told")
_COUNTS = ("rank", "worst_rank", *_PLACES, *_TOTALS)
_COLUMNS = [
    *GROUP_COLUMNS,
    *("objective", "metric"),
    *("rank", "worst_rank", "tied", "label", "agent", "params", "knows", "status"),
    *("seeds", "trainings", "published", "left_out", "failed", "baseline"),
    *(name + end for name in _ESTIMATES for end in ("", "_low", "_high")),
    *("hindsight_exact", *_TOTALS, *_DELAYS),
    *("decision_seconds", "error", "told", "made_for", *_PLACES),
]


def summarize(results: pd.DataFrame, *, baseline: str | None = None) -> pd.DataFrame:
    """One row for each agent in each scenario and budget, best first.

    An agent's place lies between `rank`, just below all that beat it, and `worst_rank`, just
    above all that it beats, in the column that `metric` names: `capture`; under that objective
    `discovery`, the share of violated zones found; and with wrappers or a switching cost
    `episode_return`. If the two places differ, it is `tied`.

    Columns that end in `_low` and `_high` are 95% intervals, and `_difference` is this agent minus
    `baseline` (by default `static`, or else the first agent), paired by seed. An agent with a
    failed run gets no means and no rank, because its other runs may be the easy ones. Episodes
    with no reading are `left_out`.

    Reports set apart an agent that was `made_for` another objective. `best_place` and
    `worst_place` are the ranks without such agents, and `best_place_told` is the first of them
    among the agents at the same level of knowledge, `told`.

    An agent that has each seed several times is one method in several `trainings`. They pool into
    one row, whose intervals also cover how they differ.
    """
    check_baseline(baseline, named_in(results))
    rows = [row for contest in Contest.each(results) for row in _rows(contest, baseline)]
    return pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COUNTS, "Int64"))


def _rows(contest: Contest, baseline: str | None) -> list[dict[str, Any]]:
    shared = {name: getattr(contest, name) for name in ("objective", "metric", "left_out")}
    rows = {method.label: contest.place | shared | _identity(method) for method in contest.methods}
    complete = {method.label: method for method in contest.paired()}
    against = find_baseline(baseline, (method.named for method in complete.values()))
    for label, method in complete.items():
        rows[label] |= _measures(method) | {"baseline": against}
        if against is not None and against != label:
            for name, most in _DIFFERENCES.items():
                lead = pooled_interval(method.scores(name), complete[against].scores(name))
                rows[label] |= lead.columns(f"{name}_difference", -most, most)
    ranked = [label for label in complete if rows[label]["agent"] not in REFERENCES]
    each = [complete[label].scores(contest.metric) for label in ranked]
    scores = np.array([own.mean(axis=0) for own in each]).T
    if len(scores) > 1 and not np.isnan(scores).any():
        wins = beats(scores, np.array([training_margin(own.mean(axis=1)) for own in each]))
        _add_ranks([rows[label] for label in ranked], wins)
    return sorted(rows.values(), key=_order)


def _add_ranks(rows: list[dict[str, Any]], wins: Bools) -> None:
    for row, (best, worst) in zip(rows, rank_ranges(wins), strict=True):
        row |= {"rank": best, "worst_rank": worst, "tied": best < worst}
    kept = [at for at, row in enumerate(rows) if not row["made_for"]]
    for at, (best, worst) in zip(kept, rank_ranges(wins[np.ix_(kept, kept)]), strict=True):
        equals = [other for other in kept if rows[other]["told"] == rows[at]["told"]]
        rows[at] |= dict(zip(_PLACES, (best, worst, 1 + wins[equals, at].sum()), strict=True))


def _identity(method: Method) -> dict[str, Any]:
    runs = pd.concat(method.trainings) if len(method.trainings) > 1 else method.trainings[0]
    row = {
        **dict(zip(("agent", "params", "label"), method.named, strict=True)),
        "knows": runs["knows"].iloc[0],
        "told": level_of(runs["knows"].iloc[0]),
        "made_for": method.made_for,
        "status": "ok",
        "tied": False,
        "seeds": runs.index.nunique(),
        "trainings": len(method.trainings),
        "published": bool(runs["published"].eq(True).any()),
        "failed": int((runs["status"] == "failed").sum()),
    }
    for status in ("failed", "skipped"):
        for seed, run in runs[runs["status"] == status].iterrows():
            when = "" if pd.isna(run["failed_round"]) else f", round {int(run['failed_round'])}"
            place = f"seed {seed}{when}: " if status == "failed" else ""
            return row | {"status": status, "error": place + run["error"]}
    return row


def _measures(method: Method) -> dict[str, Any]:
    values = method.values
    row: dict[str, Any] = {"seeds": len(method.trainings[0])}
    for metric, bounds in _MEANS.items():
        row |= pooled_interval(values(metric)).columns(metric, *bounds)
    for share, names in _SHARES.items():
        parts, wholes = (np.nan_to_num(values(name)) for name in names)
        margin = training_margin(parts.sum(axis=1) / (wholes[0].sum() or math.nan))
        row |= ratio_interval(parts.mean(axis=0), wholes[0]).widened(margin).columns(share, 0, 1)
    for delay, events in _DELAYS.items():
        weights = np.nan_to_num(values(events))
        row[delay] = np.nansum(values(delay) * weights) / (weights.sum() or math.nan)
    return row | {
        **{total: _total(values(total)) for total in _TOTALS},
        "hindsight_exact": bool(values("hindsight_exact").min() == 1),
        # The median, because the first run in each worker also loads compiled code.
        "decision_seconds": float(np.median(values("decision_seconds"))),
    }


def _total(counts: Floats) -> float:
    """Over the seeds that have a count, and as the mean of the trainings."""
    return math.nan if np.isnan(counts).all() else round(np.nansum(counts) / len(counts))


def _order(row: dict[str, Any]) -> tuple[bool, bool, float]:
    score = np.nan_to_num(row.get(row["metric"], 0.0))
    return row["agent"] in REFERENCES, row["status"] != "ok", -score
