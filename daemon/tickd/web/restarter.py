"""Following a deploy: the dashboard re-executes itself, or it would outlive its own files."""

import os
import subprocess
import sys
import time
from contextlib import suppress

from tickd.model.control import RESTART
from tickd.model.errors import StoreError, TickdError, cause_of
from tickd.processes.own import following_python, module_argv
from tickd.web.bulk_runner import wait_for_bulk_actions
from tickd.web.site import Site

_LOOK_EVERY = 2.0


class Restarter:
    def __init__(self, site: Site, bind: str) -> None:
        self._site = site
        self._python = following_python()
        self._words = ["web", "--bind", bind, "-c", site.source.path]
        self._words += ["--system"] * site.source.system
        self._restart: float | None = None
        self._release = self._release_now()
        self._was_restarted()  # The stamp of today is no news.

    def watch(self) -> None:
        """Runs in a thread."""
        while True:
            release, restarted = self._release_now(), self._was_restarted()
            if restarted or release != self._release:
                self._release = release
                self._restart_self()
            time.sleep(_LOOK_EVERY)

    def _release_now(self) -> tuple[object, ...]:
        folder = os.path.realpath(os.path.dirname(self._python))
        return folder, self._site.config().location

    def _was_restarted(self) -> bool:
        with suppress(StoreError):
            stamp = self._site.store.control.flags().get(RESTART, 0.0)
            seen, self._restart = self._restart, stamp
            return seen is not None and stamp > seen
        return False

    def _restart_self(self) -> None:
        try:
            self._try_new_code()
            wait_for_bulk_actions()
            os.execv(self._python, module_argv(self._python, "tickd", *self._words))
        except (OSError, subprocess.TimeoutExpired, TickdError) as error:
            print(f"warning: the dashboard keeps its old code: {cause_of(error)}", file=sys.stderr)

    def _try_new_code(self) -> None:
        argv = module_argv(self._python, "tickd.web.trial", self._site.source.path)
        argv += ["--system"] * self._site.source.system
        trial = subprocess.run(argv, capture_output=True, text=True, errors="replace", timeout=120)
        if trial.returncode:
            raise TickdError(trial.stderr.strip().rpartition("\n")[2])
