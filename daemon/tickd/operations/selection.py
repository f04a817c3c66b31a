"""Which jobs an operator means. A list and the action on all of it use the same test."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from tickd.model.config import Config
from tickd.model.error_patterns import error_pattern, quoted_part
from tickd.model.errors import ConfigError
from tickd.model.job import Payload
from tickd.model.parameters import Parameters, decode_parameters
from tickd.model.payload import BLANK, arguments_text, payload_or_blank
from tickd.model.text import shorten, suggest
from tickd.operations.conditions import NAME, Condition
from tickd.stores.contract import Store
from tickd.stores.job_parameters import read_parameters

_WORDS_FOR_STORE = 3
# A value in double quotes may have spaces.
_TERM = re.compile(rf'({NAME}=(?:"(?:[^"\\]|\\.)*"(?!\S)|\S*))|(\S+)')


@dataclass
class _Doubts:
    """The names of the jobs that a selection has met, and could not test exactly."""

    left_out: set[str] = field(default_factory=set)
    taken_by_word: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Selection:
    """What is empty selects all."""

    queue: str = ""
    job: str = ""
    error: str = ""
    """An `error_pattern`."""
    search: str = ""
    """Each of its words must be in the job's name, arguments or error, in any case.

    `NAME=VALUE` is a condition instead, for a job that has such a parameter.
    """
    where: tuple[Condition, ...] = ()
    confirmed: Set[str] | None = None
    """If an operator has confirmed a list of jobs, their ids."""
    failed_until: float = math.inf
    parameters: Sequence[Mapping[str, Parameters]] = ()
    """Each source's account of the jobs, by name. See `with_parameters`."""
    _doubts: _Doubts = field(default_factory=_Doubts, init=False, compare=False)

    @property
    def is_whole_queues(self) -> bool:
        return not (self.job or self.error or self.looks_at_arguments)

    @property
    def looks_at_arguments(self) -> bool:
        return bool(self._terms or self.where)

    def with_parameters(self, store: Store, read_config: Callable[[], Config]) -> Self:
        """Ready for `NAME=VALUE`, with what supervisors have published and this host's app."""
        if not (self.where or self._searched_conditions):
            return self
        sources = [read_parameters(store.statistics)]
        with suppress(ConfigError):  # This host need not have the app. `warnings` names any gap.
            sources.append(read_config().parameters)
        return replace(self, parameters=list(map(decode_parameters, dict.fromkeys(sources))))

    def store_words(self) -> list[str]:
        """Pieces that a matching job has in its stored bytes, however JSON has escaped the rest."""
        pieces = _pieces(" ".join([self.job, quoted_part(self.error), *self._words]))
        for condition in (*self.where, *self._searched_conditions):
            if not any(map(condition.is_default_of, self._all_parameters())):
                forms = [form.decode().lower() for form in condition.accepted]
                pieces |= {p for p in _pieces(condition.value) if all(p in f for f in forms)}
        pieces = {piece for piece in pieces if piece not in BLANK.job}  # That name is not stored.
        return sorted(pieces, key=lambda piece: (-len(piece), piece))[:_WORDS_FOR_STORE]

    def allows(self, job_id: str) -> bool:
        return self.confirmed is None or job_id in self.confirmed

    def matches(self, stored_payload: bytes, error: str = "") -> bool:
        """The queue is left to the store."""
        return self.is_whole_queues or self._matches(payload_or_blank(stored_payload), error)

    def warnings(self) -> Iterator[str]:
        """Where the jobs that have been tested so far may not be those that were meant."""
        if names := _listed(self._doubts.left_out):
            yield (
                f"jobs of {names} were left out, since their arguments cannot be named: the app "
                "cannot be read here or by a supervisor, or the job's parameters have changed"
            )
        if names := _listed(self._doubts.taken_by_word):
            yield f"jobs of {names} have no such parameter, and match only as text"

    def unknown_names(self) -> Iterator[str]:
        """For a selection that has found nothing: the names in `where` that may be misspelt."""
        names = {name for parameters in self._all_parameters() for name in parameters.names}
        for name in (condition.name for condition in self.where):
            if names and name not in names:
                yield f'{self.job or "the app"} has no parameter "{name}"{suggest(name, names)}'

    @cached_property
    def _terms(self) -> list[tuple[str, str]]:
        return _TERM.findall(self.search)

    @cached_property
    def _words(self) -> list[str]:
        return [word for _, word in self._terms if word]

    @cached_property
    def _searched_conditions(self) -> list[Condition]:
        return [Condition.of(text) for text, _ in self._terms if text]

    def _all_parameters(self) -> Iterator[Parameters]:
        for source in self.parameters:
            yield from (source[name] for name in source if self.job in ("", name))

    def _matches(self, payload: Payload, error: str) -> bool:
        if self.job not in ("", payload.job) or (self.error and self.error != error_pattern(error)):
            return False
        known = [source[payload.job] for source in self.parameters if payload.job in source]
        verdicts = {condition.verdict_on(payload, known) for condition in self.where}
        as_words: list[str] = []
        for condition in self._searched_conditions:
            if (verdict := condition.verdict_on(payload, known)) == "absent":
                as_words += str(condition).split()
            else:
                verdicts.add(verdict)
        if verdicts & {"no", "absent"} or not _has_words(payload, error, self._words + as_words):
            return False
        if "unknown" in verdicts:
            self._doubts.left_out.add(payload.job)
            return False
        if as_words:
            self._doubts.taken_by_word.add(payload.job)
        return True


def _has_words(payload: Payload, error: str, words: Sequence[str]) -> bool:
    text = f"{payload.job} {arguments_text(payload)} {error}".lower() if words else ""
    return all(word.lower() in text for word in words)


def _pieces(text: str) -> set[str]:
    # Lowered only now, since "İ" would give an ASCII letter that is not stored.
    return {piece.lower() for piece in re.findall(r"[A-Za-z0-9_.@-]+", text)}


def _listed(names: Set[str]) -> str:
    return shorten(", ".join(sorted(names)), 200)
