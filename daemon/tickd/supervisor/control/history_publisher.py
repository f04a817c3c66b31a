"""Copying this host's history to a shared store. During an outage it is buffered, to a limit."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from tickd.model.history import Entry
from tickd.state.spool import last_bytes
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.store_client import StoreClient
from tickd.supervisor.tasks.clock_watcher import ClockWatcher
from tickd.supervisor.tasks.phases import WORKING
from tickd.supervisor.tasks.runs import Runs

_SHARED_TAIL = 16384
_MAX_UNPUBLISHED = 2000


@dataclass(kw_only=True)
class HistoryShare:
    unpublished: list[Entry] = field(default_factory=list)


@dataclass(eq=False)
class HistoryPublisher:
    _active: ActiveConfig
    _stores: StoreClient
    _output: OutputCollector
    _clock: ClockWatcher
    _runs: Runs

    def __post_init__(self) -> None:
        self._unpublished: dict[str, Entry] = {}
        self._publishing: dict[str, Entry] = {}
        self._published_to: dict[str, int] = {}

    def publish(self, entries: Iterable[Entry] = ()) -> None:
        for record, output in entries:
            self._unpublished[record.id] = Entry(record, last_bytes(output, _SHARED_TAIL))
        if self._unpublished and not self._publishing:
            self._publishing = batch = self._unpublished
            self._unpublished, keep = {}, self._clock.retention()
            self._stores.ask(
                lambda store: store.history.save(list(batch.values()), keep),
                partial(self._published, batch),
            )

    def publish_live_output(self) -> None:
        spools = {run: run.spool for run in self._runs if run.spool and run.phase in WORKING}
        grown = [r for r in spools if spools[r].offset != self._published_to.get(r.id, 0)]
        self._published_to = {run.id: spool.offset for run, spool in spools.items()}
        host, tail = self._active.host, self._output.tail
        self.publish(Entry(run.record(host), tail(run.spool, _SHARED_TAIL)) for run in grown)

    def close(self) -> None:
        """Send the rest now, without waiting for the last answer."""
        self._publishing = {}
        self.publish()

    def save(self) -> HistoryShare:
        return HistoryShare(unpublished=list((self._publishing | self._unpublished).values()))

    def restore(self, share: HistoryShare) -> None:
        self.publish(share.unpublished)

    def _published(self, batch: dict[str, Entry], answer: object) -> None:
        self._publishing = {}
        if isinstance(answer, Exception):
            self._unpublished = dict(list((batch | self._unpublished).items())[-_MAX_UNPUBLISHED:])
        else:
            self.publish()
