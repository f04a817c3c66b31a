"""tickd's Python API. Only this module, `tickd.testing` and `tickd.django` are public."""

from tickd.app.arounds import around
from tickd.app.calls import Call
from tickd.app.connection import configure
from tickd.app.current import CurrentJob, current_job
from tickd.app.current_batch import CurrentBatch
from tickd.app.flows import Flow, batch, chain
from tickd.app.handle import Handle, find
from tickd.app.job import Job
from tickd.app.job_decorator import job
from tickd.app.listeners import on
from tickd.app.options import Exponential, exponential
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
from tickd.model.job_status import JobState, JobStatus, Progress
from tickd.model.mutex import Mutex
from tickd.model.run import RunInfo
from tickd.model.version import VERSION

__version__ = VERSION

__all__ = [
    "BadArguments",
    "Call",
    "ConfigError",
    "CurrentBatch",
    "CurrentJob",
    "Exponential",
    "Flow",
    "Handle",
    "Job",
    "JobCancelled",
    "JobDispatching",
    "JobError",
    "JobFailed",
    "JobProcessed",
    "JobProcessing",
    "JobState",
    "JobStatus",
    "JobTimeout",
    "Looping",
    "Mutex",
    "PartialDispatch",
    "Progress",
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
