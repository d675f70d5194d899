"""Plays each agent in a process of its own, with a log of its own, until its first failure."""

import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from gridsense_bench.contenders.contender import Contender
from gridsense_bench.core.fingerprints import portable_pickle
from gridsense_bench.results.record import Record
from gridsense_bench.running.batches import Batch, Cargo, Task
from gridsense_bench.running.local import default_jobs
from gridsense_bench.running.resume import Execution
from gridsense_bench.running.supervisor import Supervisor
from gridsense_env.core.errors import GridSenseError
from gridsense_env.world import World

_MOST_LOG_BYTES = 100_000
_LOG_SECONDS = 5  # a process that an agent detached may hold the log open for good


@dataclass
class Played:
    """One agent's runs in the order of the seeds. Only the last can have failed."""

    records: list[Record] = field(default_factory=list)
    log: bytearray = field(default_factory=bytearray)


def play_apart(
    world: World, agents: Sequence[Contender], seeds: range, execution: Execution
) -> Iterator[Played]:
    """So nothing that one agent does to its process can reach another."""
    supervisors: list[Supervisor] = []
    stopped = threading.Event()
    most_bytes = None if execution.memory is None else int(execution.memory * 1e9)

    def play(agent: Contender) -> Played:
        played, (reading, writing) = Played(), os.pipe()
        listener = threading.Thread(target=_listen, args=(reading, played.log), daemon=True)
        listener.start()
        supervisors.append(supervisor := Supervisor(writing, most_bytes))
        cargo = Cargo(agent.name, portable_pickle("The scenario", (world, [agent])))
        task = Task(agent.name, world.problem.budget, 0)
        try:
            for seed in seeds:
                if stopped.is_set() or (played.records and played.records[-1].status == "failed"):
                    break
                for outcome in supervisor.play(cargo, Batch(seed, (task,)), execution.timeout):
                    played.records.append(Record.from_bytes(outcome.content))
                    _append(played.log, "".join(f"{one}\n" for one in outcome.notices).encode())
        except GridSenseError as error:  # the process was this agent's alone, and so is the fault
            played.records.append(Record.failure(str(error), None))
        finally:
            supervisor.close()
            os.close(writing)
        listener.join(_LOG_SECONDS)
        return played

    threads = ThreadPoolExecutor(execution.jobs or default_jobs())
    try:
        yield from threads.map(play, agents)
    finally:
        stopped.set()
        for supervisor in supervisors:
            supervisor.interrupt()
        threads.shutdown(cancel_futures=True)


def _listen(descriptor: int, log: bytearray) -> None:
    with os.fdopen(descriptor, "rb", buffering=0) as pipe:
        while chunk := pipe.read(2**16):
            _append(log, chunk)


def _append(log: bytearray, chunk: bytes) -> None:
    if len(log) <= _MOST_LOG_BYTES:
        log += chunk
        if len(log) > _MOST_LOG_BYTES:
            log[_MOST_LOG_BYTES:] = b"\n[The rest is left out.]\n"
