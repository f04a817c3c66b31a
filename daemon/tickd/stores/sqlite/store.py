"""The parts of the SQLite store, put together."""

import os
import time

from tickd.disk.sqlite.database import open_database
from tickd.disk.sqlite.file_system import warnings_about
from tickd.disk.sqlite.history import SqliteHistory
from tickd.stores import this_process
from tickd.stores.clock import ClockKeeper
from tickd.stores.contract import HEARTBEAT_LIFE, REQUEST_LIFE, SAMPLE_LIFE
from tickd.stores.sqlite import scribe
from tickd.stores.sqlite.clock import SqliteClock
from tickd.stores.sqlite.control import SqliteControl
from tickd.stores.sqlite.failures import SqliteFailures
from tickd.stores.sqlite.flows import SqliteFlows
from tickd.stores.sqlite.jobs import SqliteJobs
from tickd.stores.sqlite.liveness import Liveness
from tickd.stores.sqlite.lookup import SqliteLookup
from tickd.stores.sqlite.mutex import SqliteMutex
from tickd.stores.sqlite.schema import STORE
from tickd.stores.sqlite.statistics import SqliteStatistics
from tickd.stores.sqlite.wakeups import Wakeups

# What a job may write, or a thread that serves it.
_WRITES = {
    "jobs": ("push",),
    "lookup": ("cancel", "write_record"),
    "flows": ("change",),
    "failures": ("retry", "forget"),
    "statistics": ("report",),
}


class SqliteStore:
    app_transactions = None

    def __init__(self, path: str) -> None:
        path = os.path.realpath(path)  # SQLite follows a link, so the files beside it must too.
        self._database = open_database(path, STORE)
        self._liveness = Liveness(f"{path}-live")
        self._queue_wakeups = Wakeups(f"{path}-live", "queue")
        self._supervisor_wakeups = Wakeups(f"{path}-live", "supervisor")
        self.jobs = SqliteJobs(self._database, self._queue_wakeups, self._liveness)
        self.lookup = SqliteLookup(self._database, self._queue_wakeups)
        self.flows = SqliteFlows(self._database, self._queue_wakeups)
        self.failures = SqliteFailures(self._database, self._queue_wakeups)
        self.statistics = SqliteStatistics(self._database)
        self.control = SqliteControl(self._database, self._supervisor_wakeups)
        self.mutex = SqliteMutex(self._database)
        self.history = SqliteHistory(self._database)
        self._clock_keeper = ClockKeeper(SqliteClock(self._database, self._queue_wakeups))
        if this_process.is_worker:
            for name, methods in _WRITES.items():
                scribe.delegate(path, name, getattr(self, name), methods)
        if this_process.runs_jobs_side_by_side:
            scribe.delegate(path, "jobs", self.jobs, ("step", "settle", "confirm"))

    def check(self) -> list[str]:
        self._database.verify()
        return list(warnings_about(self._database.path))

    def unblock(self, lease: float) -> None:
        self._clock_keeper.check()

    def tidy(self) -> None:
        now = time.time()
        with self._database.write(durable=False) as db:
            db.execute("DELETE FROM locks WHERE expires <= ?", (now,))
            db.execute("DELETE FROM results WHERE expires <= ?", (now,))
            db.execute("DELETE FROM starts WHERE expires <= ?", (now,))
            db.execute("DELETE FROM requests WHERE sent <= ?", (now - REQUEST_LIFE,))
            db.execute("DELETE FROM heartbeats WHERE at <= ?", (now - HEARTBEAT_LIFE,))
            db.execute("DELETE FROM samples WHERE minute <= ?", ((now - SAMPLE_LIFE) // 60,))
        self.lookup.tidy()
        self._liveness.sweep()
        self._supervisor_wakeups.remove_unused()

    def close(self) -> None:
        if this_process.is_worker:
            scribe.dismiss()
        self._database.close()
        self._liveness.close()
        self._queue_wakeups.close()
        self._supervisor_wakeups.close()
