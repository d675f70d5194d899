"""Runs in brief, as the package ships them and as a result folder keeps those that it borrowed.

An agent's runs are one table with a row a seed: their summaries, and a few points of each one's
curves. They hold no polls, and no timings, which belong to another machine.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridsense_bench.results.record import Record
from gridsense_bench.results.store import Store
from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.polling.objective import objective_named

Brief = dict[str, list[Any]]  # columns

_CURVE_SHARES = np.array([0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1])
_FURTHER_CURVES = ("returns", "polls")  # of runs that are ranked by return, or have a quota


def running_total(run: Record, name: str, horizon: int, rounds: Ints) -> Floats:
    """The sum of the run's array `name` after each of `rounds`. NaN, if the run has no such array.

    A run in brief keeps the curve of its objective's own score as `curve`.
    """
    if name in run.arrays:
        return np.asarray(run.arrays[name].cumsum()[rounds - 1], dtype=float)
    points = run.arrays.get(f"{name}_curve" if name in _FURTHER_CURVES else "curve")
    if points is None:
        return np.full(len(rounds), np.nan)
    return np.asarray(np.interp(rounds, np.append(0, _curve_rounds(horizon)), np.append(0, points)))


def _curve_rounds(horizon: int) -> Ints:
    return np.asarray(np.ceil(_CURVE_SHARES * horizon), dtype=np.int64)


def in_brief(runs: Mapping[int, Record], objective: str, horizon: int) -> Brief:
    """Of finished runs, by seed."""
    first, rounds = next(iter(runs.values())), _curve_rounds(horizon)
    names = [name for name in first.summary if name != "decision_seconds"]

    def curves(name: str, digits: int) -> list[list[float]]:
        totals = (running_total(run, name, horizon, rounds) for run in runs.values())
        return [[float(f"{value:.{digits}g}") for value in total] for total in totals]

    return {
        "seed": list(runs),
        **{name: [run.summary[name] for run in runs.values()] for name in names},
        "curve": curves(objective_named(objective).ranking().curve, 2),
        **{f"{name}_curve": curves(name, 4) for name in _FURTHER_CURVES if name in first.arrays},
    }


def records(brief: Brief) -> dict[int, Record]:
    rows = [dict(zip(brief, row, strict=True)) for row in zip(*brief.values(), strict=True)]
    curves = [name for name in brief if name.endswith("curve")]
    return {
        row.pop("seed"): Record("ok", row, {name: np.array(row.pop(name)) for name in curves})
        for row in rows
    }


def published_path(store: Store, key: str) -> Path:
    return store.folder / "published" / f"{key}.json"


def save_published(store: Store, key: str, brief: Brief) -> None:
    store.write(f"published/{key}.json", json.dumps(brief) + "\n")


def load_published(store: Store, key: str) -> dict[int, Record]:
    """Nothing, if the file is absent or damaged."""
    try:
        return records(json.loads(published_path(store, key).read_bytes()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
