"""Brings a state of format 1 up to date.

Its journal had a row for each round: the time, the polls and their voltages. It named no code, so
its internals are used wherever they fit. A filter's do not, and it learns anew from the journal.
"""

from typing import Any

import numpy as np

from gridsense_agents.catalogue import AGENTS
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_env import Problem
from gridsense_env.core.files import Arrays

_EXPLAINED = 0.999  # the share of a meter's variance that its filter let other meters explain


def migrate_journal(arrays: Arrays) -> None:
    rows = arrays.pop("journal")
    meters, voltages = np.split(rows[:, 1:], 2, axis=1)
    arrays["entries"] = np.column_stack(np.broadcast_arrays(rows[:, 0], 1, meters.shape[1]))
    arrays["meters"], arrays["voltages"] = meters.astype(np.int64).ravel(), voltages.ravel()


def migrate_internals(manifest: dict[str, Any]) -> None:
    internals, name, manifest["code"] = manifest["internals"], manifest["agent_name"], None
    agent = internals["agent"]
    if internals.pop("estimator") == {"same": "agent"}:
        _rename_parts(agent)
    if name in ("kalman", "ppo"):
        del internals["agent"]
    elif name in AGENTS:
        selector = {"rng": {"same": "agent.rng"}}
        agent["fields"]["rng"] = agent["fields"].pop("chance")
        agent["fields"]["selector"] = {"part": "agent.selector", "names": [], "fields": selector}


def empirical_of(filter_fields: dict[str, Any], arrays: Arrays, problem: Problem) -> float:
    """This parameter was not kept, but it had scaled the history's patterns."""
    patterns = arrays[filter_fields["correlation"]["fields"]["patterns"]["array"]]
    whole = _EXPLAINED * np.sum(fit_prior(problem, True).patterns ** 2)
    return min(round(float(np.sum(patterns**2) / (whole or 1)), 9), 1.0)


def _rename_parts(saved: Any) -> None:
    """An agent that made its own estimates had its parts named after the estimator."""
    if isinstance(saved, dict) and "part" in saved:
        saved["part"] = saved["part"].replace("estimator", "agent", 1)
        saved = saved["fields"]
    for item in saved.values() if isinstance(saved, dict) else saved:
        if isinstance(item, dict | list):
            _rename_parts(item)
