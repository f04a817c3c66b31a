"""Staying findable in the state folder, which a deploy or a clean-up may remove under us."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from msgspec.structs import replace

from tickd.disk import files
from tickd.model.errors import TickdError, cause_of
from tickd.state.folder import AlreadyRunning, StateFolder
from tickd.stores.urls import SQLITE
from tickd.supervisor.control.identity import Identity
from tickd.supervisor.control.requests import RequestHandler
from tickd.supervisor.control.socket_server import SocketServer
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.inbox import Inbox
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.timers import Timers

_CHECK_EVERY = 5.0


@dataclass(eq=False)
class StateFolderWatcher:
    identity: Identity
    _invocation: Invocation
    _active: ActiveConfig
    _pause_state: PauseState
    _state: StateFolder
    _inbox: Inbox
    _timers: Timers
    _problems: Problems
    _journal: JournalWriter
    _requests: RequestHandler
    _on_replaced: Callable[[], None]
    """Called if another supervisor has become the resident."""

    def __post_init__(self) -> None:
        self._server = SocketServer(self.identity.socket_path, self.identity.socket_fd)
        self._folder_id = self._state.folder_id()
        self._access = (0, 0)

    def start(self) -> None:
        if self._server.fd >= 0:
            self._server.serve(self._inbox, self._requests.answer)
        self._follow_access()
        if self._invocation.mode.long_lived:
            self._timers.every(_CHECK_EVERY, self._check)

    def close(self) -> None:
        self._server.close()

    def _check(self) -> None:
        if self._pause_state.stopping:
            return
        lock = self.identity.resident_fd
        lock_is_lost = lock >= 0 and not self._state.is_resident(lock)
        if lock_is_lost or (self._server.path and not os.path.exists(self._server.path)):
            try:
                self._make_anew(lock_is_lost)
            except AlreadyRunning as error:
                self._problems.report("state", "state.lost", f"this supervisor stops: {error}")
                return self._on_replaced()
            except (TickdError, OSError) as error:
                message = f"the state folder is gone, and cannot be made anew: {cause_of(error)}"
                return self._problems.report("state", "state.lost", message)
        self._follow_access()

    def _make_anew(self, lock_is_lost: bool) -> None:
        state = self._state
        all_is_lost = state.folder_id() != self._folder_id
        state.prepare(self._folder_id)
        if lock_is_lost:
            old, fd = self.identity.resident_fd, state.become_resident()
            self.identity = replace(self.identity, resident_fd=fd)
            os.close(old)
        server = SocketServer.open(state.sockets, self._invocation.role)
        self._server.close()
        self._server = server
        self.identity = replace(self.identity, socket_path=server.path, socket_fd=server.fd)
        server.serve(self._inbox, self._requests.answer)
        self._journal.rewrite_live_runs()
        self._folder_id = state.folder_id()
        message = f"files in the state folder {state.path} were removed, and have been made anew"
        if all_is_lost:
            message = (
                f"the state folder {state.path} was removed or replaced, and has been made anew; "
                "its history, and any jobs and pauses that it held, are not in the new one"
            )
        self._problems.report_loss("state", "state.lost", message)

    def _follow_access(self) -> None:
        """The folder may be opened to a group long after its files were made."""
        store = self._active.config.location.store
        with suppress(OSError):
            folder = os.stat(self._state.path)
            if (access := (folder.st_mode, folder.st_gid)) == self._access:
                return
            self._access, paths = access, self._state.own_files()
            if store.startswith(SQLITE):
                paths += files.of_database(os.path.realpath(store.removeprefix(SQLITE)))
            self._problems.clear("group")
            if private := [path for path in paths if not files.share_with_group(path)]:
                message = (
                    f"{private[0]} cannot be given to its folder's group; "
                    "run chgrp -R and chmod -R g+rw on the folder"
                )
                self._problems.report("group", "state.private", message)
