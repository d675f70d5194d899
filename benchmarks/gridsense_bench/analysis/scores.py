"""What ranks agents: their objective's metric, or their return under a cost or behind wrappers."""

import json
import math
from collections.abc import Iterator

import pandas as pd

from gridsense_bench.analysis.methods import Method, labels, named_in
from gridsense_bench.results.record import NO_READINGS, REFERENCES
from gridsense_bench.results.table import GROUP_COLUMNS
from gridsense_env.polling.objective import BY_RETURN, objective_named

RETURN = BY_RETURN.metric
_SAME_RUN = ("key", "seed", "capture", "regret", "zones_found", "episode_return")
# Tables from earlier releases lack these columns.
_DEFAULTS = {"objective": "deviation", "published": False} | dict.fromkeys(
    ("zones_violated", "zones_found", "discovery_delay", RETURN), math.nan
)
_DEFAULTS |= dict.fromkeys(("faults", "faults_found", "fault_delay", "polls"), math.nan)


def scorable(results: pd.DataFrame) -> pd.DataFrame:
    """With every column, and without episodes that hold no reading, unless there is no other."""
    runs = results.assign(**{name: v for name, v in _DEFAULTS.items() if name not in results})
    # References play no wrappers, so their return there is not comparable.
    runs[RETURN] = runs[RETURN].mask(
        runs["agent"].isin(REFERENCES) & runs["settings"].map(is_wrapped)
    )
    empty = runs["error"] == NO_READINGS
    return runs if empty.all() else runs[~empty]


def own_metric(objective: str) -> str:
    """The column that ranks under this objective, without a cost or wrappers."""
    return objective_named(objective).ranking().metric


def is_wrapped(settings: str) -> bool:
    return "wrappers" in json.loads(settings)


class Contest:
    """The runs of one scenario and budget, by label. `metric` is the column that ranks them."""

    def __init__(self, all_runs: pd.DataFrame) -> None:
        runs = scorable(all_runs)
        self.place = {column: runs[column].iloc[0] for column in GROUP_COLUMNS}
        self.objective: str = runs["objective"].iloc[0]
        self.metric = RETURN if runs[RETURN].notna().any() else own_metric(self.objective)
        self.left_out = all_runs["seed"].nunique() - runs["seed"].nunique()
        self.methods = list(_methods(runs))

    @staticmethod
    def each(results: pd.DataFrame) -> list["Contest"]:
        return [Contest(one) for _, one in results.groupby(GROUP_COLUMNS, sort=False, dropna=False)]

    def paired(self) -> list[Method]:
        """Those that finished, each with just the seeds that all have. None if they share none."""
        finished = [method for method in self.methods if method.finished]
        played = [set(runs.index) for method in finished for runs in method.trainings]
        seeds = sorted(set.intersection(*played)) if played else []
        return [
            Method(method.label, [runs.loc[seeds] for runs in method.trainings])
            for method in finished
            if seeds
        ]


def _methods(runs: pd.DataFrame) -> Iterator[Method]:
    """A label's second run of a seed is a second training's, unless it repeats the first whole."""
    runs = runs.assign(label=labels(named_in(runs))).reset_index(drop=True)
    repeated = runs.duplicated(["label", *(column for column in _SAME_RUN if column in runs)])
    training = runs.groupby(["label", "seed"]).cumcount()
    for label, own in runs.groupby("label", sort=False):
        distinct = (one for _, one in own.groupby(training) if not repeated[one.index].all())
        yield Method(label, [one.set_index("seed") for one in distinct])
