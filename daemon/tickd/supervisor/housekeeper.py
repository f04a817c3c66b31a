"""Once a minute: pruning whatever grows, adopting orphaned runs, and keeping statistics."""

import time
from dataclasses import dataclass

from tickd.model.mode import Mode
from tickd.stores.job_stats import merge_reports
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.store_client import StoreClient
from tickd.supervisor.runtime.timers import Timers
from tickd.supervisor.tasks.clock_watcher import ClockWatcher
from tickd.supervisor.tasks.recovery import Recovery
from tickd.supervisor.tasks.run_journal import RunJournal
from tickd.supervisor.tasks.runs import Runs
from tickd.supervisor.tasks.scheduler import Scheduler

_MINUTES_IN_HOUR = 60


@dataclass(eq=False)
class Housekeeper:
    _mode: Mode
    _active: ActiveConfig
    _timers: Timers
    _journal: JournalWriter
    _stores: StoreClient
    _output: OutputCollector
    _clock: ClockWatcher
    _run_journal: RunJournal
    _runs: Runs
    _recovery: Recovery
    _scheduler: Scheduler
    _pools: Pools

    def start(self) -> None:
        self._rounds = 0
        self._timers.after(0, self, self._tidy)
        self._timers.every(60, self._tidy)

    def _tidy(self) -> None:
        journalled = self._run_journal.ids()
        if any(run_id not in self._runs for run_id in journalled):
            self._recovery.adopt_orphans()
        wanted = journalled | {run.id for run in self._runs}
        self._output.sweep(wanted, adopt=not self._mode.interactive)
        served = {self._stores.address_of(pool.store) for pool in self._pools.wanted}
        for address in {self._stores.main, *served}:
            self._stores.ask(lambda store: store.tidy(), address=address)
        lease = self._active.settings.lease
        for address in served - {self._stores.main}:  # The poller sees to that one.
            self._stores.ask(lambda store: store.unblock(lease), address=address)
        for address in served:
            self._stores.ask(lambda store: store.jobs.sample(), address=address)
            self._stores.ask(lambda s: merge_reports(s.statistics, time.time()), address=address)
        if hourly := self._rounds % _MINUTES_IN_HOUR == 0:
            self._clock.note_time(self._scheduler.last_tick)
        keep = self._clock.retention()
        if (keep.seconds or hourly) and self._clock.can_tell_age():
            with self._journal.transaction(durable=False):
                self._journal.try_call(lambda journal: journal.history.expire(keep))
            if self._active.config.location.shared:
                self._stores.ask(lambda store: store.history.expire(keep))
        self._rounds += 1
