"""One connection to the server that has our keys, found again after any failure.

It uses redis-py's connections and not its clients, which repeat commands by their own rules and
cost a third of a job's time.
"""

import math
import os
import select
import threading
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import hiredis
import redis
from redis import exceptions

from tickd.model.errors import StoreError, StoreRefused
from tickd.model.text import redact, shorten
from tickd.stores import this_process
from tickd.stores.redis.address import parse_address
from tickd.stores.redis.errors import FAILURES, Full, explained, is_read_only, moved_to
from tickd.stores.redis.scripts import script, with_overdraft

_FORMAT = 1

Argument = bytes | str | int | float

_ATTEMPTS = 4
_TRUST_MASTER = 0.1
_SMALL_PUSH = 20
_RECONNECT_EVERY = 2.0
_SPIN = 0.0003
_OFTEN_INTERRUPTED = 10.0
_pack: Any = hiredis.pack_command
# No CLIENT SETINFO, which costs round trips, and which an ACL or a proxy may refuse.
_NO_CLIENT_INFO = dict.fromkeys(
    ["driver_info"] if find_spec("redis.driver_info") else ["lib_name", "lib_version"]
)
_clients: "weakref.WeakSet[Client]" = weakref.WeakSet()


class Client:
    """`prefix` starts every key. Its braces keep them all in one slot of a cluster.

    A `visitor` does not note the store's format, so that a mere look leaves no key.
    """

    _connection: Any
    _skips = _misses = 0
    _trusted_until = math.inf
    _reconnects_at = 0.0
    _interrupted_at = -math.inf
    _waker: "Client | None" = None

    def __init__(self, url: str, namespace: str, visitor: bool = False) -> None:
        self._is_visitor = visitor
        self.prefix = f"{{{namespace}}}:"
        self._name, self._where = redact(url), (url, namespace)
        self._address = parse_address(url)
        self._nodes = list(self._address.nodes)
        self._start_afresh()
        _clients.add(self)

    def run(self, name: str, *arguments: Argument) -> Any:
        """Run a script. Its one declared key, the prefix, never exists.

        So while a cluster moves our slot, scripts are turned away rather than see half the keys.
        """
        try:
            return self._ask(("EVALSHA", script(name).sha, 1, self.prefix, *arguments), name)
        except Full:
            if not this_process.is_worker:
                raise
        return self._ask(("EVAL", with_overdraft(name), 1, self.prefix, *arguments))

    def command(self, *words: Argument) -> Any:
        """Only for commands that are safe to repeat."""
        return self._ask(words)

    def note_format(self) -> None:
        """For a visitor that is about to store something."""
        if self._is_visitor:
            self.run("control.greet", _FORMAT, 0)

    def next_token(self) -> tuple[str, int]:
        """Names a write that must not happen twice. Hold `lock` until it has been sent."""
        self._reset_if_forked()
        self._serial += 1
        return self._id, self._serial

    def pop(self, keys: Sequence[str], timeout: float, interrupt: int = -1) -> None:
        """Block until one of the lists has an item, and take it."""
        with self.lock:
            connected = False
            try:
                connection, connected = self._connected(), True
                own = f"{self.prefix}bell:\n{self._id}"
                connection.send_command("BLPOP", *keys, own, f"{max(timeout, 0.002):.3f}")
                poller = select.poll()
                poller.register(socket := connection._sock.fileno(), select.POLLIN)
                if interrupt >= 0:
                    poller.register(interrupt, select.POLLIN)
                # The server looks at its timeouts only ten times a second.
                ready = [fd for fd, _ in poller.poll((timeout + self._address.timeout) * 1000)]
                if socket in ready:
                    connection.read_response()
                elif not ready:
                    raise exceptions.TimeoutError("BLPOP got no answer")
                elif self._unblock(own):
                    connection.read_response()
                else:
                    self.close()
            except FAILURES as error:
                self._mend(error, connected)
                raise self._explained(error) from None

    def _unblock(self, key: str) -> bool:
        """End our own BLPOP through a second connection. False if the caller should reconnect.

        That pays only if waits are often interrupted, as in a worker with several places, which
        stops waiting whenever a job ends.
        """
        last, self._interrupted_at = self._interrupted_at, time.monotonic()
        if not self._waker and self._interrupted_at - last > _OFTEN_INTERRUPTED:
            return False
        self._waker = self._waker or Client(*self._where)
        try:
            self._waker.run("jobs.wake", key)
        except StoreError:
            return False
        return True

    def close(self) -> None:
        with self.lock:
            if self._waker:
                self._waker.close()
            connection, self._connection = self._connection, None
            if connection:
                connection.disconnect()

    def _start_afresh(self) -> None:
        self.lock = threading.RLock()
        self._forget_connections()

    def _forget_connections(self) -> None:
        self._connection = None
        self._known: dict[object, Any] = {}
        self._pid = os.getpid()
        self._id, self._serial = os.urandom(8).hex(), 0

    def _reset_if_forked(self) -> None:
        if self._pid != os.getpid():  # A fork in C, which calls none of Python's handlers.
            self._forget_connections()

    def _ask(self, words: tuple[Argument, ...], script_name: str = "") -> Any:
        with self.lock:
            for attempts_left in reversed(range(_ATTEMPTS)):
                connected = False
                try:
                    connection, connected = self._connected(), True
                    return self._exchange(connection, words, script_name)
                except FAILURES as error:
                    if not (self._mend(error, connected) and attempts_left):
                        raise self._explained(error) from None
                except BaseException:  # Such as a job's timeout. A reply may still be on its way.
                    self.close()
                    raise

    def _exchange(self, connection: Any, words: tuple[Argument, ...], script_name: str = "") -> Any:
        # redis-py's own packing takes as long as the round trip.
        connection.send_packed_command([_pack(words)], check_health=False)
        # With other threads, a busy wait would have to win the GIL back after each poll.
        is_lone_push = script_name == "jobs.push" and threading.active_count() == 1
        can_poll = hasattr(select, "poll")  # eventlet deletes it.
        if script_name == "jobs.swap" or (is_lone_push and can_poll and len(words) < _SMALL_PUSH):
            self._spin_for_reply(connection)
        elif can_poll and len(words) > 1000:  # A large batch keeps the server busy for a while.
            poller = select.poll()
            poller.register(connection._sock, select.POLLIN)
            poller.poll(len(words) / 20)
        try:
            return connection.read_response()
        except exceptions.NoScriptError:
            return self._exchange(connection, ("EVAL", script(script_name).source, *words[2:]))

    def _spin_for_reply(self, connection: Any) -> None:
        """Busy-wait for the reply, since a local server answers sooner than a sleeping core wakes.

        With a distant server that only wastes time, so each miss makes the next try rarer.
        """
        self._skips -= 1
        if self._skips > 0:
            return
        poller, deadline = select.poll(), time.monotonic() + _SPIN
        poller.register(connection._sock, select.POLLIN)
        while not poller.poll(0):
            if time.monotonic() > deadline:
                self._misses = min(self._misses + 1, 8)
                self._skips = 2 ** (self._misses - 1)
                return
            os.sched_yield()
        self._misses = 0

    def _mend(self, error: Exception, was_connected: bool) -> bool:
        """Prepare for another attempt, and say whether one is worth making at once."""
        moved = moved_to(error)
        if was_connected and isinstance(error, exceptions.ResponseError) and not moved:
            # The connection is sound. A new one helps only if the name has another server by now.
            if time.monotonic() < self._reconnects_at:
                return False
            self._reconnects_at = time.monotonic() + _RECONNECT_EVERY
        self.close()
        if moved:
            self._prefer((moved[0] or self._nodes[0][0], moved[1]))
            return True
        if len(self._nodes) > 1 and self._address.topology != "sentinel":
            self._nodes.append(self._nodes.pop(0))
            if isinstance(error, exceptions.ConnectionError):
                return True
        # A dropped connection or a demoted master; but not a timeout, which would only add up.
        dropped = isinstance(error, exceptions.ConnectionError)
        return was_connected and (dropped or is_read_only(error))

    def _prefer(self, node: tuple[str, int]) -> None:
        self._nodes = [node, *(other for other in self._nodes if other != node)]

    def _connected(self) -> Any:
        self._reset_if_forked()
        if self._connection and time.monotonic() > self._trusted_until:
            self._follow_sentinel()
        if self._connection is None:
            address = self._address
            node = (
                self._master() if address.topology == "sentinel" else next(iter(self._nodes), None)
            )
            self._connection = self._open(node, db=address.db, **address.login)
            self._greet(self._connection)
        return self._connection

    def _follow_sentinel(self) -> None:
        """A replaced master takes writes for ten more seconds, and then drops them."""
        began = time.monotonic()
        try:
            if self._known.get(self._master()) is not self._connection:
                self.close()
        except FAILURES:  # The master may outlive its sentinels.
            now = time.monotonic()  # Silent sentinels get at most a twentieth of the time.
            self._trusted_until = now + max(_TRUST_MASTER, 20 * (now - began))

    def _open(self, node: tuple[str, int] | None, **options: Any) -> Any:
        """One connection object for each node, since only a full collection frees a dropped one."""
        if node not in self._known:
            self._known[node] = self._new_connection(node, options)
        return self._known[node]

    def _new_connection(self, node: tuple[str, int] | None, options: dict[str, Any]) -> Any:
        address = self._address
        timeout = options.pop("timeout", address.timeout)
        options |= {"socket_timeout": timeout, "socket_connect_timeout": timeout}
        options |= {"protocol": 2, **_NO_CLIENT_INFO}
        kind: Any = redis.Connection if address.tls is None else redis.SSLConnection
        if node is None:
            kind, options["path"] = redis.UnixDomainSocketConnection, address.name
        else:
            options |= {"host": node[0], "port": node[1], **(address.tls or {})}
        try:
            return kind(**options)
        except TypeError as error:
            why = f"the installed redis-py lacks an option of the URL; upgrade it ({error})"
            raise StoreRefused(f"{self._name}: {why}") from None

    def _master(self) -> tuple[str, int]:
        error: Exception = exceptions.ConnectionError("no sentinel was named")
        for node in list(self._nodes):
            # Sentinels are asked often, and a silent one must not hold up a master that works.
            timeout = self._address.timeout / 6
            sentinel = self._open(node, timeout=timeout, **self._address.sentinel_login)
            try:
                if master := self._ask_sentinel(sentinel):
                    self._prefer(node)
                    self._trusted_until = time.monotonic() + _TRUST_MASTER
                    return master[0].decode(), int(master[1])
                error = exceptions.ResponseError(f'no sentinel knows "{self._address.name}"')
            except FAILURES as failure:
                error = failure
        raise error

    def _ask_sentinel(self, sentinel: Any) -> Any:
        question = ("SENTINEL", "get-master-addr-by-name", self._address.name)
        was_open = sentinel._sock is not None
        try:
            return self._exchange(sentinel, question)
        except BaseException as error:
            sentinel.disconnect()
            if was_open and isinstance(error, exceptions.ConnectionError):
                return self._ask_sentinel(sentinel)
            raise

    def _greet(self, connection: Any) -> None:
        greeting = ("EVAL", script("control.greet").source, 1, self.prefix, _FORMAT)
        stored = self._exchange(connection, (*greeting, int(self._is_visitor))).decode(
            errors="replace"
        )
        if not stored.isdecimal() or int(stored) > _FORMAT:
            raise StoreRefused(
                f"{self._name}: this store has format {shorten(stored, 20)}, newer than the "
                f"{_FORMAT} that this tickd knows; upgrade tickd"
            )
        if self._address.topology == "cluster":  # Learn the other nodes, in case this one dies.
            with suppress(exceptions.ResponseError):
                slots = self._exchange(connection, ("CLUSTER", "SLOTS"))
                nodes = [(n[0].decode(), n[1]) for slot in slots for n in slot[2:] if n[0]]
                self._nodes = list(dict.fromkeys([*self._nodes, *nodes]))

    def _explained(self, error: Exception) -> StoreError:
        logins = (self._address.login, self._address.sentinel_login)
        return explained(error, self._name, [login.get("password") for login in logins])


def _after_fork() -> None:
    for client in _clients:
        client._start_afresh()


os.register_at_fork(after_in_child=_after_fork)
