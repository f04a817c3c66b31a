"""One configuration, with its state folder and its stores."""

from collections.abc import Set
from functools import cached_property
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from tickd.config.crontab_files import stamp_of
from tickd.config.load import load_files
from tickd.config.locate import locate
from tickd.ipc.reader import ReadRequest, read_config
from tickd.model.config import Config, Location, Pool, Source
from tickd.model.control import Flags
from tickd.model.errors import ConfigError, TickdError, errors_in
from tickd.model.job import QueueStats
from tickd.model.task import Task
from tickd.model.text import printable, suggest
from tickd.operations.schedule import default_zone
from tickd.state.folder import StateFolder
from tickd.state.journal import Journal
from tickd.stores.contract import Store
from tickd.stores.urls import open_store
from tickd.timing.zones import zone_named

_PROMPTLY = 5.0


class Installation:
    """Everything is opened on first use, so that a command works without what it does not need."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._stores: dict[str, Store] = {}
        self._loaded: tuple[str, Config | ConfigError] | None = None

    @cached_property
    def location(self) -> Location:
        return locate(self.source)

    @cached_property
    def zone(self) -> ZoneInfo:
        """The one to show times in."""
        return zone_named(default_zone(self.source))

    @cached_property
    def state(self) -> StateFolder:
        return StateFolder(self.location.state_dir)

    @cached_property
    def journal(self) -> Journal:
        return Journal(self.location.state_dir)

    @property
    def store(self) -> Store:
        return self.store_at(self.location.store)

    def store_at(self, url: str) -> Store:
        if url not in self._stores:
            self._stores[url] = open_store(url, self.location.namespace, visitor=True)
        return self._stores[url]

    def flags(self) -> Flags:
        return Flags.of(self.store.control.flags())

    def pools(self) -> tuple[Pool, ...]:
        """None, if the file is broken."""
        files = self._files()
        return files.pools if isinstance(files, Config) else ()

    def config_fault(self) -> str:
        """Why the configuration on disk cannot be read, if so."""
        return "" if isinstance(files := self._files(), Config) else str(files)

    def existing_tasks(self, names: Set[str]) -> Set[str]:
        """Those that the configuration has. All of them, if it cannot be read promptly."""
        if not isinstance(config := self._files(), Config):
            return names
        if config.settings.app and names - {task.name for task in config.tasks}:
            hurried = replace(config, settings=replace(config.settings, import_timeout=_PROMPTLY))
            try:
                config = read_config(ReadRequest(self.source, "app", hurried))
            except ConfigError:
                return names
        return names & {task.name for task in config.tasks}

    def job_stores(self) -> dict[str, Store]:
        """By URL: the main store, and those that pools name."""
        others = [pool.store for pool in self.pools() if pool.store]
        return {url: self.store_at(url) for url in (self.location.store, *others)}

    def queue_stats(self, url: str) -> list[QueueStats]:
        return self.store_at(url).jobs.stats()

    def read_config(self, check_app: bool = False) -> Config:
        """The whole configuration. The app is imported in a child, as it may print or hang."""
        config = load_files(self.source)
        has_calls = check_app and any(task.action.kind == "call" for task in config.tasks)
        if not (config.settings.app or has_calls):
            return config
        try:
            return read_config(ReadRequest(self.source, "app", config, check_app=check_app))
        except ConfigError as error:
            raise ConfigError([*config.problems, *error.problems]) from None

    def strict_config(self) -> Config:
        """A bad included crontab is an error too."""
        config = self.read_config()
        if errors := errors_in(config.problems):
            raise ConfigError(errors)
        return config

    def expect_task(self, name: str) -> None:
        """Raise for a name that is surely wrong. A broken file must not block an operator."""
        try:
            if not any(task.name == name for task in load_files(self.source).tasks):
                task_named(self.read_config(), name)
        except ConfigError:
            return

    def _files(self) -> Config | ConfigError:
        """The configuration without the app. It is parsed again only when its file has changed."""
        stamp = stamp_of([self.source.path])
        if self._loaded is None or self._loaded[0] != stamp:
            try:
                self._loaded = (stamp, load_files(self.source))
            except ConfigError as error:
                self._loaded = (stamp, error)
        return self._loaded[1]


def task_named(config: Config, name: str) -> Task:
    for task in config.tasks:
        if task.name == name:
            return task
    if config.bad_entries:  # It may be one of them.
        raise ConfigError(config.bad_entries)
    hint = suggest(name, (task.name for task in config.tasks)) or "; `tickd list` shows the names"
    raise TickdError(f'there is no task "{printable(name)}"{hint}')
