"""tickd's Python API. Only this module, `tickd.testing` and `tickd.django` are public."""

from tickd.app.arounds import around
from tickd.app.calls import Call
from tickd.app.connection import configure
from tickd.app.current import CurrentJob, current_job
from tickd.app.flows import Flow, batch, chain
from tickd.app.handle import Handle, find
from tickd.app.job import Job
from tickd.app.job_decorator import job
from tickd.app.listeners import on
from tickd.app.options import exponential
from tickd.config.builder import schedule
from tickd.model.errors import (
    BadArguments,
    ConfigError,
    JobCancelled,
    JobError,
    JobTimeout,
    PartialDispatch,
    StoreError,
    TickdError,
)
from tickd.model.events import (
    JobDispatching,
    JobFailed,
    JobProcessed,
    JobProcessing,
    Looping,
    WorkerStarting,
    WorkerStopping,
)
from tickd.model.job_status import JobStatus
from tickd.model.mutex import Mutex
from tickd.model.run import RunInfo
from tickd.model.version import VERSION

__version__ = VERSION

__all__ = [
    "BadArguments",
    "Call",
    "ConfigError",
    "CurrentJob",
    "Flow",
    "Handle",
    "Job",
    "JobCancelled",
    "JobDispatching",
    "JobError",
    "JobFailed",
    "JobProcessed",
    "JobProcessing",
    "JobStatus",
    "JobTimeout",
    "Looping",
    "Mutex",
    "PartialDispatch",
    "RunInfo",
    "StoreError",
    "TickdError",
    "WorkerStarting",
    "WorkerStopping",
    "around",
    "batch",
    "chain",
    "configure",
    "current_job",
    "exponential",
    "find",
    "job",
    "on",
    "schedule",
]
