"""The parts of the PostgreSQL store, put together."""

import time

from tickd.stores import contract
from tickd.stores.clock import ClockKeeper
from tickd.stores.contract import StoreDeclined, try_write
from tickd.stores.postgres.app_transactions import PostgresAppTransactions
from tickd.stores.postgres.arrivals import tidy_arrivals
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.clock import PostgresClock
from tickd.stores.postgres.control import PostgresControl
from tickd.stores.postgres.failures import PostgresFailures
from tickd.stores.postgres.flows import PostgresFlows
from tickd.stores.postgres.history import PostgresHistory
from tickd.stores.postgres.jobs import PostgresJobs
from tickd.stores.postgres.lookup import PostgresLookup
from tickd.stores.postgres.mutex import PostgresMutex
from tickd.stores.postgres.stalled import end_stalled_sessions
from tickd.stores.postgres.statistics import PostgresStatistics

_LIVES = (
    *(contract.REQUEST_LIFE, contract.HEARTBEAT_LIFE, contract.SAMPLE_LIFE),
    *(contract.OFFER_MEMORY, contract.RECORD_CHECK_EVERY, contract.DEBOUNCE_MEMORY),
)
# The supervisor's leases are renewed on the same connection.
_TIDY_FOR = 1.0
_OFF = {
    "autovacuum": "autovacuum is off, so the queue's tables will grow without end; turn it on",
    "fsync": "fsync is off, so a power cut can lose jobs and damage the database",
    "synchronous_commit": "synchronous_commit is off, so a crash of the server can lose jobs",
}


class PostgresStore:
    def __init__(self, url: str, namespace: str, visitor: bool = False) -> None:
        self._client = Client(url, namespace, visitor)
        self._clock_keeper = ClockKeeper(PostgresClock(self._client))
        self.jobs = PostgresJobs(self._client)
        self.lookup = PostgresLookup(self._client)
        self.flows = PostgresFlows(self._client)
        self.failures = PostgresFailures(self._client)
        self.statistics = PostgresStatistics(self._client)
        self.control = PostgresControl(self._client)
        self.mutex = PostgresMutex(self._client)
        self.history = PostgresHistory(self._client)
        self.app_transactions = PostgresAppTransactions(url, namespace)

    def check(self) -> list[str]:
        sql = "SELECT name FROM unnest($1::text[]) AS name WHERE current_setting(name) = 'off'"
        warnings = [_OFF[name] for (name,) in self._client.run(sql, list(_OFF))]
        if why := self._client.why_outdated:
            warnings.append(f"the store is of the last release, and lacks its later fixes: {why}")
        try:
            try_write(self)
        except StoreDeclined as error:
            cause = str(error).removeprefix(f"{self._client.name}: ")
            warnings.append(f"the store takes no writes, so no job can be queued: {cause}")
        return warnings

    def unblock(self, lease: float) -> None:
        end_stalled_sessions(self._client, lease)
        self._clock_keeper.check()

    def tidy(self) -> None:
        self._client.update_schema()
        tidy_arrivals(self._client)
        deadline, sql = time.monotonic() + _TIDY_FOR, "SELECT tickd.tidy($1, $2, $3, $4, $5, $6)"
        while self._client.value(sql, *_LIVES, slow=True) and time.monotonic() < deadline:
            pass

    def close(self) -> None:
        self._client.close()
