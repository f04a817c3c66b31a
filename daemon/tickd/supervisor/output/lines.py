"""Cutting output into lines for the log, and telling a worker's events from what its jobs print."""

import re
from contextlib import suppress

import msgspec

from tickd.ipc.worker import (
    FIRST_PART,
    LABELS,
    LARGEST_FRAME,
    LAST_PART,
    LONGEST_LINE,
    NEXT_PART,
    PREFIX_OF_0_1_0,
)
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.runtime.log import Log

_WORKER_CHUNK = 65536


def chunk_size(spool: Spool) -> int:
    return _WORKER_CHUNK if _prefix_of(spool) else LONGEST_LINE


def log_chunk(spool: Spool, data: bytes, is_last: bool, log: Log) -> int:
    """Log the whole lines of a chunk, and return how many bytes that took."""
    prefix, full = _prefix_of(spool), len(data) == chunk_size(spool)
    end = len(data) if is_last and not full else data.rfind(b"\n") + 1
    if full and not end:
        frame = data.find(prefix[:1], -LARGEST_FRAME) if prefix else -1
        end = frame if frame > 0 else _whole_characters(data)
    if prefix:
        _log_with_events(spool, data[:end], prefix, log)
    else:
        log.lines(spool.event, spool.labels, _lines(data[:end]))
    return end


def _prefix_of(spool: Spool) -> bytes:
    if spool.event != "worker.output":
        return b""
    return spool.event_prefix.encode() or PREFIX_OF_0_1_0


def _log_with_events(spool: Spool, data: bytes, prefix: bytes, log: Log) -> None:
    sign = prefix + LABELS
    pieces = re.split(re.escape(sign) + rb"(.*)\n", data) if sign in data else [data]
    if _are_all_events(events := b"".join(pieces[::2]), prefix):  # The busy case.
        if pieces[1:]:
            _relabel(spool, pieces[-2])
        return log.pass_on(events.replace(prefix, b""))
    printed, *frames = data.split(prefix)
    log.lines(spool.event, spool.labels, _lines(printed))
    for frame in frames:
        content, _, printed = frame.partition(b"\n")
        if content.startswith(LABELS):
            _relabel(spool, content[1:])
        elif (event := _joined(spool, content)).startswith(b"{") and event.endswith(b'Z"}'):
            log.pass_on(event + b"\n")
        log.lines(spool.event, spool.labels, _lines(printed))


def _are_all_events(data: bytes, prefix: bytes) -> bool:
    starts = (b"\n" + data).count(b"\n" + prefix + b"{")
    lines = data.count(b"\n") * data.endswith(b"\n")
    return 0 < starts == lines == data.count(prefix) == data.count(b'Z"}\n')


def _relabel(spool: Spool, labels: bytes) -> None:
    spool.labels = {key: value for key, value in spool.labels.items() if key not in ("job", "id")}
    with suppress(msgspec.DecodeError):
        spool.labels |= msgspec.json.decode(labels, type=dict[str, str])


def _joined(spool: Spool, content: bytes) -> bytes:
    """The event that this frame completes, if any. Whole events may arrive between the parts."""
    kind, part, earlier = content[:1], content[1:], spool.partial_event
    if kind not in (FIRST_PART, NEXT_PART, LAST_PART):
        return content
    spool.partial_event = b""
    if kind == FIRST_PART or (kind == NEXT_PART and earlier):
        spool.partial_event = part if kind == FIRST_PART else earlier + part
    return earlier + part if kind == LAST_PART and earlier else b""


def _lines(data: bytes) -> list[str]:
    if not data:
        return []
    return data.decode(errors="replace").replace("\r\n", "\n").removesuffix("\n").split("\n")


def _whole_characters(data: bytes) -> int:
    """Where to cut a long line, so that no character is cut in two."""
    starts = [at for at in range(len(data) - 3, len(data)) if data[at] >= 0xC0]
    return starts[-1] if starts else len(data)
