"""A Unix socket in the state folder, through which this host's commands reach a supervisor.

It needs neither the store nor disk space, so `status` and `kill` work when those do not.
"""

import os
import queue
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import msgspec

from tickd.disk import files
from tickd.model.control import Reply, Request, Role
from tickd.model.errors import TickdError, cause_of
from tickd.model.ids import short_id
from tickd.processes.table import inspect
from tickd.supervisor.runtime.inbox import Inbox, start_thread

_PATIENCE = 5.0


class NoAnswer(TickdError):
    """A supervisor is there, but stopped or stuck."""


class SocketServer:
    def __init__(self, path: str, fd: int) -> None:
        self.path = path
        self.fd = fd
        self._listener: socket.socket | None = None

    @classmethod
    def open(cls, folder: str, role: Role) -> "SocketServer":
        for path in sockets_in(folder):
            _remove_if_dead(path)
        path = os.path.join(folder, f"{os.getpid()}-{short_id()[:6]}.{role}.sock")
        with socket.socket(socket.AF_UNIX) as listener, _short(f"{path}.new") as address:
            listener.bind(address)
            listener.listen(128)
            os.chmod(f"{path}.new", 0o600)
            files.conform(f"{path}.new")
            os.rename(f"{path}.new", path)  # Only now, or it could be taken for a dead one.
            return cls(path, listener.detach())

    def serve(self, inbox: Inbox, answer: Callable[[Request], Reply]) -> None:
        listener = self._listener = socket.socket(fileno=self.fd)

        def accept_until_closed() -> None:
            while self._listener:
                try:
                    with listener.accept()[0] as visitor:
                        _attend(visitor, inbox, answer)
                except (OSError, msgspec.DecodeError, queue.Empty):
                    time.sleep(0.01)  # We may be out of descriptors.
            listener.close()

        start_thread(accept_until_closed, "door")

    def close(self) -> None:
        listener, self._listener = self._listener, None
        if listener:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)  # It ends the thread's wait.
        with suppress(OSError):
            os.unlink(self.path)


def sockets_in(folder: str) -> list[str]:
    try:
        names = sorted(os.listdir(folder))
    except FileNotFoundError:
        return []
    except OSError as error:
        raise TickdError(f"cannot read {folder}: {cause_of(error)}") from None
    return [os.path.join(folder, name) for name in names if name.endswith(".sock")]


def has_once_call(folder: str) -> bool:
    """Whether a `tickd run --once` is at work in this state folder."""
    with suppress(TickdError):
        names = [os.path.basename(path) for path in sockets_in(folder)]
        pids = [name.partition("-")[0] for name in names if name.endswith(".once.sock")]
        return any(pid.isdecimal() and inspect(int(pid)) for pid in pids)
    return False


def ask_supervisor(path: str, request: Request) -> Reply | None:
    """The supervisor's reply, or None if it is dead. A request is safe to repeat."""
    pid = os.path.basename(path).partition("-")[0]
    for _ in range(3):  # A restart drops the connection that it had just accepted.
        try:
            with socket.socket(socket.AF_UNIX) as channel, _short(path) as address:
                channel.settimeout(_PATIENCE)
                channel.connect(address)
                channel.sendall(msgspec.json.encode(request) + b"\n")
                with channel.makefile("rb") as stream:
                    return msgspec.json.decode(stream.read(), type=Reply)
        except (ConnectionRefusedError, FileNotFoundError):
            return None
        except (ConnectionError, msgspec.DecodeError):
            continue
        except (TimeoutError, BlockingIOError):
            break
        except OSError as error:
            raise TickdError(
                f"cannot reach the supervisor (pid {pid}): {cause_of(error)}"
            ) from None
    raise NoAnswer(f"the supervisor with pid {pid} does not answer; is it stopped?")


def _attend(visitor: socket.socket, inbox: Inbox, answer: Callable[[Request], Reply]) -> None:
    visitor.settimeout(1)
    with visitor.makefile("rb") as stream:
        request = msgspec.json.decode(stream.readline(4096), type=Request)
    replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
    inbox.post(lambda: replies.put(answer(request)))
    visitor.sendall(msgspec.json.encode(replies.get(timeout=_PATIENCE)))


def _remove_if_dead(path: str) -> None:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe, _short(path) as address:
        probe.setblocking(False)
        try:
            probe.connect(address)
        except ConnectionRefusedError:
            os.unlink(path)


@contextmanager
def _short(path: str) -> Iterator[str]:
    """The path, within the hundred bytes that a socket's address has."""
    if len(os.fsencode(path)) < 100:
        yield path
        return
    folder = os.open(os.path.dirname(path), os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{os.path.basename(path)}"
    finally:
        os.close(folder)
