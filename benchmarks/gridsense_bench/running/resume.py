"""Plays the runs that a result folder does not hold yet, and stores each as it finishes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from gridsense_bench.contenders.contender import Contender
from gridsense_bench.core.fingerprints import portable_pickle
from gridsense_bench.core.progress import progress_bar
from gridsense_bench.results.knowledge import ALL, HISTORY
from gridsense_bench.results.store import Store
from gridsense_bench.running.batches import Batch, Cargo, Deliver, Outcome, Task
from gridsense_bench.running.cluster import play_on_cluster
from gridsense_bench.running.local import default_jobs, play_in_this_process, play_locally
from gridsense_bench.running.plan import Stage
from gridsense_bench.running.replay import set_aside_stale_runs
from gridsense_env.core.checks import number, whole_number
from gridsense_env.core.errors import ArgumentError, MissingKnowledgeError, notify

_LONGEST_TIMEOUT = 1_000_000  # seconds; timers overflow on some systems not far above this


@dataclass(frozen=True, kw_only=True)
class Execution:
    """How runs are carried out. None of it changes their results."""

    jobs: int | None = None
    scheduler: str | None = None
    timeout: float | None = None
    memory: float | None = None  # in GB, for each agent that plays apart
    progress: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None:
            whole_number("jobs", self.jobs, 1, 1024)
            if self.scheduler is not None:
                raise ArgumentError(
                    "Give --jobs for this machine or --scheduler for a cluster, not both."
                )
        if self.timeout is not None:
            number("timeout", self.timeout, 0, _LONGEST_TIMEOUT, above=True)
        if self.memory is not None:
            number("memory in GB", self.memory, 1, 100_000)


def play_missing(stages: list[Stage], store: Store, execution: Execution) -> int:
    """Returns how many runs of agents were played. Runs that failed before are tried again."""
    set_aside_stale_runs(stages, store, partial(_play, execution))
    planned: set[tuple[str, int]] = set()
    missing = [(stage, _missing_batches(stage, store, planned)) for stage in stages]
    tasks = [task for _, batches in missing for batch in batches for task in batch.tasks]
    if not tasks:
        return 0
    counted = {task.key for task in tasks if isinstance(task.agent, int)}
    total = sum(task.key in counted for task in tasks)
    notices: dict[str, None] = {}
    with progress_bar(shown=execution.progress) as bar:
        runs = bar.add_task("Running", total=total)

        def deliver(outcome: Outcome) -> None:
            store.save_run(outcome.key, outcome.seed, outcome.content)
            notices.update(dict.fromkeys(outcome.notices))
            bar.advance(runs, outcome.key in counted)

        _play(execution, missing, deliver)
    notify(notices)
    return total


def _play(execution: Execution, runs: list[tuple[Stage, list[Batch]]], deliver: Deliver) -> None:
    work, timeout, jobs = _work(runs), execution.timeout, execution.jobs or default_jobs()
    agents = (agent for stage, batches in runs for agent in _playing(stage, batches))
    if execution.scheduler is not None:
        play_on_cluster(work, deliver, address=execution.scheduler, timeout=timeout)
    elif jobs == 1 and timeout is None and all(agent.self_contained for agent in agents):
        play_in_this_process(work, deliver)
    else:
        play_locally(work, deliver, jobs=jobs, timeout=timeout)


def _playing(stage: Stage, batches: list[Batch]) -> list[Contender]:
    indices = {task.agent for batch in batches for task in batch.tasks}
    return [agent for index, agent in enumerate(stage.entry.agents) if index in indices]


def _missing_batches(stage: Stage, store: Store, planned: set[tuple[str, int]]) -> list[Batch]:
    tasks = stage.tasks

    def is_missing(task: Task, seed: int) -> bool:
        if (task.key, seed) in planned:  # the same agent under two names
            return False
        planned.add((task.key, seed))
        record = store.load_run(task.key, seed)
        return record is None or record.status == "failed"

    batches = (
        Batch(seed, tuple(task for task in tasks if is_missing(task, seed)))
        for seed in stage.groups[0].seeds
    )
    return [batch for batch in batches if batch.tasks]


def _work(missing: list[tuple[Stage, list[Batch]]]) -> Iterator[tuple[Cargo, list[Batch]]]:
    """Lazy, so that workers play one scenario while the next one's history is computed."""
    for position, (stage, batches) in enumerate(missing):
        if not batches:
            continue
        agents = stage.entry.agents
        readers = (agent.source.reads_history for agent in _playing(stage, batches))
        if stage.entry.told in (HISTORY, ALL) and any(readers):
            with suppress(MissingKnowledgeError):  # each agent that asks is then skipped
                stage.world.problem.history()
        yield Cargo(str(position), portable_pickle("The scenario", (stage.world, agents))), batches
