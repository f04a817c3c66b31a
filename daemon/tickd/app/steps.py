"""`step`: parts of a job that are not repeated once they have finished."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

from msgspec import Raw

from tickd.app import framework
from tickd.app.arguments import Codec, result_codec
from tickd.app.open_transactions import Transaction, after_commit
from tickd.app.outages import with_retries, with_retries_async
from tickd.config import values
from tickd.model.errors import BadArguments, TickdError
from tickd.model.job import MAX_PAYLOAD, STEP
from tickd.model.units import format_size

MAX_STEPS = 10_000


class Steps:
    """Runs the steps of one attempt, and stores their results."""

    def __init__(
        self,
        read_record: Callable[[], Mapping[str, bytes]],
        write_record: Callable[[Mapping[str, bytes]], bool],
        fail: Callable[[str], None],
    ) -> None:
        self.unsaved: dict[str, bytes] = {}
        """Results not yet stored. If the job is interrupted, they are stored with its outcome."""
        self._read_record = read_record
        self._write_record = write_record
        self._fail = fail
        self._before: Mapping[str, bytes] | None = None
        self._names: set[str] = set()

    def run(self, name: str, function: Callable[..., Any], work: Callable[[], Any]) -> Any:
        if inspect.iscoroutinefunction(function):
            raise BadArguments(f'step "{name}": it is async, so write `await astep(…)`')
        with self._named(name, function) as codec:
            if self._before is None:
                self._before = with_retries(self._read_record)
            if (data := self._before.get(STEP + name)) is None:
                in_framework = framework.watch_writes()
                with _watching_sqlalchemy(work) as in_sqlalchemy:
                    data = self._encoded(name, codec, work())
                if not self._postponed(name, data, in_framework() + in_sqlalchemy()):
                    self.unsaved[STEP + name] = data
                    with_retries(lambda: self._save(name))
        return codec.decode(Raw(data))

    async def arun(self, name: str, function: Callable[..., Any], work: Callable[[], Any]) -> Any:
        with self._named(name, function) as codec:
            if self._before is None:
                self._before = await with_retries_async(self._read_record)
            if (data := self._before.get(STEP + name)) is None:
                in_framework = await framework.in_transaction_thread(framework.watch_writes)
                with _watching_sqlalchemy(work) as in_sqlalchemy:
                    value = work()
                    value = await value if inspect.isawaitable(value) else value
                data, written = self._encoded(name, codec, value), in_sqlalchemy()
                if not await framework.in_transaction_thread(
                    lambda: self._postponed(name, data, in_framework() + written)
                ):
                    self.unsaved[STEP + name] = data
                    await with_retries_async(lambda: self._save(name))
        return codec.decode(Raw(data))

    @contextmanager
    def _named(self, name: str, function: Callable[..., Any]) -> Iterator[Codec]:
        """Check and reserve the name. It is freed if the step raises, so the job may try again."""
        try:
            values.name(name)
        except ValueError as error:
            raise BadArguments(f"the name of a step: {error}") from None
        if not callable(function):
            raise BadArguments(f'step "{name}" takes the function itself, and then its arguments')
        if name in self._names:
            why = 'in a loop, give each its own, as in f"mail-{number}"'
            raise BadArguments(f'step "{name}": this attempt has used that name already; {why}')
        if len(self._names) == MAX_STEPS:
            raise BadArguments(f'step "{name}": a job has at most {MAX_STEPS:,} steps')
        self._names.add(name)
        try:
            yield result_codec(f'the result of step "{name}"', function)
        except BaseException:
            self._names.discard(name)
            raise

    def _encoded(self, name: str, codec: Codec, value: object) -> bytes:
        """A result that cannot be kept fails the job for good: another try would redo the step."""
        try:
            if len(data := bytes(codec.encode(value))) > MAX_PAYLOAD:
                limit = format_size(MAX_PAYLOAD)
                raise BadArguments(f"{codec.title} is larger than the limit of {limit}")
        except BadArguments as error:
            self._fail(f"the step has run, but {error}")
            raise
        return data

    def _postponed(self, name: str, data: bytes, written: list[Transaction]) -> bool:
        """A step that wrote in an open transaction is finished only once that has committed."""

        def committed() -> None:
            import asyncio

            self.unsaved[STEP + name] = data
            if not asyncio._get_running_loop():  # Else the worker stores it, as it does progress.
                with_retries(lambda: self._save(name))

        after_commit(written, committed, partial(self._names.discard, name))
        return bool(written)

    def _save(self, name: str) -> None:
        if not self._write_record({STEP + name: self.unsaved[STEP + name]}):
            raise TickdError(f'step "{name}": this job was taken for lost, and runs elsewhere')
        del self.unsaved[STEP + name]


def _watching_sqlalchemy(work: object) -> AbstractContextManager[Callable[[], list[Transaction]]]:
    if "sqlalchemy.engine" not in sys.modules:
        return nullcontext(list)
    from tickd.app.sqlalchemy_steps.writes import watching

    return watching(work)
