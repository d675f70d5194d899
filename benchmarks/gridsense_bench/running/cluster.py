"""Plays batches on a Dask cluster. Each worker thread supervises a child, as on one machine."""

import threading
import uuid
import warnings
from typing import Any

from gridsense_bench.core.fingerprints import code_digest
from gridsense_bench.results.record import Record
from gridsense_bench.running.batches import Batch, Cargo, Deliver, Outcome, Work
from gridsense_bench.running.supervisor import Supervisor
from gridsense_env.core.errors import ArgumentError, GridSenseError, MissingExtraError, notify

_CONNECT_SECONDS, _WATCH_SECONDS = 10, 0.5
_in_this_thread = threading.local()


def play_on_cluster(work: Work, deliver: Deliver, *, address: str, timeout: float | None) -> None:
    try:
        import distributed
    except ImportError as error:
        raise MissingExtraError.needed_for("--scheduler", "cluster") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ArgumentError(
            f"Cannot reach a Dask scheduler at {address}: {error}. "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from error
    with client:
        if not client.nthreads():
            notify([f"The scheduler at {address} has no workers yet. Waiting for one."])
        experiment = uuid.uuid4().hex
        pending = distributed.as_completed(loop=client.loop)
        batch_of: dict[str, Batch] = {}
        for cargo, batches in work:
            # A task, not scattered data: the scheduler can then give it to a worker that joins
            # late, even after every worker that held it has died.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                shipped = client.submit(Cargo, cargo.key, cargo.content, pure=False)
            for batch in batches:
                future = client.submit(
                    _play_batch, shipped, batch, timeout, code_digest(), experiment, pure=False
                )
                batch_of[future.key] = batch
                pending.add(future)
        for future in pending:
            for outcome in _outcomes(future, batch_of.pop(future.key), distributed):
                deliver(outcome)
            future.release()


def _outcomes(future: Any, batch: Batch, distributed: Any) -> list[Outcome]:
    try:
        outcomes: list[Outcome] = future.result()
    except distributed.KilledWorker:
        lost = Record.failure("Several Dask workers in a row died on this episode.", None)
        return [Outcome(task.key, batch.seed, lost.to_bytes()) for task in batch.tasks]
    except (distributed.CancelledError, OSError) as error:
        raise GridSenseError(
            "The connection to the Dask scheduler was lost. Finished runs are kept: "
            "start the scheduler, and run the same command again."
        ) from error
    return outcomes


def _play_batch(
    cargo: Cargo, batch: Batch, timeout: float | None, code: str, experiment: str
) -> list[Outcome]:
    import distributed

    if code != code_digest():
        raise GridSenseError(
            "A Dask worker has another GridSense, NumPy or pandapower than this machine, so its "
            "results could differ. Install the same versions everywhere, and restart the workers."
        )
    if getattr(_in_this_thread, "experiment", None) != experiment:
        if hasattr(_in_this_thread, "supervisor"):
            _in_this_thread.supervisor.close()  # its child may hold an older version of an agent
        _in_this_thread.supervisor, _in_this_thread.experiment = Supervisor(), experiment
    supervisor, done = _in_this_thread.supervisor, threading.Event()
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_once_cancelled() -> None:
        # Dask cannot stop a running task: after the user's Ctrl-C, it only marks it.
        while not done.wait(_WATCH_SECONDS):
            if task.state == "cancelled":
                supervisor.interrupt()

    watcher = threading.Thread(target=stop_once_cancelled, daemon=True)
    watcher.start()
    try:
        outcomes = list(supervisor.play(cargo, batch, timeout))
    finally:
        done.set()
        watcher.join()
    if supervisor.interrupted:
        supervisor.close()
        _in_this_thread.experiment = None
        raise distributed.Reschedule  # in case it is wanted again after all
    return outcomes
