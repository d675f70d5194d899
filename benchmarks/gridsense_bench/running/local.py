"""Plays batches on this machine: one thread for each child process, to wait for its answers."""

import os
import queue
from concurrent.futures import ThreadPoolExecutor, as_completed

from gridsense_bench.running.batches import Batch, Cargo, Deliver, Work
from gridsense_bench.running.supervisor import Supervisor

_MOST_DEFAULT_JOBS = 8  # each holds its own copy of the history


def default_jobs() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_DEFAULT_JOBS)


def play_locally(work: Work, deliver: Deliver, *, jobs: int, timeout: float | None) -> None:
    supervisors = [Supervisor() for _ in range(jobs)]
    idle: queue.LifoQueue[Supervisor] = queue.LifoQueue()
    for supervisor in supervisors:
        idle.put(supervisor)

    def play(cargo: Cargo, batch: Batch) -> None:
        supervisor = idle.get()
        try:
            for outcome in supervisor.play(cargo, batch, timeout):
                deliver(outcome)
        except BaseException:
            stop()
            raise
        finally:
            idle.put(supervisor)

    def stop() -> None:
        for supervisor in supervisors:
            supervisor.interrupt()

    threads = ThreadPoolExecutor(jobs)
    try:
        futures = [threads.submit(play, cargo, one) for cargo, batches in work for one in batches]
        for future in as_completed(futures):
            future.result()
    finally:
        stop()
        threads.shutdown(cancel_futures=True)
        for supervisor in supervisors:
            supervisor.close()
