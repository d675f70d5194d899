"""An experiment's stored runs as one table."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gridsense_bench.results.experiment import Group, Series
from gridsense_bench.results.knowledge import READ, joined
from gridsense_bench.results.published import load_published, published_path
from gridsense_bench.results.record import NO_READINGS, REFERENCES, Record
from gridsense_bench.results.store import Store
from gridsense_env.core.errors import DataError

GROUP_COLUMNS = ["scenario", "dynamics", "budget", "horizon", "settings"]
_SUMMARY_TYPES = {
    "capture": "float64",
    "regret": "float64",
    "hindsight_regret": "float64",
    "hindsight_exact": "boolean",
    "pseudo_regret": "float64",
    "violation_rounds": "Int64",
    "violation_rounds_exposed": "Int64",
    "violation_spells": "Int64",
    "exposure_delay": "float64",
    "zones_violated": "Int64",
    "zones_found": "Int64",
    "discovery_delay": "float64",
    "faults": "Int64",
    "faults_found": "Int64",
    "fault_delay": "float64",
    "polls": "Int64",
    "polls_over_capacity": "Int64",
    "episode_return": "float64",
    "decision_seconds": "float64",
    "failed_round": "Int64",
    "error": "object",
}
_SHARED = [*GROUP_COLUMNS, "objective"]
_COLUMNS = [*_SHARED, "agent", "params", "knows", "seed", "status", *_SUMMARY_TYPES]
_COLUMNS += ["key", "label", "published"]


def stored_runs(store: Store, group: Group, series: Series) -> Iterator[Record]:
    published = load_published(store, series.key) if series.published else None
    for seed in group.seeds:
        record = store.load_run(series.key, seed) if published is None else published.get(seed)
        if record is None:
            file = published_path(store, series.key)
            path = file if series.published else store.run_path(series.key, seed)
            raise DataError(
                f"{path} ({series.agent}, seed {seed}) is missing or "
                "damaged. Run the same `gridsense bench` command again: it plays only such runs."
            )
        yield record


def scored_runs(store: Store, group: Group, series: Series) -> dict[int, Record]:
    """By seed, without the episodes that hold no reading."""
    runs = zip(group.seeds, stored_runs(store, group, series), strict=True)
    return {seed: run for seed, run in runs if run.summary.get("error") != NO_READINGS}


def results_table(store: Store, groups: list[Group]) -> pd.DataFrame:
    """One row a run, the references' included. `knows` is what the agent read in any of them."""
    rows: list[dict[str, Any]] = []
    for group in groups:
        shared = {column: getattr(group, column) for column in _SHARED}
        for series in group.series:
            runs = [{"status": r.status, **r.summary} for r in stored_runs(store, group, series)]
            read = [run[READ] for run in runs if READ in run]
            own = shared | vars(series) | ({"knows": joined(read)} if read else {})
            rows += [own | run | {"seed": s} for s, run in zip(group.seeds, runs, strict=True)]
    return pd.DataFrame(rows, columns=_COLUMNS).astype(_SUMMARY_TYPES)


def without_references(results: pd.DataFrame) -> pd.DataFrame:
    return results[~results["agent"].isin(REFERENCES)].reset_index(drop=True)
