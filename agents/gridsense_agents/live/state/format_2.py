"""Brings a state of format 2 up to date.

It had no uploads, no delay and no incidents. Its journal shows the incidents of its latest rounds.
"""

import math
from typing import Any

from gridsense_agents.live.incidents import DEADBAND, Sightings
from gridsense_agents.live.journal import Journal
from gridsense_agents.live.state.format_1 import empirical_of
from gridsense_env import Problem
from gridsense_env.core.files import Arrays
from gridsense_env.core.sizes import DEFAULT_EPISODES

_PARAMETERS = {
    "kalman": ("optimism", "jump", "empirical", "rank"),
    "scout": ("curiosity", "patience"),
    "patrol": ("k",),
    "ppo": (),  # its policy is saved whole
}


def migrate_manifest(manifest: dict[str, Any], arrays: Arrays) -> None:
    round_times = [time for time, is_round, _ in arrays["entries"].tolist() if is_round]
    polled_at = manifest.get("polled_at")  # the waiting poll's POSIX time
    manifest |= {
        "last": round_times[-1] if round_times else None,
        "offset": None if polled_at is None else polled_at - manifest["time"],
        "is_zoned": polled_at is not None,
        "is_timed": manifest["first_day"] is not None,
        "lag": 0.0,
        "suspect": None,
        "asked_again": False,
        "under_way": [],
        "began": None,
        "deadband": DEADBAND,
        "misfit": {},
        "days": [],
        "most_days": DEFAULT_EPISODES,
    }
    manifest["problem"] |= dict.fromkeys(("capacity", "delay", "quota", "switch_cost"), 0)


def kept_arguments(
    manifest: dict[str, Any], arrays: Arrays, problem: Problem
) -> dict[str, Any] | None:
    """Of an agent that was given as an instance, if its internals show them."""
    if (names := _PARAMETERS.get(manifest["agent_name"])) is None:
        return None
    fields = manifest["internals"]["agent"]["fields"]
    if "filter" in fields:
        fields = fields | fields["filter"]["fields"]
    if "correlation" in fields:
        fields["empirical"] = empirical_of(fields, arrays, problem)
    return {name: fields[name] for name in names}


def sight_journal(journal: Journal, sightings: Sightings) -> None:
    for entry in journal.entries:
        if entry.is_round:
            sightings.rewind(entry.time)
        for meter, voltage in zip(entry.meters.tolist(), entry.voltages.tolist(), strict=True):
            if not math.isnan(voltage):
                sightings.take(meter, entry.time, voltage)
