"""Telling the kernel's out-of-memory killer from anybody else's SIGKILL."""

import re
import time
from collections import deque
from contextlib import suppress
from functools import cache

# A kill is counted before its process ends, and a large one takes a while to end.
_RECENT = 10.0


class OomKills:
    """`sample` must be called every few seconds while there are children."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, int]] = deque()

    def sample(self) -> None:
        now, samples = time.monotonic(), self._samples
        if samples and now - samples[-1][0] > _RECENT:  # There were no children meanwhile.
            samples.clear()
        if not samples or now - samples[-1][0] >= 1:
            samples.append((now, _count()))
        while now - samples[0][0] > _RECENT:
            samples.popleft()

    def any_recently(self) -> bool:
        return bool(self._samples) and _count() > self._samples[0][1]


def _count() -> int:
    for path in _counter_files():
        with suppress(OSError), open(path) as file:
            if match := re.search(r"^oom_kill (\d+)$", file.read(), re.MULTILINE):
                return int(match[1])
    return 0


@cache
def _counter_files() -> list[str]:
    """Our cgroup's counters, for version 2 or 1, and then the host's.

    In a container the cgroup may be mounted as the root.
    """
    paths = []
    with suppress(OSError), open("/proc/self/cgroup") as file:
        for _, controllers, group in (line.rstrip("\n").split(":", 2) for line in file):
            if not controllers:
                paths += [f"/sys/fs/cgroup{at}/memory.events" for at in (group, "")]
            elif "memory" in controllers.split(","):
                paths += [f"/sys/fs/cgroup/memory{at}/memory.oom_control" for at in (group, "")]
    return [*paths, "/proc/vmstat"]
