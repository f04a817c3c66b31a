"""Who a supervisor is, and how commands find it in the state folder."""

import sys

import msgspec
from msgspec import Struct

from tickd.model.errors import StoreError, StoreRefused, cause_of
from tickd.model.ids import short_id
from tickd.state.folder import StateFolder
from tickd.state.journal import Journal
from tickd.supervisor.control.socket_server import SocketServer
from tickd.supervisor.runtime.invocation import Invocation


class Identity(Struct, frozen=True):
    """Kept across restarts. A descriptor of -1 means that there is none."""

    id: str
    resident_fd: int
    socket_path: str = msgspec.field(name="door_path")
    socket_fd: int = msgspec.field(name="door_fd")


def establish_identity(invocation: Invocation, state: StateFolder) -> Identity:
    """Raises `TickdError` if the folder cannot be used, or has its resident already."""
    state.prepare()
    resident = state.become_resident() if invocation.mode.resident else -1
    try:
        Journal(state.path).live()
    except StoreRefused:
        raise
    except StoreError:
        pass  # Tasks run without a journal too, and its writer will say so.
    try:
        server = SocketServer.open(state.sockets, invocation.role)
    except OSError as error:
        print(f"tickd: commands cannot reach this supervisor: {cause_of(error)}", file=sys.stderr)
        server = SocketServer("", -1)
    name = state.identity() if invocation.mode.resident else f"{state.identity()}-{short_id()[:8]}"
    return Identity(name, resident, server.path, server.fd)
