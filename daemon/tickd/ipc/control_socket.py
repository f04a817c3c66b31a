"""The Unix sockets in a state folder, through which this host's commands reach its supervisors.

They need neither the store nor disk space, so `status` and `kill` work when those do not.
"""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgspec

from tickd.model.control import Reply, Request
from tickd.model.errors import TickdError, cause_of
from tickd.processes.table import inspect

TIMEOUT = 5.0


class NoAnswer(TickdError):
    """A supervisor is there, but stopped or stuck."""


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
            with socket.socket(socket.AF_UNIX) as channel, socket_address(path) as address:
                channel.settimeout(TIMEOUT)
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


@contextmanager
def socket_address(path: str) -> Iterator[str]:
    """The path, within the hundred bytes that a socket's address has."""
    if len(os.fsencode(path)) < 100:
        yield path
        return
    folder = os.open(os.path.dirname(path), os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{os.path.basename(path)}"
    finally:
        os.close(folder)
