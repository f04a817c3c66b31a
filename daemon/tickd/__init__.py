"""tickd's Python API. Only this module and `tickd.testing` are public."""

from tickd.app.connection import configure
from tickd.app.current import current_job
from tickd.app.handle import Handle
from tickd.app.job import Job, job
from tickd.app.listeners import on
from tickd.config.builder import schedule
from tickd.model.errors import (
    BadArguments,
    ConfigError,
    JobError,
    JobTimeout,
    StoreError,
    TickdError,
)
from tickd.model.events import (
    JobFailed,
    JobProcessed,
    JobProcessing,
    Looping,
    WorkerStarting,
    WorkerStopping,
)
from tickd.model.mutex import Mutex
from tickd.model.run import RunInfo
from tickd.model.version import VERSION

__version__ = VERSION

__all__ = [
    "BadArguments",
    "ConfigError",
    "Handle",
    "Job",
    "JobError",
    "JobFailed",
    "JobProcessed",
    "JobProcessing",
    "JobTimeout",
    "Looping",
    "Mutex",
    "RunInfo",
    "StoreError",
    "TickdError",
    "WorkerStarting",
    "WorkerStopping",
    "configure",
    "current_job",
    "job",
    "on",
    "schedule",
]
