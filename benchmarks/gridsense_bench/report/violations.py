"""The operator's tables: who was out of limits, when and how far, and which polling saw it."""

from collections.abc import Sequence
from datetime import date
from itertools import compress, product

import numpy as np
import pandas as pd

from gridsense_bench.analysis.methods import series_by_label
from gridsense_bench.report.tables import Cell, Columns, Number, Table, printable, rows_of
from gridsense_bench.results.experiment import Group
from gridsense_bench.results.record import Record
from gridsense_bench.results.store import Store
from gridsense_bench.results.table import GROUP_COLUMNS, scored_runs
from gridsense_env.core.files import Arrays
from gridsense_env.recordings.windows import Calendar

_STORED = ("meter", "zone", "zone_rounds", "rounds", "first", "last", "lowest", "highest")
_NEVER = np.inf
_VOLTAGES = ("lowest", "highest", "beyond_limit")
_MEASURES = ("first", "last", "rounds", "minutes", *_VOLTAGES)
_ON_PAGE = (*_VOLTAGES, "minutes", "seed", "first", "last", "zone", "meters", "worst_meter")
_COLUMNS = {
    "zone": [*GROUP_COLUMNS, "seed", "zone", "meters", "worst_meter", *_MEASURES],
    "meter": [*GROUP_COLUMNS, "seed", "zone", "meter", *_MEASURES],
}
_AGENT_PREFIX = {"zone": "found by ", "meter": "rounds seen by "}
_MOST_ON_PAGE = 15

_Runs = dict[str, dict[int, Record]]  # by label and seed


def violation_tables(store: Store, groups: list[Group]) -> dict[str, pd.DataFrame]:
    """By "zone" and by "meter": a row for each episode in which it was out of limits.

    Each agent played here has a column. Folders of format 1 kept no violations, and give no tables.
    """
    if any(group.limits is None for group in groups):
        return {}
    found = [tables for group in groups if (tables := _group_tables(store, group))]
    joined = {}
    for kind, columns in _COLUMNS.items():
        parts = [tables[kind] for tables in found] or [pd.DataFrame(columns=columns)]
        table = pd.concat(parts, ignore_index=True)
        joined[kind] = table[[*columns, *_agent_columns(table, kind)]].convert_dtypes()
    return joined


def _group_tables(store: Store, group: Group) -> dict[str, pd.DataFrame]:
    """Nothing, if no meter was out of limits."""
    assert group.limits is not None and group.round_seconds is not None
    episodes = scored_runs(store, group, group.series[-1])
    seeds = [seed for seed, run in episodes.items() if len(run.arrays.get("violation_meter", ()))]
    if not seeds:
        return {}
    runs = {
        label: scored_runs(store, group, trainings[0])
        for label, trainings in series_by_label(group.agents).items()
        if not trainings[0].published
    }
    parts = [_meter_columns(group, seed, episodes[seed], runs) for seed in seeds]
    meters = pd.DataFrame({name: np.concatenate([one[name] for one in parts]) for name in parts[0]})
    meters["meter"] = np.array(group.meter_ids).astype(str)[meters["meter"]]
    low, high = group.limits
    meters["beyond_limit"] = np.maximum(low - meters["lowest"], meters["highest"] - high)
    meters = meters.sort_values(["seed", "beyond_limit"], ascending=[True, False])
    found_by = _agent_columns(meters, "zone")
    zones = meters.groupby(["seed", "zone"], sort=False, as_index=False).agg(
        meters=("meter", "size"),
        worst_meter=("meter", "first"),
        rounds=("zone_rounds", "first"),
        **{column: (column, "min") for column in ("first", "lowest", *found_by)},
        **{column: (column, "max") for column in ("last", "highest", "beyond_limit")},
    )
    for table, times in ((zones, found_by), (meters, [])):
        table[GROUP_COLUMNS] = [getattr(group, column) for column in GROUP_COLUMNS]
        table["minutes"] = table["rounds"] * group.round_seconds / 60
        for column in ("first", "last", *times):
            moments = table[column].dropna().unique()
            table[column] = table[column].map({time: _clock(group, time) for time in moments})
    return {"zone": zones.round(6), "meter": meters.round(6)}


def _meter_columns(group: Group, seed: int, episode: Record, runs: _Runs) -> Arrays:
    """A value for each meter that was out of limits in one episode; NaN where a run failed."""
    assert group.round_seconds is not None
    columns = {name: episode.arrays[f"violation_{name}"] for name in _STORED}
    meters, n_meters = columns["meter"], len(group.meter_ids)
    times = episode.arrays["start_time"] + np.arange(group.horizon) * group.round_seconds
    columns |= {"seed": np.full(len(meters), seed)}
    columns |= {end: times[columns[end]] for end in ("first", "last")}
    for name, of in runs.items():
        counts, firsts = np.full((2, n_meters), np.nan)
        if of[seed].status == "ok":
            seen = of[seed].arrays["seen"]
            polled, firsts = of[seed].arrays["actions"][seen], np.full(n_meters, _NEVER)
            counts = np.bincount(polled, minlength=n_meters)
            np.minimum.at(firsts, polled, times[np.nonzero(seen)[0]])
        columns[_AGENT_PREFIX["meter"] + name] = counts[meters]
        columns[_AGENT_PREFIX["zone"] + name] = firsts[meters]
    return columns


def _clock(group: Group, time: float) -> str:
    """With its date, if the recording has one."""
    if time == _NEVER:
        return "never"
    form = "%H:%M:%S" if (group.round_seconds or 0) % 60 else "%H:%M"
    first_day = date.min if group.first_day is None else date.fromisoformat(group.first_day)
    moment = Calendar(first_day, group.clock_shifts).date(time)
    day = f"day {moment.toordinal()}" if group.first_day is None else f"{moment:%Y-%m-%d}"
    return f"{day} {moment:{form}}"


def _agent_columns(table: pd.DataFrame, kind: str) -> list[str]:
    return [column for column in table if column.startswith(_AGENT_PREFIX[kind])]


def worst_violations(
    tables: dict[str, pd.DataFrame], groups: list[Group], agents: Sequence[str]
) -> list[Table]:
    """Each group's first rows by how far they went, with the columns of `agents`, for the page."""
    shown = []
    for group, (kind, table) in product(groups, tables.items()):
        rows = rows_of(table, group)
        if rows.empty or group.limits is None:
            continue
        worst = rows.nlargest(_MOST_ON_PAGE, "beyond_limit").dropna(axis=1, how="all")
        low, high = group.limits
        sides = zip(worst["lowest"] < low, worst["highest"] > high, strict=True)
        columns: Columns = {kind.capitalize(): list(map(printable, worst[kind]))}
        columns["Voltage"] = ["too " + " and ".join(compress(("low", "high"), s)) for s in sides]
        heads = {name: name.replace("_", " ").capitalize() for name in _ON_PAGE if name != kind}
        heads |= {(name := _AGENT_PREFIX[kind] + label): printable(name) for label in agents}
        columns |= {
            head: [_cell(name, value) for value in worst[name]]
            for name, head in heads.items()
            if name in worst
        }
        key = f"The limits are {low:g} and {high:g} pu. "
        key += f"These are the worst {len(worst)} of {len(rows):,}." * (len(worst) < len(rows))
        shown.append(Table(f"{group.title}, by {kind}", columns, key=key, names=kind.capitalize()))
    return shown


def _cell(column: str, value: object) -> Cell:
    if pd.isna(value) or isinstance(value, str):
        return "" if pd.isna(value) else printable(str(value))
    return Number(f"{value:.4f}" if column in _VOLTAGES else str(value))
