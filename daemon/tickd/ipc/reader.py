"""Having a short-lived child read the configuration.

The supervisor never imports the app, nor spends its own time and memory on parsing. For a restart
the child runs the new code, so what passes between the two may only ever grow.
"""

import os
import signal
import sys
import time
from collections.abc import Mapping
from typing import Literal

import msgspec
from msgspec import Raw, Struct

from tickd.config.text import shown
from tickd.ipc.environment import child_environment
from tickd.model.config import Config, Source
from tickd.model.errors import ConfigError, Problem, cause_of
from tickd.model.units import format_duration
from tickd.processes.own import module_argv
from tickd.processes.reap import signal_name
from tickd.processes.spawn import SpawnError, memory_file, read_whole, spawn

# 2: output goes through pipes, which an older tickd would never read.
HANDOFF_VERSION = 2


Scope = Literal["files", "crontabs", "app", "all", "nothing"]


class ReadRequest(Struct, frozen=True):
    """Read what is in `scope` anew, and take the rest from `previous`."""

    source: Source
    scope: Scope = msgspec.field(name="part")
    previous: Config | None = None
    handoff_version: int = 0
    """Set for a restart: check also that this code can take over."""
    check_app: bool = msgspec.field(default=False, name="rehearse")
    """Look for Python work that would fail when it is due, and warn of it."""


class ReadReply(Struct, frozen=True):
    """The configuration stays encoded: after a restart, it is the new code that decodes it."""

    config: Raw = Raw(b"null")
    problems: tuple[Problem, ...] = ()


class ReaderProcess:
    """One child at work. Raises `ConfigError` if it cannot be started."""

    def __init__(self, request: ReadRequest, python: str, environment: Mapping[str, str]) -> None:
        self.request = request
        self._files: list[int] = []
        try:
            for content in (msgspec.json.encode(request), b"", b""):
                self._files.append(memory_file(content))
            stdin, self._output, self._reply = self._files
            self.pid = spawn(
                module_argv(python, "tickd.supervisor.reader", str(self._reply)),
                env=environment,
                cwd=_working_folder(),
                output=self._output,
                stdin=stdin,
                pass_fds=[self._reply],
            )
        except (SpawnError, OSError) as error:
            self.close()
            raise self._error(f"cannot be checked: {cause_of(error)}") from None

    @property
    def time_limit(self) -> float:
        """`import_timeout`, with extra time for parsing, since a large file takes a while."""
        if (previous := self.request.previous) is None:
            return 120.0
        limit = previous.settings.import_timeout
        return limit and limit + len(previous.tasks) / 2000

    def result(self, code: int | None, timed_out: bool) -> bytes:
        """The encoded configuration, once the child has ended. Raises `ConfigError`."""
        try:
            reply = msgspec.json.decode(read_whole(self._reply), type=ReadReply)
        except msgspec.DecodeError:
            raise self._error(self._why_no_reply(code, timed_out)) from None
        finally:
            self.close()
        if reply.problems:
            raise ConfigError(reply.problems)
        return bytes(reply.config)

    def wait(self) -> bytes:
        deadline = time.monotonic() + (self.time_limit or float("inf"))
        ended = (0, 0)
        try:
            while (
                not (ended := os.waitpid(self.pid, os.WNOHANG))[0] and time.monotonic() < deadline
            ):
                time.sleep(0.002)
        finally:
            if not ended[0]:
                os.killpg(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)
        return self.result(os.waitstatus_to_exitcode(ended[1]), timed_out=not ended[0])

    def close(self) -> None:
        while self._files:
            os.close(self._files.pop())

    def _why_no_reply(self, code: int | None, timed_out: bool) -> str:
        if timed_out:
            return (
                f"the app did not finish importing within {format_duration(self.time_limit)}; "
                "keep slow work out of its top level, or raise import_timeout"
            )
        if said := read_whole(self._output).decode(errors="replace").strip():
            return f"tickd's own code failed to load: {said.splitlines()[-1]}"
        how = f"by {signal_name(-code)}" if code and code < 0 else f"with exit code {code}"
        return f"the process that imported the app ended {how}"

    def _error(self, message: str) -> ConfigError:
        return ConfigError.at(shown(self.request.source.path), message)


def read_config(request: ReadRequest) -> Config:
    """For a caller that has no loop, and can wait for the child. Raises `ConfigError`."""
    reader = ReaderProcess(request, sys.executable, child_environment(request.source))
    return decode_config(reader.wait())


def decode_config(data: bytes) -> Config:
    return msgspec.json.decode(data, type=Config)


def _working_folder() -> str:
    """Ours, so that messages shorten paths as the user would; but a deploy may have removed it."""
    try:
        return os.getcwd()
    except OSError:
        return "/"


def check_handoff_version(version: int) -> None:
    if version > HANDOFF_VERSION:
        raise ConfigError.at(
            "restart",
            f"the running supervisor hands over in format {version}, newer than the "
            f"{HANDOFF_VERSION} that the installed tickd knows; stop it and start it instead",
        )
