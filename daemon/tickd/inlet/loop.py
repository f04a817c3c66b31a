"""Receive, push, delete: in that order, so that a crash at any point loses nothing."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from tickd.app.cancelling import drop_if_expired
from tickd.inlet.control import Control
from tickd.inlet.messages import job_for
from tickd.inlet.prefetch import Prefetch
from tickd.model.config import Inlet
from tickd.model.control import UNAVAILABLE
from tickd.model.errors import SqsError, StoreError
from tickd.model.job import NewJob
from tickd.model.units import DAY
from tickd.sqs.client import BATCH_SIZE, SqsQueue
from tickd.sqs.message import Message
from tickd.stores.contract import REMEMBER_TOKEN, Store, try_write

_LONGEST_RETENTION = 15 * DAY
"""SQS keeps a message for at most 14 days."""
_AFTER_ERROR = (0.25, 10.0)
_WITHOUT_ROOM = (0.01, 0.5)


class _Pushed(NamedTuple):
    message: Message
    token: str


@dataclass(eq=False)
class Loop:
    _inlet: Inlet
    _control: Control
    _queue: SqsQueue
    _store: Store

    def __post_init__(self) -> None:
        self._prefetch = Prefetch(self._store.lookup, self._inlet.prefetch)
        self._to_delete: list[_Pushed] = []
        self._store_works = False
        self._error = ""
        self._pause = 0.0

    def run(self) -> None:
        control = self._control
        while not control.must_stop:
            try:
                self._round()
                self._error = ""
            except StoreError as error:
                self._store_works = False
                is_of_sqs = isinstance(error, SqsError)
                self._error = str(error) if is_of_sqs else f"{UNAVAILABLE}: {error}"
                control.report("failing", self._error)
                self._back_off(*_AFTER_ERROR)
        control.report("stopping")

    def _round(self) -> None:
        control = self._control
        if control.is_paused:
            control.report("paused")
            return control.sleep(1)
        self._delete()
        if not self._store_works:  # Each receive brings a message nearer to the dead-letter queue.
            try_write(self._store)
            self._store_works = True
        if not (room := self._prefetch.room(BATCH_SIZE)):
            control.report("waiting", queues=self._prefetch.full_queues)
            return self._back_off(*_WITHOUT_ROOM)
        self._queue.connect()
        control.report("failing" if self._error else "polling", self._error)
        # A poll is never cut short: SQS would give it the next message all the same.
        self._take(self._queue.receive(room))
        self._delete()
        self._pause = 0.0

    def _take(self, messages: list[Message]) -> None:
        refusal: StoreError | None = None
        try:
            while messages and not self._control.is_paused:
                if self._try_push(messages[0]):
                    try_write(self._store)  # In an outage, this raises.
                    # A message that fails again is at fault itself, and must not hold up the rest.
                    refusal = self._try_push(messages[0]) or refusal
                del messages[0]
        finally:
            with suppress(SqsError):  # If this fails, SQS still delivers them again.
                self._queue.release(messages)
        if refusal:
            raise refusal

    def _try_push(self, message: Message) -> StoreError | None:
        try:
            self._push(message)
        except StoreError as error:
            return error
        return None

    def _push(self, message: Message) -> None:
        job, key = job_for(message, self._inlet)
        token = f"sqs:{key}"
        # A sender's id may come again after its token is forgotten, and no two jobs may share one.
        if key != job.id or not self._store.lookup.find(job.id):
            self._push_once(job, token)
            self._prefetch.add(job)
        self._to_delete.append(_Pushed(message, token))

    def _push_once(self, job: NewJob, token: str) -> None:
        (holder,) = self._store.jobs.push([job], token, _LONGEST_RETENTION)
        if job.unique and holder != job.id and drop_if_expired(self._store, holder):
            self._store.jobs.push([job], f"{token}:again")

    def _delete(self) -> None:
        """Delete the pushed messages from SQS, and shorten the life of their tokens.

        A token is then needed only against a second copy of its message. That copy may be further
        back in the queue, by about as long as the message has waited.
        """
        refusals = self._queue.delete([each.message for each in self._to_delete])
        deleted = [each for each, why in zip(self._to_delete, refusals, strict=True) if not why]
        self._to_delete = []
        if deleted:
            self._control.taken += len(deleted)
            waited = max(each.message.waited(time.time()) for each in deleted)
            tokens = [each.token for each in deleted]
            self._store.jobs.expire_tokens(tokens, REMEMBER_TOKEN + waited)
        for why in filter(None, refusals):
            raise SqsError(f"{self._queue.address} refused to delete a message: {why}")

    def _back_off(self, shortest: float, longest: float) -> None:
        self._pause = min(max(2 * self._pause, shortest), longest)
        self._control.sleep(self._pause)
