"""A whole configuration, validated."""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from tickd.model.errors import Problem, errors_in
from tickd.model.task import APP, Task

LogFormat = Literal["auto", "json", "console"]
LogLevel = Literal["debug", "info", "warning", "error"]
LOG_LEVELS = {"debug": 10, "info": 20, "warning": 30, "error": 40}

DJANGO_SETUP = "tickd.django.setup"
"""With the key `django`, the first of the app's modules."""
DJANGO_VARIABLE = "DJANGO_SETTINGS_MODULE"

_LOST_CONNECTIONS = (
    "MySQLdb.InterfaceError",
    "MySQLdb.OperationalError",
    "asyncpg.exceptions.ConnectionDoesNotExistError",
    "django.db.InterfaceError",
    "django.db.OperationalError",
    "psycopg.InterfaceError",
    "psycopg.OperationalError",
    "psycopg2.InterfaceError",
    "psycopg2.OperationalError",
    "pymysql.err.InterfaceError",
    "pymysql.err.OperationalError",
    "redis.exceptions.ConnectionError",
    "sqlalchemy.exc.DisconnectionError",
    "sqlalchemy.exc.InterfaceError",
    "sqlalchemy.exc.OperationalError",
)


class Source(Struct, frozen=True):
    """The file that a configuration is read from. Symlinks in the path are left as they are."""

    path: str
    system: bool = False

    @property
    def is_crontab(self) -> bool:
        return not self.path.lower().endswith(".toml")


class Location(Struct, frozen=True):
    """Where an installation keeps its state: all that most commands need to know."""

    state_dir: str
    store: str
    namespace: str
    environment: str
    shared: bool = False
    """Whether the store was named, so that supervisors with other state folders may use it."""


class Pool(Struct, frozen=True, omit_defaults=True):
    name: str
    queues: tuple[str, ...] = ("default",)
    processes: int = 1
    concurrency: int = 1
    store: str = ""
    tries: int = 1
    backoff: tuple[float, ...] = ()
    max_crashes: int = 3
    timeout: float = 60.0
    kill_after: float = 5.0
    restart_on: tuple[str, ...] = _LOST_CONNECTIONS
    memory: int = 0
    kill_memory: int = 0
    max_jobs: int = 0
    max_time: float = 0.0
    rest: float = 0.0
    sleep: float = 3.0
    force: bool = False
    unknown_for: float = 600.0
    env: tuple[tuple[str, str], ...] = ()
    env_file: tuple[str, ...] = ()
    user: str = ""
    nice: int = 0
    max_processes: int = 0
    shrink_after: float = 10.0
    extra_processes: int | None = None

    once: bool = False
    stop_when_empty: bool = False
    listen: bool = False

    def __repr__(self) -> str:
        """Without its store and variables, which may be secret."""
        return f"<Pool {self.name}>"

    @property
    def most_processes(self) -> int:
        return max(self.processes, self.max_processes)


class Inlet(Struct, frozen=True, omit_defaults=True):
    """An SQS queue that feeds the store. An empty `queue` is that of its `job`."""

    name: str
    url: str = ""
    job: str = ""
    queue: str = ""
    prefetch: int = 20
    wait: int = 3


class Route(Struct, frozen=True):
    """Where the app sends some of its jobs. `store` is safe to show, and `job` is one of them."""

    store: str
    queue: str
    job: str
    is_served: bool
    """Whether a pool of the configuration works there."""


class Mail(Struct, frozen=True, omit_defaults=True):
    host: str = ""
    port: int = 0
    tls: Literal["auto", "starttls", "implicit", "none"] = "auto"
    username: str = ""
    password: str = ""
    password_env: str = ""
    sender: str = ""
    sendmail: tuple[str, ...] = ()
    timeout: float = 30.0


class Settings(Struct, frozen=True, omit_defaults=True):
    """The top-level keys."""

    timezone: str
    explicit_timezone: bool = False
    app: tuple[str, ...] = ()
    django: str = ""
    env_file: tuple[str, ...] = ()
    crontabs: tuple[str, ...] = ()
    system_crontabs: tuple[str, ...] = ()
    memory: int = 0
    shutdown_timeout: float = 60.0
    import_timeout: float = 30.0
    max_running: int = 0
    keep_runs: int = 1000
    keep_for: float = 0.0
    lease: float = 30.0
    mutex: str = ""
    mail: Mail = Mail()
    log_format: LogFormat = "auto"
    log_level: LogLevel = "info"
    defaults: str = "{}"
    """The `[defaults]` table as JSON, for the parts that are read again on their own."""


class Release(Struct, frozen=True):
    """The code that a schedule was read from, pinned against a later swap of a symlink."""

    folder: str
    python: str


class Config(Struct, frozen=True):
    source: Source
    location: Location
    release: Release
    settings: Settings
    tasks: tuple[Task, ...] = ()
    pools: tuple[Pool, ...] = ()
    problems: tuple[Problem, ...] = ()
    """Warnings, and the errors of included crontabs and of the app's entries."""
    crontab_stamp: str = ""
    app_read: bool = False
    hears_failures: bool = False
    """Whether the app listens for `JobFailed`, or has telemetry to report failures to."""
    variables: dict[str, str] = {}
    """The variables that the top-level `env_file` and `django` set, with their final values."""
    routes: tuple[Route, ...] = ()
    inlets: tuple[Inlet, ...] = ()
    parameters: bytes = b""
    """The `Parameters` of the app's jobs. They stay encoded: a supervisor only passes them on."""

    @property
    def complete(self) -> bool:
        return self.app_read or not self.settings.app

    @property
    def bad_entries(self) -> list[Problem]:
        """Why some of the tasks that need the app are left out."""
        return [problem for problem in errors_in(self.problems) if problem.origin == APP]

    @property
    def watched_crontabs(self) -> tuple[str, ...]:
        if self.source.is_crontab:
            return (self.source.path,)
        return self.settings.crontabs + self.settings.system_crontabs

    def on_host_in(self, zone: str) -> "Config":
        """The configuration with this host's zone as its default, unless it names one."""
        if self.settings.explicit_timezone or self.settings.timezone == zone:
            return self
        return replace(self, settings=replace(self.settings, timezone=zone))

    def can_start(self, task: Task) -> bool:
        lacks_job = task.action.kind == "job" and not (task.job or task.flow)
        is_ready = not task.needs_app or (self.complete and not lacks_job)
        return is_ready and task.runs_in(self.location.environment)

    def zone_of(self, task: Task) -> str:
        return task.timezone or self.settings.timezone
