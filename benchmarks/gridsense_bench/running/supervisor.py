"""Watches one child process, and replaces it when an agent kills it or runs out of time.

A process pool would not do: one dead process breaks all of a pool's tasks, none can be stopped
alone, and a Dask worker may not start one.
"""

import os
import pickle
import signal
import struct
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gridsense_bench.results.record import Record
from gridsense_bench.running.batches import Batch, Cargo, Outcome, Task
from gridsense_env.core.errors import DataError, GridSenseError
from gridsense_env.core.modules import libraries_ahead

_CLOCK = struct.Struct("q")
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


class _Child:
    def __init__(self, log: int | None, most_bytes: int | None) -> None:
        self.cargo_key = ""
        self.timed_out = False
        descriptor, self._clock_path = tempfile.mkstemp(prefix="gridsense-round-")
        self._clock = os.fdopen(descriptor, "r+b", buffering=0)
        self._clock.write(_CLOCK.pack(0))
        environment = {
            **os.environ,
            # One thread each: processes do not fight for cores, and sums keep their order.
            **{f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS},
            "VECLIB_MAXIMUM_THREADS": "1",
            "PYTHONHASHSEED": "0",  # an agent that walks a set of strings is reproducible
        }
        if first := [*libraries_ahead(), *filter(None, [os.environ.get("PYTHONPATH")])]:
            environment["PYTHONPATH"] = os.pathsep.join(first)
        module = "gridsense_bench.running.child"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, self._clock_path, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment,
            # Ctrl-C is for the parent, and is no agent's failure. Windows heeds only the flag.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        if most_bytes is not None and sys.platform == "linux":
            import resource

            with suppress(OSError):  # a lower limit is in force already
                resource.prlimit(self._process.pid, resource.RLIMIT_DATA, (most_bytes, most_bytes))
        self._undertaker = threading.Thread(target=self._end_helpers_with_it, daemon=True)
        self._undertaker.start()

    def _end_helpers_with_it(self) -> None:
        """The child leads a group, with whatever an agent has started."""
        self._process.wait()
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # a dead child shows in the next receive()
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def receive(self, timeout: float | None) -> object:
        """The next message, or None if the child has died or has been killed for its delay."""
        assert self._process.stdout is not None
        alarm = threading.Timer(timeout or 0, self._time_out)
        if timeout is not None:
            alarm.start()
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            return None
        finally:
            alarm.cancel()
            if timeout is not None:
                alarm.join()

    def _time_out(self) -> None:
        self.timed_out = True
        self.kill()

    def kill(self) -> None:
        self._process.kill()

    def round_reached(self) -> int | None:
        self._clock.seek(0)
        reached: int = _CLOCK.unpack(self._clock.read(_CLOCK.size))[0]
        return reached if reached >= 0 else None

    def close(self) -> str:
        """Ends the process, and says how it ended."""
        self.kill()
        self._undertaker.join()
        code = self._process.wait()
        for file in (self._process.stdin, self._process.stdout, self._clock):
            with suppress(OSError):
                assert file is not None
                file.close()
        Path(self._clock_path).unlink(missing_ok=True)
        return f"exit status {code}" if code >= 0 else f"signal {-code}"


class Supervisor:
    """For use by one thread, except that any thread may call `interrupt`."""

    def __init__(self, log: int | None = None, most_bytes: int | None = None) -> None:
        self._log = log  # the file descriptor that agents print to; by default, our standard error
        self._most_bytes = most_bytes  # of the memory that a child may ask for
        self._child: _Child | None = None
        self.interrupted = False
        self._lock = threading.Lock()

    def play(self, cargo: Cargo, batch: Batch, timeout: float | None) -> Iterator[Outcome]:
        """An outcome for each task, as soon as it is there."""
        waiting = list(batch.tasks)
        while waiting and (child := self._loaded_child(cargo)):
            child.send(replace(batch, tasks=tuple(waiting)))
            started = False
            while waiting and (message := child.receive(timeout if started else None)):
                if isinstance(message, GridSenseError):
                    self.close()
                    raise message
                started = isinstance(message, Task)
                if isinstance(message, Outcome):
                    del waiting[0]
                    yield message
            if self.interrupted or not (waiting or child.timed_out):
                return
            reached, ending = child.round_reached(), self.close()
            if started:
                error = (
                    f"Timed out: the run took more than {timeout:g} s."
                    if child.timed_out
                    else f"The worker process died ({ending})."
                )
                content = Record.failure(error, reached).to_bytes()
                yield Outcome(waiting.pop(0).key, batch.seed, content)
            elif not child.timed_out:  # an alarm just as a run ended is nobody's failure
                raise GridSenseError(
                    f"A worker process died ({ending}) between runs, at seed {batch.seed}. If "
                    "memory ran out, lower --jobs. Finished runs are kept: run the command again."
                )

    def _loaded_child(self, cargo: Cargo) -> _Child | None:
        with self._lock:
            if self.interrupted:
                return None
            try:
                child = self._child = self._child or _Child(self._log, self._most_bytes)
            except OSError as error:
                raise DataError(
                    f"Cannot start a worker process: {error}. Finished runs are kept. "
                    "Free some disk space or lower --jobs, and run the command again."
                ) from error
        if child.cargo_key != cargo.key:
            child.send(cargo.content)
            child.cargo_key = cargo.key
        return child

    def interrupt(self) -> None:
        """Makes `play` return at once, without blaming the agent that is running."""
        with self._lock:
            self.interrupted = True
            if self._child:
                self._child.kill()

    def close(self) -> str:
        with self._lock:
            child, self._child = self._child, None
        return child.close() if child else ""
