"""One child's output, and how far it has been passed on. Data, to cross a restart or a crash."""

import os
from contextlib import suppress
from typing import Any

import msgspec
from msgspec import Struct

from tickd.disk import files
from tickd.model.config import LogLevel


class FinalEvent(Struct, frozen=True):
    """An event to log after the last line of output."""

    level: LogLevel
    event: str
    fields: dict[str, Any]


class Spool(Struct, omit_defaults=True, eq=False):
    path: str
    """A bare file name, until there is a child to start."""
    event: str
    labels: dict[str, Any]
    copy_to: str = ""
    offset: int = 0
    """How far it has been logged."""
    copied: int = 0
    freed: int = 0
    closed: bool = False
    """Whether its child has ended. Processes that the child left may still print."""
    final_event: FinalEvent | None = msgspec.field(default=None, name="farewell")
    event_prefix: str = msgspec.field(default="", name="event_mark")
    partial_event: bytes = b""
    read_to: int = 0
    """How far a `PlainFile` has been read, and the bytes just before that."""
    last_read: bytes = b""

    def go_on_from(self, saved: "Spool") -> None:
        for field in ("copy_to", "offset", "copied", "freed", "read_to", "last_read"):
            setattr(self, field, getattr(saved, field))

    @property
    def name(self) -> str:
        return os.path.basename(self.path)


def save_progress(spool: Spool, path: str) -> None:
    """Beside the pipe rather than in the journal, since it changes with every piece of output."""
    with suppress(OSError):
        fd = files.open_file(path, os.O_WRONLY)
        try:
            os.write(fd, msgspec.json.encode(spool) + b"\n")  # Old text may follow the newline.
        finally:
            os.close(fd)


def load_progress(path: str) -> Spool | None:
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
            return msgspec.json.decode(file.readline(), type=Spool)
    except (OSError, msgspec.DecodeError):
        return None
