"""Mending the index of ids after 0.1.0, which adds, moves and ends jobs without it."""

import math
import re
import time
from collections.abc import Iterator

from tickd.stores.redis.client import Argument, Client


class IndexRepair:
    """Each script does a small piece, so that the server stays responsive."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._under_way: Iterator[None] | None = None

    def look_for(self, job_id: str) -> None:
        plain = re.sub(r"[^\w-]", "?", job_id)
        for _ in self._index(f"*\n{plain}\n*"):
            pass

    def go_on(self, until: float) -> None:
        """If the index needs it, work on a whole repair up to that monotonic time."""
        pieces, self._under_way = self._under_way or self._whole(), None
        for _ in pieces:
            if time.monotonic() > until:
                self._under_way = pieces
                return

    def finish(self) -> None:
        self.go_on(math.inf)

    def _whole(self) -> Iterator[None]:
        if not self._client.run("lookup.is_whole"):
            # Count first, so that a job which 0.1.0 ends meanwhile causes another repair.
            self._client.run("lookup.count_ended")
            yield from self._index("*")
            yield from self._scan("lookup.drop_stale")

    def _index(self, pattern: str) -> Iterator[None]:
        while self._client.run("lookup.adopt"):
            yield
        for queue, *sets in self._client.run("lookup.sets"):
            for key in sets:
                yield from self._scan("lookup.index_set", key, queue, pattern)
        yield from self._scan("lookup.index_running")

    def _scan(self, script: str, *arguments: Argument) -> Iterator[None]:
        cursor = b"0"
        while (cursor := self._client.run(script, *arguments, cursor)) != b"0":
            yield
