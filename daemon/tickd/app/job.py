"""`Job`: a function that can be dispatched. It turns arguments and options into jobs to store."""

import functools
import importlib
import inspect
import time
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, Generic, ParamSpec, Self, TypeVar, Unpack, cast, overload

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from tickd.app import registry as _registry
from tickd.app.arguments import Signature
from tickd.app.calls import Call
from tickd.app.handle import Handle
from tickd.app.headers import checked_headers
from tickd.app.job_names import REPLACED
from tickd.app.limits import check_key, key_value, limited
from tickd.app.listeners import listeners
from tickd.app.off_the_loop import off_the_loop
from tickd.app.options import OptionKeys, Options
from tickd.app.outgoing_jobs import OutgoingJobs
from tickd.app.own_options import NONE_OF_ITS_OWN, own_options
from tickd.app.payload import payload_for
from tickd.model.errors import BadArguments, ConfigError, TickdError
from tickd.model.events import JobDispatching
from tickd.model.ids import new_ids, undelayed
from tickd.model.job import MAX_PAYLOAD, PAYLOAD_VERSION, NewJob, Payload, parked_behind_first
from tickd.model.text import suggest
from tickd.model.units import format_size

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

_encode = msgspec.json.Encoder().encode
_NO_KEYWORDS: Mapping[str, object] = {}

registry = cast(dict[str, "Job[..., Any]"], _registry.registry)
contested: set[str] = set()
"""The names that a later function has taken from a different one."""


def _of_function(attribute: str) -> property:
    def get(job: "Job[..., Any]") -> object:
        if not inspect.isfunction(job._function):
            raise AttributeError(attribute)
        return getattr(job._function, attribute)

    return property(get)


