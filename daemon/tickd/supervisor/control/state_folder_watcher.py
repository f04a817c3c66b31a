"""Staying findable in the state folder, which a deploy or a clean-up may remove under us."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from tickd.disk import files
from tickd.model.control import Reply, Request
from tickd.model.errors import TickdError, cause_of
from tickd.state.folder import AlreadyRunning
from tickd.stores.urls import SQLITE
from tickd.supervisor.control.socket_server import SocketServer
from tickd.supervisor.deploy.handoff import Identity
from tickd.supervisor.runtime.context import Context

_CHECK_EVERY = 5.0
_SHOW_LOSS_FOR = 3600.0


class StateFolderWatcher:
    def __init__(
        self, context: Context, identity: Identity, answer: Callable[[Request], Reply]
    ) -> None:
        self.identity = identity
        self.door = SocketServer(identity.socket_path, identity.socket_fd)
        self._context = context
        self._answer = answer
        self._folder_id = context.state.folder_id()
        self._access = (0, 0)

    def begin(self, on_replaced: Callable[[], None]) -> None:
        """`on_replaced` is called if another supervisor has become the resident."""
        if self.door.fd >= 0:
            self.door.serve(self._context.inbox, self._answer)
        self._follow_access()
        if self._context.launch.role in ("run", "work"):
            self._context.timers.every(_CHECK_EVERY, partial(self._check, on_replaced))

    def _check(self, on_replaced: Callable[[], None]) -> None:
        context, problems = self._context, self._context.problems
        if context.holds.stopping:
            return
        lock = self.identity.resident_fd
        lock_is_lost = lock >= 0 and not context.state.is_resident(lock)
        if lock_is_lost or (self.door.path and not os.path.exists(self.door.path)):
            try:
                self._make_anew(lock_is_lost)
            except AlreadyRunning as error:
                problems.report("state", "state.lost", f"this supervisor stops: {error}")
                return on_replaced()
            except (TickdError, OSError) as error:
                message = f"the state folder is gone, and cannot be made anew: {cause_of(error)}"
                return problems.report("state", "state.lost", message)
        self._follow_access()

    def _make_anew(self, lock_is_lost: bool) -> None:
        context, state = self._context, self._context.state
        all_is_lost = state.folder_id() != self._folder_id
        state.prepare(self._folder_id)
        if lock_is_lost:
            old, fd = self.identity.resident_fd, state.become_resident()
            self.identity = replace(self.identity, resident_fd=fd)
            os.close(old)
        door = SocketServer.open(state.sockets, context.launch.role)
        self.door.close()
        self.door = door
        self.identity = replace(self.identity, socket_path=door.path, socket_fd=door.fd)
        door.serve(context.inbox, self._answer)
        context.recorder.save_live_runs()
        self._folder_id = state.folder_id()
        message = f"files in the state folder {state.path} were removed, and have been made anew"
        if all_is_lost:
            message = (
                f"the state folder {state.path} was removed or replaced, and has been made anew; "
                "its history, and any jobs and pauses that it held, are not in the new one"
            )
        context.problems.clear("state")
        context.problems.report("state", "state.lost", message)
        context.timers.after(_SHOW_LOSS_FOR, self, partial(context.problems.clear, "state"))

    def _follow_access(self) -> None:
        """The folder may be opened to a group long after its files were made."""
        context, store = self._context, self._context.config.location.store
        with suppress(OSError):
            folder = os.stat(context.state.path)
            if (access := (folder.st_mode, folder.st_gid)) == self._access:
                return
            self._access, paths = access, context.state.own_files()
            if store.startswith(SQLITE):
                paths += files.of_database(os.path.realpath(store.removeprefix(SQLITE)))
            context.problems.clear("group")
            if private := [path for path in paths if not files.share_with_group(path)]:
                message = (
                    f"{private[0]} cannot be given to its folder's group; "
                    "run chgrp -R and chmod -R g+rw on the folder"
                )
                context.problems.report("group", "state.private", message)
