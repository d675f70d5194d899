"""What ranks agents: their objective's metric, or their return under a cost or behind wrappers."""

import json
import math

import numpy as np
import pandas as pd

from gridsense_agents import AGENTS
from gridsense_bench.analysis.methods import Method
from gridsense_bench.results.record import NO_READINGS, REFERENCES
from gridsense_env.core.arrays import Floats
from gridsense_env.polling.objective import BY_RETURN, objective_named

RETURN = BY_RETURN.metric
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


def ranked_by(runs: pd.DataFrame) -> str:
    """The column of a summary that ranks these runs of one scenario."""
    return RETURN if runs[RETURN].notna().any() else own_metric(runs["objective"].iloc[0])


def own_metric(objective: str) -> str:
    """The column that ranks under this objective, without a cost or wrappers."""
    return objective_named(objective).ranking().metric


def is_wrapped(settings: str) -> bool:
    return "wrappers" in json.loads(settings)


def other_objective(agent: str, objective: str) -> str:
    """The objective that a built-in agent was made for, unless that is this one or any."""
    made_for: str = getattr(AGENTS.get(agent), "made_for", "")
    return "" if made_for == objective else made_for


def episode_scores(method: Method, metric: str) -> Floats:
    """As (trainings, seeds), with `metric` as their mean.

    Discovery is pooled over episodes, so each count is divided by the mean of the zones violated.
    It is NaN where none ever was.
    """
    if metric != "discovery":
        return method.values(metric)
    violated = method.values("zones_violated").mean() or math.nan
    return np.asarray(method.values("zones_found") / violated)
