"""Standard streams for the app's code that lose nothing on a pipe."""

import io
import os
import sys
from collections.abc import Callable
from typing import Any

_diversions: list[Callable[[memoryview], bool]] = []


def divert_streams(take: Callable[[memoryview], bool]) -> None:
    """Each write goes to `take` first, which returns True if it has handled the data."""
    _diversions.append(take)


class _WritesAll(io.FileIO):
    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        if _diversions and _diversions[0](rest):
            return size
        while rest:
            if (written := super().write(rest)) is None:
                os.set_blocking(self.fileno(), True)  # node changes it for all who share the pipe.
            else:
                rest = rest[written:]
        return size


def make_streams_lossless() -> None:
    """A write to a pipe can be cut short, and Python's unbuffered streams drop the rest."""
    for name in ("stdout", "stderr"):
        old = getattr(sys, name)
        if isinstance(raw := getattr(old, "buffer", None), io.FileIO):
            whole = _WritesAll(raw.fileno(), "w", closefd=False)
            whole.name = raw.name
            new = io.TextIOWrapper(whole, old.encoding, old.errors, "\n", write_through=True)
            vars(new)["mode"] = "w"
            setattr(sys, name, new)
            setattr(sys, f"__{name}__", new)
