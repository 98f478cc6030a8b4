"""Long work, done by a process of its own so that the page never waits for it.

A compilation cannot be interrupted from Python, so the only sure way to cancel one is to end its
process. The next job starts another.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxvine.findings import Finding

WAITING, RUNNING = "waiting", "running"
DONE, FAILED, CANCELLED = "done", "failed", "cancelled"
#: What a worker can send besides DONE and FAILED: the stage that it has reached, or a result.
STAGE, RESULT = "stage", "result"
#: What a worker is sent when its job should end at the next stage.
STOP = "stop"

_WORKER_LOST = Finding(
    "worker-lost",
    "The calculation stopped unexpectedly. The computer may have run out of memory. Close other "
    "programs, and try again.",
)


@dataclass(eq=False)
class Job:
    """One call of a generator, named as "module:function", and what it has yielded so far."""

    task: str
    arguments: tuple[Any, ...]
    #: Called from the worker's thread whenever anything below changes.
    on_change: Callable[[], None] = lambda: None
    state: str = WAITING
    stage: str = ""
    results: list[Any] = field(default_factory=list)
    failure: Finding | None = None
    asked_at: float = field(default_factory=time.monotonic)

    @property
    def is_busy(self) -> bool:
        return self.state in (WAITING, RUNNING)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.asked_at


class Worker:
    """Runs jobs in turn, in one process that keeps its libraries and compiled models loaded.

    Args:
        folder: For the process's temporary files.
        preload: A module to import while there is no job yet.
        niceness: How far the process gives way to others.
    """

    def __init__(self, folder: Path, preload: str, niceness: int = 0) -> None:
        self._command = [sys.executable, "-P", "-m", "jaxvine.app.worker", preload, str(niceness)]
        self._folder = folder
        self._changed = threading.Condition()
        self._queue: deque[Job] = deque()
        self._current: Job | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        self._thread = threading.Thread(target=self._run_jobs, daemon=True)
        self._thread.start()

    def start(self) -> None:
        """Start the process ahead of its first job."""
        with self._changed:
            if self._is_closed or (self._process and self._process.poll() is None):
                return
            self._end_process()
            places = {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(self._folder)}
            self._process = subprocess.Popen(
                self._command,
                env=os.environ | places | {"MPLBACKEND": "agg"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for the server, which then ends this.
            )

    def submit(self, job: Job) -> Job:
        with self._changed:
            self._queue.append(job)
            self._changed.notify()
        return job

    def cancel(self, job: Job, patience: float | None = 0) -> None:
        """Take no more of a job's results. Those that it has given stay.

        Args:
            patience: The seconds for which its process may go on to the end of its stage, and so
                stay loaded, before it is ended. None sets no limit.
        """
        with self._changed:
            if not job.is_busy:
                return
            job.state = CANCELLED
            if job is not self._current:
                self._queue.remove(job)
            elif patience == 0:
                self._kill_if_running(job)
            else:
                self._send(STOP)
                if patience is not None:
                    timer = threading.Timer(patience, self._kill_if_running, [job])
                    timer.daemon = True
                    timer.start()

    def interrupt_unwanted(self) -> None:
        """End the process if it is still busy with a job that was cancelled with patience."""
        with self._changed:
            if self._current and self._current.state == CANCELLED:
                self._kill_if_running(self._current)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            if self._process:
                self._process.kill()
            self._changed.notify()
        self._thread.join()
        self._end_process()

    def _kill_if_running(self, job: Job) -> None:
        with self._changed:
            if job is self._current and self._process:
                self._process.kill()
                self._process.wait()

    def _end_process(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            with suppress(OSError), process:  # Leaving closes its pipes, and waits for it.
                pass

    def _send(self, message: Any) -> None:
        assert self._process and self._process.stdin
        with suppress(OSError):  # If the process has ended, reading from it will say so.
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def _run_jobs(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._is_closed)
                if self._is_closed:
                    return
                job = self._current = self._queue.popleft()
                job.state = RUNNING
                try:
                    self.start()
                except OSError:
                    self._record(job, FAILED, _WORKER_LOST)
                else:
                    self._send((job.task, pickle.dumps(job.arguments)))
            job.on_change()
            while self._current is job:
                self._record(job, *self._receive())
                job.on_change()

    def _receive(self) -> tuple[str, Any]:
        assert self._process and self._process.stdout
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._changed:
                self._end_process()
            return FAILED, _WORKER_LOST

    def _record(self, job: Job, event: str, value: Any) -> None:
        with self._changed:
            if event in (DONE, FAILED):
                self._current = None
            if job.state == CANCELLED:
                return
            if event == STAGE:
                job.stage = value
            elif event == RESULT:
                job.results.append(value)
            else:
                job.failure, job.state = value, event
