"""Which jobs an operator means. A list and the action on all of it use the same test."""

import re
from dataclasses import dataclass
from functools import cached_property

from tickd.model.error_patterns import error_pattern
from tickd.model.job import Payload
from tickd.model.payload import BLANK, arguments_text, payload_or_blank

_WORDS_FOR_STORE = 3


@dataclass(frozen=True)
class Selection:
    """What is empty selects all."""

    queue: str = ""
    job: str = ""
    error: str = ""
    """An `error_pattern`."""
    search: str = ""
    """Each of its words must be in the job's name, arguments or error, in any case."""

    @property
    def is_whole_queues(self) -> bool:
        return not (self.job or self.error or self._searched)

    def store_words(self) -> list[str]:
        """Pieces that a matching job has in its stored bytes, however JSON has escaped the rest."""
        text = f"{self.job} {self.error} {self.search}"
        # Lowered only now, since "İ" would give an ASCII letter that is not stored.
        pieces = {piece.lower() for piece in re.findall(r"[A-Za-z0-9_.@-]+", text)}
        pieces = {piece for piece in pieces if piece not in BLANK.job}  # That name is not stored.
        return sorted(pieces, key=lambda piece: (-len(piece), piece))[:_WORDS_FOR_STORE]

    def matches(self, stored_payload: bytes, error: str = "") -> bool:
        """The queue is left to the store."""
        return self.is_whole_queues or self._matches(payload_or_blank(stored_payload), error)

    @cached_property
    def _searched(self) -> list[str]:
        return self.search.lower().split()

    def _matches(self, payload: Payload, error: str) -> bool:
        if self.job not in ("", payload.job) or (self.error and self.error != error_pattern(error)):
            return False
        text = f"{payload.job} {arguments_text(payload)} {error}".lower() if self._searched else ""
        return all(word in text for word in self._searched)
