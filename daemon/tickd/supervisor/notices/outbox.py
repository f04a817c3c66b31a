"""Delivering notices off the loop, each task's in order, with a few retries."""

from collections import deque
from collections.abc import Iterable
from functools import partial

from tickd.model.config import Mail
from tickd.model.errors import describe
from tickd.model.task import NO_HOOKS
from tickd.supervisor.core.context import Context
from tickd.supervisor.core.lanes import Lanes
from tickd.supervisor.notices.notice import Notice, Undeliverable, notices_after, notices_before
from tickd.supervisor.runs.run import Run

_PAUSES = (1.0, 4.0, 15.0)
_MAX_WAITING = 50

_Line = tuple[str, str]


class Outbox:
    """A line is one task's notices to one server, so that a start never overtakes its end."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._lanes = Lanes(context.inbox)
        self._lines: dict[_Line, deque[Notice]] = {}
        self._sending = 0

    @property
    def sending(self) -> bool:
        return bool(self._sending)

    @property
    def undelivered(self) -> list[Notice]:
        return [notice for line in self._lines.values() for notice in line]

    def __bool__(self) -> bool:
        return bool(self._lines)

    def before(self, run: Run) -> None:
        if run.task.hooks.ping_before:
            self.add(notices_before(run))

    def after(self, run: Run, output: bytes) -> None:
        if run.task.hooks is not NO_HOOKS:
            self.add(notices_after(run, output, self._context.host))

    def add(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            key = (notice.task, _server_of(notice))
            line = self._lines.setdefault(key, deque())
            line.append(notice)
            if len(line) == 1:
                self._send(key)
            elif len(line) > _MAX_WAITING:
                self._log_failure(line[1], "too many newer ones are waiting")
                del line[1]

    def abandon(self) -> None:
        for notice in self.undelivered:
            self._log_failure(notice, "the supervisor stopped before it was delivered")

    def _send(self, key: _Line) -> None:
        notice = self._lines[key][0]
        notice.attempts += 1
        self._sending += 1
        work = partial(_deliver, notice, self._context.config.settings.mail, self._context.host)
        self._lanes.submit(key, work, partial(self._answered, key))

    def _answered(self, key: _Line, error: Exception | None) -> None:
        self._sending -= 1
        line = self._lines[key]
        notice = line[0]
        if error is None:
            self._context.log("info", f"{notice.kind}.sent", **_labels(notice))
        elif (
            isinstance(error, Undeliverable) and not error.final and notice.attempts <= len(_PAUSES)
        ):
            self._context.log(
                "warning", f"{notice.kind}.retrying", **_labels(notice), error=str(error)
            )
            return self._context.timers.after(
                _PAUSES[notice.attempts - 1], key, partial(self._send, key)
            )
        else:
            self._log_failure(
                notice, str(error) if isinstance(error, Undeliverable) else describe(error)
            )
        line.popleft()
        if line:
            self._send(key)
        else:
            del self._lines[key]

    def _log_failure(self, notice: Notice, error: str) -> None:
        self._context.log("error", f"{notice.kind}.failed", **_labels(notice), error=error)


def _deliver(notice: Notice, mail: Mail, host: str) -> None:
    if notice.url:
        from tickd.supervisor.notices.ping import ping

        ping(notice.url)
    else:
        from tickd.supervisor.notices.mail import send_mail

        send_mail(notice, mail, host)


def _server_of(notice: Notice) -> str:
    """A ping URL's path is its secret, so only the server is ever shown."""
    from urllib.parse import urlsplit

    return urlsplit(notice.url).netloc.rpartition("@")[2]


def _labels(notice: Notice) -> dict[str, object]:
    to = _server_of(notice) or ", ".join(notice.to)
    return {"task": notice.task, "run": notice.run, "to": to}
