"""Delivering notices off the loop, each task's in order, with a few retries."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from tickd.model.config import LogLevel, Mail
from tickd.model.errors import describe
from tickd.supervisor.notices.notice import Failures, Notice, Undeliverable
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.thread_pool import ThreadPool
from tickd.supervisor.runtime.timers import Timers

_RETRY_PAUSES = (1.0, 4.0, 15.0)
_MAX_WAITING = 50
_LEVELS: dict[str, LogLevel] = {"sent": "info", "retrying": "warning", "failed": "error"}

_QueueKey = tuple[str, str]


@dataclass(kw_only=True)
class OutboxShare:
    notices: list[Notice]


@dataclass(eq=False)
class Outbox:
    """Each task has a queue for each server, so that the pings of a run arrive in order."""

    _active: ActiveConfig
    _timers: Timers
    _threads: ThreadPool
    _log: Log

    def __post_init__(self) -> None:
        self._queues: dict[_QueueKey, deque[Notice]] = {}
        self._sending = 0

    @property
    def is_sending(self) -> bool:
        return bool(self._sending)

    def __bool__(self) -> bool:
        return bool(self._queues)

    def save(self) -> OutboxShare:
        return OutboxShare(notices=[notice for queue in self._queues.values() for notice in queue])

    def restore(self, share: OutboxShare) -> None:
        self.add(share.notices)

    def add(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            key = (notice.task, _server_of(notice))
            queue = self._queues.setdefault(key, deque())
            queue.append(notice)
            if len(queue) == 1:
                self._send(key)
            elif len(queue) > _MAX_WAITING:
                self._log_failure(queue[1], "too many newer ones are waiting")
                del queue[1]

    def abandon(self) -> None:
        for notice in self.save().notices:
            self._log_failure(notice, "the supervisor stopped before it was delivered")

    def _send(self, key: _QueueKey) -> None:
        notice = self._queues[key][0]
        notice.attempts += 1
        self._sending += 1
        work = partial(_deliver, notice, self._active.settings.mail, self._active.host)
        self._threads.submit(key, work, partial(self._answered, key))

    def _answered(self, key: _QueueKey, answer: Failures | Exception) -> None:
        self._sending -= 1
        queue = self._queues[key]
        notice = queue[0]
        if owed := self._log_answer(notice, answer):
            if not notice.url:
                notice.addressed, notice.to = notice.addressed or notice.to, owed
            pause = _RETRY_PAUSES[notice.attempts - 1]
            return self._timers.after(pause, key, partial(self._send, key))
        queue.popleft()
        if queue:
            self._send(key)
        else:
            del self._queues[key]

    def _log_answer(self, notice: Notice, answer: Failures | Exception) -> tuple[str, ...]:
        """Log one event for each group with the same result. Returns the recipients to retry."""
        if isinstance(answer, Exception):
            if not isinstance(answer, Undeliverable):
                answer = Undeliverable(describe(answer), final=True)
            answer = dict.fromkeys(_recipients_of(notice), answer)
        alike: dict[tuple[str, str], list[str]] = {}
        owed = []
        for recipient in _recipients_of(notice):
            if (failure := answer.get(recipient)) is None:
                result = "sent"
            elif failure.final or notice.attempts > len(_RETRY_PAUSES):
                result = "failed"
            else:
                result = "retrying"
                owed.append(recipient)
            alike.setdefault((result, str(failure or "")), []).append(recipient)
        for (result, error), recipients in alike.items():
            self._log_result(notice, result, recipients, error)
        return tuple(owed)

    def _log_failure(self, notice: Notice, error: str) -> None:
        self._log_result(notice, "failed", _recipients_of(notice), error)

    def _log_result(self, notice: Notice, result: str, to: Sequence[str], error: str) -> None:
        fields = {"task": notice.task, "run": notice.run, "to": ", ".join(to)}
        fields |= {} if result == "sent" else {"error": error}
        self._log(_LEVELS[result], f"{notice.kind}.{result}", **fields)


def _deliver(notice: Notice, mail: Mail, host: str) -> Failures:
    if notice.url:
        from tickd.supervisor.notices.ping import ping

        ping(notice.url)
        return {}
    from tickd.supervisor.notices.mail import send_mail

    return send_mail(notice, mail, host)


def _server_of(notice: Notice) -> str:
    """A ping URL's path is its secret, so only the server is ever shown."""
    from urllib.parse import urlsplit

    return urlsplit(notice.url).netloc.rpartition("@")[2]


def _recipients_of(notice: Notice) -> tuple[str, ...]:
    return (_server_of(notice),) if notice.url else notice.to
