"""Finds out whether an agent is still the one whose runs are stored, by playing one again.

No list of an agent's inputs can be complete: it may read any file, module or variable.
"""

from collections.abc import Callable

import numpy as np

from gridsense_bench.results.record import NO_READINGS, Record
from gridsense_bench.results.store import Store
from gridsense_bench.running.batches import Batch, Deliver, Outcome, Task
from gridsense_bench.running.plan import Stage
from gridsense_env.core.errors import listing, notify

Play = Callable[[list[tuple[Stage, list[Batch]]], Deliver], None]


def set_aside_stale_runs(stages: list[Stage], store: Store, play: Play) -> None:
    """One run is replayed for each agent, scenario and budget. Any difference condemns them all."""
    agents: dict[str, tuple[str, str]] = {}  # by key: the name and the digest
    stored: dict[str, Record] = {}
    work: list[tuple[Stage, list[Batch]]] = []
    for stage in stages:
        by_seed: dict[int, list[Task]] = {}
        for task in stage.tasks:
            if isinstance(task.agent, str) or task.key in agents:
                continue
            agent = stage.entry.agents[task.agent]
            if agent.source.built_in and not agent.wrappers:
                continue
            agents[task.key] = agent.name, agent.digest()
            if oldest := _oldest_run(store, task.key):
                seed, stored[task.key] = oldest
                by_seed.setdefault(seed, []).append(task)
        work.append((stage, [Batch(seed, tuple(tasks)) for seed, tasks in by_seed.items()]))
    changed: dict[str, str] = {}

    def compare(outcome: Outcome) -> None:
        if not _same_polls(stored[outcome.key], Record.from_bytes(outcome.content)):
            name, digest = agents[outcome.key]
            changed[digest] = name

    if stored:
        play(work, compare)
    for key in stored:
        if agents[key][1] in changed:
            store.set_aside(key)
    if changed:
        notice = (
            f"The stored runs of {listing(sorted(set(changed.values())))} are played again, since "
            "a replay polled otherwise. Something that the agent reads has changed, or it draws "
            "random numbers that do not come from its seed."
        )
        notify([notice])


def _oldest_run(store: Store, key: str) -> tuple[int, Record] | None:
    """The oldest, since an agent may have changed while its runs were being played."""
    for seed in store.seeds_by_age(key):
        record = store.load_run(key, seed)
        if record and record.status != "failed" and record.summary.get("error") != NO_READINGS:
            return seed, record
    # It has only failed, perhaps for a missing file, so runs that were set aside may hold again.
    return _oldest_run(store, key) if store.bring_back(key) else None


def _same_polls(stored: Record, replayed: Record) -> bool:
    before, now = (record.arrays.get("actions", np.zeros(0)) for record in (stored, replayed))
    return stored.status == replayed.status and np.array_equal(before, now)
