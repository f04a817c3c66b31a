"""Reading the crontabs again when one has changed."""

from dataclasses import dataclass
from functools import partial

from tickd.config.crontab_files import stamp_of
from tickd.model.mode import Mode
from tickd.supervisor.deploy.config_loader import ConfigLoader
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.thread_pool import ThreadPool
from tickd.supervisor.runtime.timers import Timers


@dataclass(eq=False)
class CrontabWatcher:
    _mode: Mode
    _active: ActiveConfig
    _timers: Timers
    _threads: ThreadPool
    _loader: ConfigLoader

    def __post_init__(self) -> None:
        self._last_tried = ""

    def check(self) -> None:
        """Check now, and again at intervals for as long as there are crontabs to watch."""
        if self._mode.tracks_config and (crontabs := self._active.config.watched_crontabs):
            self._threads.submit(self, partial(stamp_of, crontabs), self._compare)
            # A memory limit wakes the loop each second anyway.
            self._timers.after(1 if self._active.settings.memory else 5, self, self.check)

    def _compare(self, stamp: str | Exception) -> None:
        config = self._active.config
        known = (config.crontab_stamp, self._last_tried)
        if isinstance(stamp, str) and stamp not in known and not self._loader.is_busy:
            self._last_tried = stamp  # So that a rejected file is read only once.
            self._loader.request("reload" if config.source.is_crontab else "crontabs")
