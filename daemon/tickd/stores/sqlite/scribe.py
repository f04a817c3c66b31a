"""A worker's scribe: a process that writes to SQLite on behalf of the worker's threads.

A transaction needs the GIL between its statements. If a job took the GIL there and kept it, as a
long regex does, the store would stay locked for the whole host. A worker with one place writes by
itself on its main thread, since no job runs beside that.
"""

import math
import os
import signal
import sys
import time
from _thread import allocate_lock, get_native_id
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from os import waitpid
from typing import Any

from tickd.model.errors import StoreError
from tickd.model.version import VERSION
from tickd.processes.own import module_argv, pinned_python
from tickd.stores import this_process

CHANNEL = 3
_LENGTH = 8
_TRY_AGAIN_AFTER = 30.0


def delegate(path: str, name: str, part: object, methods: Iterable[str]) -> None:
    """Have these methods of a store's part run by the scribe, whenever a job could hold them up."""
    scribe = _scribe_of(os.getpid())

    def call(method: str, own: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        if this_process.runs_jobs_side_by_side or get_native_id() != scribe.worker:
            return scribe.call((path, name, method), own, args, kwargs)
        return own(*args, **kwargs)

    for method in methods:
        setattr(part, method, partial(call, method, getattr(part, method)))


def dismiss() -> None:
    _scribe_of(os.getpid()).dismiss()


class _Scribe:
    """It is started on first use. While that is not possible, the worker writes by itself."""

    def __init__(self, worker: int) -> None:
        self.worker = worker
        self._lock = allocate_lock()
        self._environment = dict(os.environ)
        self._channel = -1
        self._may_start_at = 0.0
        os.register_at_fork(after_in_child=self._hang_up)  # Or it would outlive its worker.

    def dismiss(self) -> None:
        """Wait for its end, since the last process to close a database tidies its files."""
        if self._lock.acquire(timeout=1):
            if self._channel >= 0:
                with suppress(StoreError):
                    self._exchange(None, "")
            self._lock.release()

    def call(self, what: tuple[str, ...], own: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        if os.getpid() != self.worker:  # A job may have forked.
            return own(*args, **kwargs)
        with self._lock:
            if self._channel < 0 and time.monotonic() >= self._may_start_at:
                self._start()
            answer = None if self._channel < 0 else self._exchange((what, args, kwargs), what[0])
        if answer is None:
            return own(*args, **kwargs)
        result, error = answer
        if error:
            raise error
        return result

    def _exchange(self, request: object, path: str) -> Any:
        try:
            send(self._channel, request)
            return receive(self._channel)
        except BaseException as error:  # After a job's timeout, an answer may still be on its way.
            self._hang_up()
            if isinstance(error, (ConnectionError, EOFError)):
                raise StoreError(f"{path}: the process that writes for this worker ended") from None
            raise

    def _hang_up(self) -> None:
        channel, self._channel = self._channel, -1
        if channel >= 0:
            os.close(channel)

    def _start(self) -> None:
        import _socket  # gevent leaves this module alone.

        ours, theirs = _socket.socketpair()
        try:
            for end in (ours, theirs):
                end.setblocking(True)  # The app may have set a default timeout.
            argv = module_argv(pinned_python(), f"{__name__}_main")
            moves = [(os.POSIX_SPAWN_DUP2, theirs.fileno(), CHANNEL)]
            blocked = signal.valid_signals()  # Those for the worker's group are not for its scribe.
            pid = os.posix_spawn(
                argv[0], argv, self._environment, file_actions=moves, setsigmask=blocked
            )
            theirs.close()
            with suppress(ChildProcessError):
                waitpid(pid, 0)
            if receive(ours.fileno()) == VERSION:
                self._channel = ours.detach()
            else:  # tickd has been upgraded in place, and this worker will soon be replaced.
                self._may_start_at = math.inf
        except (OSError, EOFError) as error:
            self._may_start_at = time.monotonic() + _TRY_AGAIN_AFTER
            print(
                f"tickd: no process could be started to write to SQLite: {error}", file=sys.stderr
            )
        finally:
            ours.close()
            theirs.close()


_scribe_of = cache(_Scribe)


# These use `readv` and `writev`, which neither gevent nor eventlet turns into a switch.
def send(channel: int, message: object) -> None:
    import pickle  # Most processes have no scribe.

    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    rest = memoryview(len(data).to_bytes(_LENGTH) + data)
    while rest:
        rest = rest[os.writev(channel, [rest]) :]


def receive(channel: int) -> Any:
    import pickle

    return pickle.loads(_read(channel, int.from_bytes(_read(channel, _LENGTH))))


def _read(channel: int, size: int) -> bytearray:
    rest = memoryview(data := bytearray(size))
    while rest:
        if not (count := os.readv(channel, [rest])):
            raise EOFError("it ended")
        rest = rest[count:]
    return data
