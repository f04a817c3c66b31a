"""What ran, on this host and on the others, and what it printed."""

import os
import time
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

from tickd.model.errors import StoreError
from tickd.model.run import Record, Summary
from tickd.model.units import format_duration
from tickd.operations.installation import Installation
from tickd.state.spool import DROPPED, read_tail
from tickd.stores.contract import History

T = TypeVar("T")

_SEARCHED = 50
_FILTERED_FIRST = 2000
_WHY = {
    "overlap": "the last run was still going",
    "filter": "a filter said no",
    "other_server": "another host ran it",
    "store_unavailable": "the store could not be reached",
    "missed": "no supervisor could start it in time",
}


def explained(record: Record, with_exit_code: bool = False) -> str:
    """All that the status leaves unsaid."""
    facts = [record.detail]
    if record.reason:
        facts = [": ".join(filter(None, (record.reason, record.detail or _WHY.get(record.reason))))]
    elif with_exit_code and record.exit_code and not record.detail:
        facts = [f"exit code {record.exit_code}"]
    if record.last_due:
        facts.append(f"over {format_duration(record.last_due - record.due)}")
    facts += [f"{record.attempts} tries"] * (record.attempts > 1)
    facts += ["by hand"] * (record.cause in ("trigger", "test"))
    return ", ".join(filter(None, facts))


class HistoryReader:
    """This host's journal, joined with a shared store's history.

    If that store is away, answers come from the journal alone, and `store_error` says why.
    """

    def __init__(self, installation: Installation, store_error: str = "") -> None:
        self.store_error = store_error
        self._installation = installation
        self._own = installation.journal.history

    def records(self, task: str = "", limit: int = 0, offset: int = 0) -> list[Record]:
        """Newest first."""
        if not self._installation.location.shared:
            return self._own.records(task, limit, offset)
        wanted = limit and limit + offset
        shared = self._from_store(lambda history: history.records(task, wanted)) or []
        records = {record.id: record for record in (*shared, *self._own.records(task, wanted))}
        newest = sorted(records.values(), key=lambda r: r.started_at or r.due, reverse=True)
        return newest[offset : wanted or None]

    def filtered(
        self, task: str, statuses: Collection[str], since: float | None, limit: int
    ) -> list[Record]:
        """Those with one of the statuses, if any is given, that had not ended before `since`."""

        def is_wanted(record: Record) -> bool:
            is_recent = since is None or record.ended_at >= since or record.status == "running"
            return is_recent and (not statuses or record.status in statuses)

        if not statuses and since is None:
            return self.records(task, limit)
        records = self.records(task, first := limit and max(limit, _FILTERED_FIRST))
        found = list(filter(is_wanted, records))
        if len(found) < limit and len(records) == first:  # Rare ones may be anywhere.
            found = list(filter(is_wanted, self.records(task)))
        return found[: limit or None]

    def find(self, run_id: str) -> Record | None:
        return self._own.find(run_id) or self._from_store(lambda h: h.find(run_id))

    def output(self, record: Record) -> bytes:
        """What is kept of a run's output; of a live one, what there is so far."""
        spool = os.path.join(self._installation.state.spools, f"{os.path.basename(record.id)}.out")
        live = read_tail(spool) if record.status == "running" else b""
        if output := live or self._own.output(record.id):
            return output
        return self._from_store(lambda history: history.output(record.id)) or b""

    def summaries(self) -> dict[str, Summary]:
        """Totals of a shared store are its own alone: this host's would be another count."""
        own = self._own.summaries()
        if not self._installation.location.shared:
            return own
        summaries = self._from_store(lambda history: history.summaries()) or {}
        for task, ours in own.items():
            if self.store_error and "skipped" in ours.counts and self._last_ran_elsewhere(task):
                ours = Summary()
            summaries[task] = _brought_up_to_date(summaries.get(task, Summary()), ours)
        return summaries

    def outputs(self, task: str, runs: int) -> list[tuple[Record, bytes]]:
        """The latest runs that have output, oldest first."""
        found = []
        for record in self.records(task, limit=1000):
            if record.status != "skipped" and (output := self.output(record)):
                found.append((record, output))
                if len(found) == runs:
                    break
        return found[::-1]

    def follow(self, task: str, runs: int) -> Iterator[tuple[Record, bytes]]:
        """`outputs`, and then each new piece as it comes."""
        ended = {r.id for r in self.records(task, limit=100) if r.status != "running"}
        shown = {}
        for record, output in self.outputs(task, runs):
            shown[record.id] = output
            yield record, output
        while True:
            time.sleep(0.2)
            self.store_error = ""
            records = self.records(task, limit=100)
            for record in reversed([record for record in records if record.id not in ended]):
                output = self.output(record)
                if piece := _new_part(shown.get(record.id, b""), output):
                    shown[record.id] = output
                    yield record, piece
            ended = {record.id for record in records if record.status != "running"}
            shown = {r.id: shown[r.id] for r in records if r.id in shown and r.id not in ended}

    def _last_ran_elsewhere(self, task: str) -> bool:
        for record in self._own.records(task, _SEARCHED):
            if record.reason == "other_server" or record.status not in ("skipped", "running"):
                return record.reason == "other_server"
        return False

    def _from_store(self, question: Callable[[History], T]) -> T | None:
        if self._installation.location.shared and not self.store_error:
            try:
                return question(self._installation.store.history)
            except StoreError as error:
                self.store_error = str(error)
        return None


def _brought_up_to_date(shared: Summary, own: Summary) -> Summary:
    """The store lacks this host's latest runs while it takes no writes."""
    runs = filter(None, (shared.last_run, own.last_run))
    successes = filter(None, (shared.last_success, own.last_success))
    last_run = max(runs, key=lambda run: run.ended_at, default=None)
    return Summary(shared.counts, last_run, max(successes, default=None))


def _new_part(before: bytes, now: bytes) -> bytes:
    """Both are tails of one output, and the later one may have lost its start."""
    if now.startswith(before):
        return now[len(before) :]
    seam = before[-256:]
    at = now.rfind(seam) if now.startswith(DROPPED) else -1
    return now if at < 0 else now[at + len(seam) :]
