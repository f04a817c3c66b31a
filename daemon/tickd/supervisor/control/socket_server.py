"""The listening end of a supervisor's control socket."""

import os
import queue
import socket
import time
from collections.abc import Callable
from contextlib import suppress

import msgspec

from tickd.disk import files
from tickd.ipc.control_socket import TIMEOUT, socket_address, sockets_in
from tickd.model.control import Reply, Request
from tickd.model.ids import short_id
from tickd.model.mode import Role
from tickd.supervisor.runtime.inbox import Inbox, start_thread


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
        with socket.socket(socket.AF_UNIX) as listener, socket_address(f"{path}.new") as address:
            listener.bind(address)
            listener.listen(128)
            os.chmod(f"{path}.new", 0o600)
            files.conform(f"{path}.new")
            os.rename(f"{path}.new", path)  # Any sooner, it would look like a dead socket.
            return cls(path, listener.detach())

    def serve(self, inbox: Inbox, answer: Callable[[Request], Reply]) -> None:
        listener = self._listener = socket.socket(fileno=self.fd)

        def accept_until_closed() -> None:
            while self._listener:
                try:
                    with listener.accept()[0] as connection:
                        _answer_one(connection, inbox, answer)
                except (OSError, msgspec.DecodeError, queue.Empty):
                    time.sleep(0.01)  # We may be out of descriptors.
            listener.close()

        start_thread(accept_until_closed, "socket")

    def close(self) -> None:
        listener, self._listener = self._listener, None
        if listener:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)  # It ends the thread's wait.
        with suppress(OSError):
            os.unlink(self.path)


def _answer_one(
    connection: socket.socket, inbox: Inbox, answer: Callable[[Request], Reply]
) -> None:
    connection.settimeout(1)
    with connection.makefile("rb") as stream:
        request = msgspec.json.decode(stream.readline(4096), type=Request)
    replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
    inbox.post(lambda: replies.put(answer(request)))
    connection.sendall(msgspec.json.encode(replies.get(timeout=TIMEOUT)))


def _remove_if_dead(path: str) -> None:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe, socket_address(path) as address:
        probe.setblocking(False)
        try:
            probe.connect(address)
        except ConnectionRefusedError:
            os.unlink(path)
