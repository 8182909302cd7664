"""Child processes that make one run after another, so that runs use every core and start once.

Unlike those of `multiprocessing`, they cannot outlive their parent, a job can be stopped half way,
and one that crashes or hangs costs only its own job. Jobs and results travel pickled, by pipes.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterable
from typing import IO, Any, TypeVar

from swaptwin.bench.run.closed_loop import RunObserver
from swaptwin.bench.run.hang_timer import DEFAULT_HANG_TIMEOUT_S
from swaptwin.common.children import STOP_GRACE_S, module_command
from swaptwin.common.errors import BreakdownError, InputError
from swaptwin.common.system import NEW_PROCESS_GROUP, kill_process_group
from swaptwin.protocols.modbus.trace import enable_trace, is_tracing

T = TypeVar("T")
R = TypeVar("R")

_POLL_S = 0.2
# A run notices its own hang sooner, unless it is stuck in a loop that never yields.
_LONGEST_SILENCE_S = 2 * DEFAULT_HANG_TIMEOUT_S


class RunCancelledError(Exception):
    """Raised from an observer's callback, it stops the run in good order."""


class WorkerProcess:
    """Starts at its first job, and again after a job that it did not survive."""

    def __init__(self) -> None:
        self.is_cancelled = False
        self.longest_silence_s = _LONGEST_SILENCE_S
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, job: Callable[..., R], *arguments: object, observer: RunObserver) -> R:
        """Run `job(*arguments, observer)` there. Raises BreakdownError if it dies or hangs."""
        process = self._process = self._process or self._start()
        assert process.stdin is not None
        try:
            with contextlib.suppress(OSError):  # its end is noticed below
                _send(process.stdin, (job, arguments))
            kind, value = self._await_result(process, observer)
        except BaseException:
            self.close()
            raise
        if kind == "error":
            raise value
        return value

    def close(self) -> None:
        process, self._process = self._process, None
        if process and process.stdin:
            with contextlib.suppress(OSError):
                process.stdin.close()
            try:
                process.wait(STOP_GRACE_S)
            except subprocess.TimeoutExpired:
                kill_process_group(process.pid)
                process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        command = module_command(__name__, *["--trace"] * is_tracing())
        pipe = subprocess.PIPE
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, **NEW_PROCESS_GROUP)
        assert process.stdout is not None
        self._messages = _read_in_background(process.stdout)
        return process

    def _await_result(
        self, process: subprocess.Popen[bytes], observer: RunObserver
    ) -> tuple[str, Any]:
        heard_s, progress = time.monotonic(), (0.0, 1.0)
        while not self.is_cancelled:
            try:
                message = self._messages.get(timeout=_POLL_S)
            except queue.Empty:
                if time.monotonic() - heard_s > self.longest_silence_s:
                    kill_process_group(process.pid)
                    silence = f"its process was silent for {self.longest_silence_s:g} s"
                    raise BreakdownError(f"the run hangs: {silence}") from None
                observer.on_progress(*progress)  # its chance to cancel a run that is starting
                continue
            if message is None:
                raise BreakdownError(f"the run's process ended with status {process.wait()}")
            (kind, value), heard_s = message, time.monotonic()
            if kind == "log":
                observer.on_log(value)
            elif kind == "progress":
                observer.on_progress(*(progress := value))
            else:
                return kind, value
        raise RunCancelledError


def map_on_workers(
    work: Callable[[WorkerProcess, T], R], items: Iterable[T], jobs: int
) -> Generator[tuple[T, R], None, None]:
    """Yield each item with its result as it ends. Closing the generator stops those under way.

    `work` runs on one of `jobs` threads, each with a worker of its own.
    """
    waiting, lock = iter(items), threading.Lock()
    ended: queue.SimpleQueue[tuple[T, R] | BaseException | None] = queue.SimpleQueue()

    def serve(worker: WorkerProcess) -> None:
        try:
            with contextlib.closing(worker), contextlib.suppress(StopIteration):
                while not worker.is_cancelled:
                    with lock:
                        item = next(waiting)
                    ended.put((item, work(worker, item)))
        except BaseException as error:
            ended.put(error)
        ended.put(None)

    workers = [WorkerProcess() for _ in range(jobs)]
    threads = [threading.Thread(target=serve, args=[worker], daemon=True) for worker in workers]
    for thread in threads:
        thread.start()
    try:
        for _ in threads:
            for outcome in iter(ended.get, None):
                if isinstance(outcome, BaseException):
                    raise outcome
                yield outcome
    finally:
        for worker in workers:
            worker.is_cancelled = True
        for thread in threads:
            thread.join()


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _read_in_background(
    pipe: IO[bytes], on_end: Callable[[], None] = lambda: None
) -> queue.SimpleQueue[Any]:
    """The pipe's messages, and None at its end."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def read() -> None:
        try:
            with pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
                while True:
                    messages.put(pickle.load(pipe))
        finally:
            messages.put(None)
            on_end()

    threading.Thread(target=read, daemon=True).start()
    return messages


class _ParentObserver(RunObserver):
    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock = pipe, threading.Lock()

    def tell(self, kind: str, value: object) -> None:
        with self._lock, contextlib.suppress(OSError):  # the parent has gone
            _send(self._pipe, (kind, value))

    def on_progress(self, done_s: float, length_s: float) -> None:
        self.tell("progress", (done_s, length_s))

    def on_log(self, line: str) -> None:
        self.tell("log", line)


def _serve() -> None:
    def on_parent_gone() -> None:
        signal.raise_signal(signal.SIGINT)
        time.sleep(STOP_GRACE_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The pipes move out of the way of whatever a library reads or prints.
    from_parent, parent = os.fdopen(os.dup(0), "rb"), _ParentObserver(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    for job, arguments in iter(_read_in_background(from_parent, on_parent_gone).get, None):
        try:
            parent.tell("result", job(*arguments, parent))
        except (InputError, BreakdownError) as error:
            parent.tell("error", error)
        except Exception as error:
            parent.on_log(traceback.format_exc())
            parent.tell("error", BreakdownError(f"crashed with {type(error).__name__}: {error}"))


if __name__ == "__main__":
    import sys

    from swaptwin.bench.cli import prepare_process

    try:
        prepare_process()
        if "--trace" in sys.argv:
            enable_trace()
        _serve()
    except KeyboardInterrupt:
        pass
    finally:
        os._exit(0)  # unloading the libraries takes longer than a short run