class Job(Generic[P, R]):
    """A function that can also be queued for a worker."""

    # With these, `inspect` takes a job for a function, and sees whether it is async.
    __code__ = _of_function("__code__")
    __defaults__ = _of_function("__defaults__")
    __kwdefaults__ = _of_function("__kwdefaults__")
    __globals__ = _of_function("__globals__")

    def __init__(self, function: Callable[P, R], name: str, options: Options, _home: str) -> None:
        """`_home` is the module whose import registers the job."""
        if options.key:
            check_key(options.key, name, function)
        functools.update_wrapper(self, function)
        self.name = name
        self._function = function
        self._options = options
        self._own = NONE_OF_ITS_OWN
        self._home = _home
        self._is_async = inspect.iscoroutinefunction(function)
        # Annotations may name classes that are defined further down, so they are read on first use.
        self._signature = functools.cache(lambda: Signature(name, function))

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<tickd.Job {self.name}>"

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        """By name, as a function is pickled."""
        self._expect_current()
        return _unpickled, (self._home, self.name, self._options)

    def options(self, **options: Unpack[OptionKeys]) -> Self:
        """The same job with other options, as in `send.options(delay=30).dispatch(7)`."""
        changed = self._options.changed(options, self.name)
        if changed.key != self._options.key:
            check_key(changed.key, self.name, self._function)
        return self._with(changed, named=options.keys())

    def bind(self, /, *args: P.args, **kwargs: P.kwargs) -> Call:
        """A call of the job, for `chain` and `batch`. Its arguments are checked and copied now."""
        (template,) = self._prepare([(args, kwargs)], template=True)
        headers_for = functools.partial(self._headers_from_listeners, args=args, kwargs=kwargs)
        return Call(self.name, self._options, template, headers_for)

    @overload
    def dispatch(
        self: "Job[P, Coroutine[Any, Any, T]]", /, *args: P.args, **kwargs: P.kwargs
    ) -> Handle[T]: ...

    @overload
    def dispatch(self, /, *args: P.args, **kwargs: P.kwargs) -> Handle[R]: ...

    def dispatch(self, /, *args: Any, **kwargs: Any) -> Handle[Any]:
        """Store the job for a worker, or raise."""
        return self._outgoing(self._prepare([(args, kwargs)])).send()[0]

    def dispatch_many(self, calls: Iterable[tuple[Any, ...]]) -> list[Handle[Any]]:
        """Store one job for each tuple of arguments: all of them, or none."""
        return self._outgoing(self._prepare_many(calls)).send()

    @overload
    async def adispatch(
        self: "Job[P, Coroutine[Any, Any, T]]", /, *args: P.args, **kwargs: P.kwargs
    ) -> Handle[T]: ...

    @overload
    async def adispatch(self, /, *args: P.args, **kwargs: P.kwargs) -> Handle[R]: ...

    async def adispatch(self, /, *args: Any, **kwargs: Any) -> Handle[Any]:
        """`dispatch` for async code: the event loop goes on while the store works."""
        return (await self._outgoing(self._prepare([(args, kwargs)])).asend())[0]

    async def adispatch_many(self, calls: Iterable[tuple[Any, ...]]) -> list[Handle[Any]]:
        return await self._outgoing(await off_the_loop(self._prepare_many, calls)).asend()

    @overload
    def find(self: "Job[P, Coroutine[Any, Any, T]]", job_id: str) -> Handle[T]: ...

    @overload
    def find(self, job_id: str) -> Handle[R]: ...

    def find(self, job_id: str) -> Handle[Any]:
        """The handle of one of this job's dispatches. The id of any other job is `gone`."""
        return Handle(job_id, _store=self._options.store, _job=self.name)

    def _expect_current(self) -> None:
        """Raise if a worker would take the name for another function."""
        if self.name in contested and registry[self.name]._function != self._function:
            raise ConfigError.at(f"job {self.name}", REPLACED)

    def _with(self, options: Options, named: Iterable[str] = ()) -> Self:
        changed = object.__new__(type(self))
        own = own_options(self._own, self._options, options, named)
        changed.__dict__ = self.__dict__ | {"_options": options, "_own": own}
        return changed

    def _outgoing(self, jobs: list[NewJob]) -> OutgoingJobs:
        return OutgoingJobs(self.name, self._options, jobs)

    def _prepare_many(self, calls: Iterable[tuple[Any, ...]]) -> list[NewJob]:
        checked = []
        for args in calls:
            if not isinstance(args, tuple | list):
                raise BadArguments(
                    f"{self.name}: dispatch_many takes tuples of arguments, as in [(7,), (8,)], "
                    f"not a {type(args).__name__}"
                )
            checked.append((args, _NO_KEYWORDS))
        return self._prepare(checked)

    def _prepare(
        self,
        calls: Sequence[tuple[Sequence[object], Mapping[str, object]]],
        template: bool = False,
        encoded: list[Raw] | None = None,
    ) -> list[NewJob]:
        """Encode one job for each call.

        A `template` is queued later, by a supervisor or a flow, so it gets no trace and no listener
        is called. Arguments that are already `encoded` are exempt from the size limit, since their
        sender cannot be asked for less.
        """
        self._expect_current()
        options, signature = self._options, self._signature()
        delay = options.delay
        if isinstance(delay, datetime):
            delay = max(0.0, delay.timestamp() - time.time())
        payload = payload_for(self.name, options, self._own, delay, template)
        version, gate = payload.v, self.name if options.concurrency else ""
        has_listeners = not template and JobDispatching in listeners
        has_limits = options.unique or options.key or options.rate or options.debounce
        jobs = []
        ids = new_ids(len(calls))
        marked = ids if delay or options.debounce else map(undelayed, ids)
        for job_id, (args, kwargs) in zip(marked, calls, strict=True):
            payload.args, payload.kwargs = (
                (encoded, {}) if encoded else signature.encode(args, kwargs)
            )
            if has_listeners:
                payload.headers = self._headers_from_listeners(job_id, args, kwargs) or None
            payload.v = PAYLOAD_VERSION if payload.headers or signature.has_new_types else version
            data = _encode(payload)
            if len(data) > MAX_PAYLOAD and not encoded:
                raise BadArguments(
                    f"{signature.largest(payload.args, payload.kwargs)} makes the job larger than "
                    f"the limit of {format_size(MAX_PAYLOAD)}; pass an id or a path instead"
                )
            job = NewJob(job_id, options.queue, data, delay, "", gate, options.concurrency)
            jobs.append(self._limited(job, payload) if has_limits else job)
        return parked_behind_first(jobs) if has_limits else jobs

    def _limited(self, job: NewJob, payload: Payload) -> NewJob:
        options, key = self._options, ""
        if options.key:
            arguments = self._signature().by_name(payload.args, payload.kwargs)
            key = key_value(options.key, self.name, arguments)
        if options.unique:
            job = replace(job, unique=key or self._unique_key(payload))
        return limited(job, self.name, key, options.rate, options.debounce)

    def _headers_from_listeners(
        self, job_id: str, args: Sequence[object], kwargs: Mapping[str, object]
    ) -> dict[str, Any]:
        """Call the `JobDispatching` listeners, and return the headers as they leave them."""
        event = JobDispatching(
            id=job_id,
            job=self.name,
            queue=self._options.queue,
            args=tuple(args),
            kwargs=dict(kwargs),
            headers=dict(self._options.headers),
        )
        for listener in listeners[JobDispatching]:
            listener(event)
        try:
            return checked_headers(event.headers)
        except ValueError as error:
            raise BadArguments(f"{self.name}: headers: {error}") from None

    def _unique_key(self, payload: Payload) -> str:
        from hashlib import sha256

        arguments = self._signature().canonical(payload.args, payload.kwargs)
        return sha256(self.name.encode() + b"\0" + arguments).hexdigest()[:32]


def _unpickled(home: str, name: str, options: Options) -> Job[..., Any]:
    if name not in registry:
        importlib.import_module(home)
    if name not in registry:
        raise TickdError(f'the job "{name}" cannot be unpickled: importing {home} does not make it')
    known = registry[name]
    return known if known._options == options else known._with(options)


def job_named(name: str) -> Job[..., Any]:
    if name not in registry:
        same_function = [known for known in registry if known.endswith(f".{name}")]
        hint = f'; did you mean "{same_function[0]}"?' if same_function else suggest(name, registry)
        raise BadArguments(f'the app has no job "{name}"{hint}')
    return registry[name]
