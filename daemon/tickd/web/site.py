"""An installation for a process that lives long: its configuration is kept, and read anew aside."""

import os
import threading
import time
from collections.abc import Set

from msgspec.structs import replace

from tickd.config.crontab_files import stamp_of
from tickd.config.load import load_files
from tickd.model.config import Config, Pool, Release, Settings, Source
from tickd.model.errors import ConfigError
from tickd.model.job import QueueStats
from tickd.model.task import Action, Task
from tickd.operations.history import HistoryReader
from tickd.operations.installation import Installation, task_named
from tickd.timing.host_zone import host_zone
from tickd.timing.zones import reload_changed_zones

UNKNOWN = Action("shell", ("(unknown while the configuration cannot be read)",))

# An edit of the app shows in no file that we know of.
_APP_IS_STALE_AFTER = 60.0
_MANY_JOBS = 100_000


class Site(Installation):
    """`config_error` says why the configuration that is shown is not the one on disk."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.config_error = ""
        self._config: Config | None = None
        self._stamp = ""
        self._read_at = 0.0
        self._counted: dict[str, tuple[float, list[QueueStats]]] = {}
        self._reading = threading.Lock()

    def config(self) -> Config:
        if self._config is None:
            self._config = self._first_config()
            self._reading.acquire()
            self._read()
            if self.config_error:
                self._config = self._with_remembered_tasks(self._config)
        old = self._config.settings.app and time.monotonic() - self._read_at > _APP_IS_STALE_AFTER
        if (old or self._stamp_now() != self._stamp) and self._reading.acquire(blocking=False):
            threading.Thread(target=self._read, daemon=True).start()
        reload_changed_zones()
        return self._config.on_host_in(host_zone())

    def pools(self) -> tuple[Pool, ...]:
        return self.config().pools

    def config_fault(self) -> str:
        return self.config_error

    def existing_tasks(self, names: Set[str]) -> Set[str]:
        return names & {task.name for task in self.config().tasks} if names else names

    def queue_stats(self, url: str) -> list[QueueStats]:
        """Counting a million rows takes half a second, so such a count is used for a while."""
        until, stats = self._counted.get(url, (0.0, []))
        if (began := time.monotonic()) >= until:
            stats = super().queue_stats(url)
            if sum(queue.ready + queue.delayed + queue.failed for queue in stats) > _MANY_JOBS:
                self._counted[url] = (began + min(20 * (time.monotonic() - began), 15), stats)
        return stats

    def forget_counts(self) -> None:
        self._counted = {}

    def expect_task(self, name: str) -> None:
        if not self.config_error:
            task_named(self.config(), name)

    def _first_config(self) -> Config:
        """A supervisor lives on under a broken file, and that is when the dashboard is wanted."""
        try:
            return load_files(self.source)
        except ConfigError:
            if not os.path.isdir(self.location.state_dir):
                raise
        settings = Settings(self.zone.key, explicit_timezone=self.zone.key != host_zone())
        return Config(self.source, self.location, Release("", ""), settings)

    def _with_remembered_tasks(self, config: Config) -> Config:
        names = sorted(
            HistoryReader(self).summaries().keys() - {task.name for task in config.tasks}
        )
        remembered = (Task(name, UNKNOWN) for name in names)
        return replace(config, tasks=(*config.tasks, *remembered))

    def _stamp_now(self) -> str:
        return stamp_of(
            [self.source.path, *(self._config.watched_crontabs if self._config else ())]
        )

    def _read(self) -> None:
        try:
            self._stamp = self._stamp_now()
            self._config, self.config_error = self.read_config(), ""
        except ConfigError as error:
            self.config_error = str(error)
        finally:
            self._read_at = time.monotonic()
            self._reading.release()
