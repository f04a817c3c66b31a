"""The supervisor's log: structlog events, coloured on a terminal and JSON elsewhere."""

import os
import re
import sys
from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from types import ModuleType
from typing import Any

import msgspec

from tickd.model.config import LOG_LEVELS, LogFormat, LogLevel
from tickd.model.terminal import ColoursOnly
from tickd.model.text import printable, valid
from tickd.processes.system_journal import journal_is_listening, prioritised
from tickd.supervisor.runtime.log_writer import LogWriter

_encode = msgspec.json.Encoder().encode

# Inside a JSON string these quotes would be escaped.
_NOT_INFO = re.compile(rb'^.*"level":"(debug|warning|error)"', re.MULTILINE)

_Fields = MutableMapping[str, Any]


class Log:
    def __init__(self, form: LogFormat, level: LogLevel) -> None:
        structlog = _import_structlog()
        terminal = os.isatty(2)
        self._json = form == "json" or (form == "auto" and not terminal)
        self._threshold = LOG_LEVELS[level]
        self._console = structlog.dev.ConsoleRenderer(
            18,  # The width of an event's name. By position, since structlog has renamed it.
            colors=terminal and not os.environ.get("NO_COLOR"),
            sort_keys=False,
        )
        self.writer = LogWriter(2, self._dropped_event)
        self._logger = structlog.wrap_logger(
            _Sink(self.writer),
            processors=[structlog.processors.add_log_level, _stamp, self._render],
            wrapper_class=structlog.make_filtering_bound_logger(self._threshold),
        ).bind()

    def __call__(self, level: LogLevel, event: str, /, **fields: object) -> None:
        getattr(self._logger, level)(event, **fields)

    def lines(self, event: str, labels: Mapping[str, object], lines: Sequence[str]) -> None:
        """One event for each line of a child's output."""
        if self._threshold > LOG_LEVELS["info"]:
            return
        if not self._json:
            for line in lines:
                self("info", event, **labels, line=line)
        elif lines:
            # The rest of the event is rendered once, so that a flood does not hold up the loop.
            shared = _stamp(None, "", {"event": event, **labels, "level": "info"})
            head = _as_json(shared)[:-2] + b',"line":'
            self.writer.add(head + (b"}\n" + head).join(map(_encode, lines)) + b"}\n")

    def pass_on(self, events: bytes) -> None:
        """Lines of JSON that a worker has rendered."""
        if self._json:
            return self.writer.add(_with_priorities(events))
        for line in events.splitlines():
            self.writer.add(self._render(None, "", msgspec.json.decode(line)))

    def _render(self, _logger: object, _name: str, fields: _Fields) -> bytes:
        if self._json:
            return _with_priorities(_as_json({"event": fields.pop("event"), **fields}))
        moment = datetime.fromisoformat(fields["timestamp"]).astimezone()
        fields["timestamp"] = moment.strftime("%H:%M:%S")
        if traceback := fields.pop("traceback", None):  # structlog puts this on lines of its own.
            fields["exception"] = "\n".join(map(printable, traceback.splitlines()))
        shown = {
            key: printable(value) if isinstance(value, str) and key != "exception" else value
            for key, value in fields.items()
            if value is not None
        }
        line = f"{self._console(None, '', shown)}\n"
        return prioritised(fields["level"], line).encode(errors="replace")

    def _dropped_event(self, dropped: int) -> bytes:
        fields = {"event": "log.dropped", "lines": dropped, "level": "warning"}
        return self._render(None, "", _stamp(None, "", fields))


class TerminalLog(Log):
    """For `tickd test`: the task's output goes to standard output, not into events."""

    def __init__(self) -> None:
        super().__init__("console", "info")
        self._screen = ColoursOnly() if os.isatty(1) else None

    def __call__(self, level: LogLevel, event: str, /, **fields: object) -> None:
        if self._screen:
            self._show(self._screen.finish())
        super().__call__(level, event, **fields)

    def lines(self, event: str, labels: Mapping[str, object], lines: Sequence[str]) -> None:
        if event != "task.output":
            return super().lines(event, labels, lines)
        self.writer.flush(1)
        output = "".join(f"{line}\n" for line in lines).encode()
        self._show(self._screen.feed(output) if self._screen else output)

    def _show(self, output: bytes) -> None:
        with suppress(OSError), open(1, "wb", closefd=False) as terminal:
            terminal.write(output)


class _Sink:
    """What structlog takes for a logger."""

    def __init__(self, writer: LogWriter) -> None:
        self.debug = self.info = self.warning = self.error = writer.add


def _stamp(_logger: object, _name: str, fields: _Fields) -> _Fields:
    fields["timestamp"] = datetime.now(UTC).isoformat(timespec="microseconds")[:-6] + "Z"
    return fields


def _as_json(fields: Mapping[str, object]) -> bytes:
    try:
        return _encode(fields) + b"\n"
    except UnicodeEncodeError:
        return (
            _encode({k: valid(v) if isinstance(v, str) else v for k, v in fields.items()}) + b"\n"
        )


def _with_priorities(events: bytes) -> bytes:
    if not journal_is_listening():
        return events
    return _NOT_INFO.sub(
        lambda line: prioritised(line[1].decode(), line[0].decode()).encode(), events
    )


def _import_structlog() -> ModuleType:
    """Without two libraries that structlog loads if the app has them, for features we never use.

    rich would take 7 MB, and greenlet 1 MB.
    """
    hidden = {"rich", "greenlet"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import structlog
    finally:
        for name in hidden:
            del sys.modules[name]
    return structlog
