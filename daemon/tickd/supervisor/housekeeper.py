"""Housekeeping, once a minute: whatever grows is cut back here."""

from tickd.state.journal import Journal
from tickd.stores.contract import Store
from tickd.supervisor.runtime.context import Context
from tickd.supervisor.runtime.store_client import StoreAddress
from tickd.supervisor.wiring import Parts

_EXPIRE_EVERY = 60


class Housekeeper:
    def __init__(self, context: Context, parts: Parts) -> None:
        self._context = context
        self._parts = parts
        self._rounds = 0

    def __call__(self) -> None:
        context, recorder = self._context, self._context.recorder
        live = recorder.read(Journal.live) or []
        if any(run.id not in self._parts.runs for run in live):
            self._parts.scheduler.adopt_orphans()
        wanted = {run.id for run in live} | {run.id for run in self._parts.runs}
        context.follower.sweep(wanted, adopt=context.launch.role != "test")
        context.stores.ask(lambda store: store.tidy())
        main = context.stores.main
        for url in {pool.store or main.url for pool in self._parts.pools.wanted}:
            context.stores.ask(_tend_queues, address=StoreAddress(url, main.namespace))
        timekeeper, hourly = self._parts.scheduler.timekeeper, self._rounds % _EXPIRE_EVERY == 0
        if hourly:
            timekeeper.save(self._parts.scheduler.last_tick)
        if (recorder.keep.seconds or hourly) and timekeeper.can_tell_age():
            with recorder.step(durable=False):
                recorder.read(lambda journal: journal.history.expire(recorder.keep))
            if context.config.location.shared:
                context.stores.ask(lambda store: store.history.expire(recorder.keep))
        self._rounds += 1


def _tend_queues(store: Store) -> None:
    store.jobs.sample()
    store.tidy()
