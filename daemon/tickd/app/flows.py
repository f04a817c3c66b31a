"""`chain` and `batch`."""

from collections.abc import Iterable
from copy import copy
from typing import Any, Generic, Self, TypedDict, TypeVar, Unpack

from tickd.app.calls import Call, Group, Planner
from tickd.app.handle import Handle
from tickd.app.off_the_loop import off_the_loop
from tickd.app.outgoing_flow import OutgoingFlow
from tickd.model.errors import BadArguments, ConfigError

R_co = TypeVar("R_co", covariant=True)


class _OptionKeys(TypedDict, total=False):
    connection: object
    after_commit: bool
    store: str


class Flow(Group, Generic[R_co]):
    """A chain or a batch. Nothing is stored until it is dispatched."""

    def __repr__(self) -> str:
        return f"<tickd.Flow: a {self._kind} of {len(self._members)}>"

    def options(self, **options: Unpack[_OptionKeys]) -> Self:
        """The same flow, sent another way. Each call has its job's own options."""
        for key in options.keys() - _OptionKeys.__optional_keys__:
            why = "a flow takes connection, after_commit and store; give the rest to its jobs"
            raise ConfigError.at(f"{self._kind}: {key}", why)
        changed = copy(self)
        changed._options = self._send_options.changed(options, self._task_name)
        if self._stores - {"", changed._options.store}:
            raise ConfigError.at(f"{self._kind}: store", "its jobs name another store")
        return changed

    def dispatch(self) -> Handle[R_co]:
        """Store all of it, or raise and store nothing."""
        return self._outgoing().send()[0]

    async def adispatch(self) -> Handle[R_co]:
        return (await (await off_the_loop(self._outgoing)).asend())[0]

    def _outgoing(self) -> OutgoingFlow:
        return OutgoingFlow(self._kind, self._send_options, self._planned(Planner(self)))


def chain(*links: Call | Flow[Any]) -> Flow[Any]:
    """Each link starts when the one before has succeeded."""
    return Flow("chain", links)


def batch(
    members: Iterable[Call | Flow[Any]],
    *,
    then: Call | Flow[Any] | None = None,
    catch: Call | Flow[Any] | None = None,
    always: Call | Flow[Any] | None = None,
    allow_failures: bool = False,
) -> Flow[list[Any]]:
    """The members run side by side.

    `then` is queued when all have succeeded, `catch` at the first failure, and `always` when all
    have ended. Without `allow_failures`, a failure cancels the members that have not started.
    """
    if not isinstance(allow_failures, bool):
        raise BadArguments("batch: allow_failures must be True or False")
    given = {"then": then, "catch": catch, "always": always}
    callbacks = {name: each for name, each in given.items() if each is not None}
    return Flow("batch", members, callbacks, allow_failures)
