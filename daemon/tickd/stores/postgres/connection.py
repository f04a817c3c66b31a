"""One connection, through psycopg's binding of libpq.

psycopg's cursors have no time limit for a server that has gone silent, cannot wait for a
notification and a descriptor at once, and would cost a job a third of its time.
"""

import math
import select
from collections.abc import Callable, Sequence
from typing import Any

import psycopg
from psycopg import pq
from psycopg.adapt import Transformer
from psycopg.conninfo import make_conninfo

from tickd.stores.postgres.address import Address
from tickd.stores.postgres.errors import Dropped, Fault, Rejected, Silent

Row = tuple[Any, ...]

_BINARY = pq.Format.BINARY
_FAILED = pq.ExecStatus.FATAL_ERROR
_FIELDS = (pq.DiagnosticField.SQLSTATE, pq.DiagnosticField.MESSAGE_PRIMARY)
_LIFT_TIMEOUT = b"SELECT set_config('statement_timeout', '0', true)"
# No conversion: names are stored as their UTF-8 bytes, which a LATIN1 database takes too.
_ENCODING = {"client_encoding": "SQL_ASCII"}
# A connection that a firewall has forgotten is noticed within a minute.
_DEFAULTS = {
    "application_name": "tickd",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
}


class Connection:
    """Raises `Rejected`, which leaves the connection usable, or `Dropped` or `Silent`."""

    def __init__(self, address: Address) -> None:
        self._heard: set[bytes] = set()
        self.began = ""
        """With `pid`, this names its session in the server."""
        self.is_direct = False
        """Whether it has a server session to itself. Behind a pooler it does not."""
        self.has_timed_out = False
        """Whether the server has cancelled a statement, so that all later ones are untimed."""
        self._timeout = address.timeout
        self._prepared: dict[str, bytes] = {}
        self._loader, self._last_sql = Transformer(), ""
        self._connection = _connect(address)
        self._pg = self._connection.pgconn
        self._poll = _poller_for(self._pg.socket)
        self.pid = self._pg.backend_pid

    def run(
        self,
        sql: str,
        values: list[bytes | None],
        timeout: float,
        prepare: bool = False,
        untimed: bool = False,
    ) -> list[Row]:
        """An `untimed` statement is not subject to the role's `statement_timeout`."""
        try:
            if prepare and self.is_direct:
                name = self._prepared.get(sql) or self._prepare(sql)
                self._pg.send_query_prepared(name, values, result_format=_BINARY)
                result = self._answer(timeout)
            elif not self.is_direct and (untimed or self.has_timed_out):
                result = self._run_untimed(sql, values, timeout)
            else:
                self._pg.send_query_params(sql.encode(), values, result_format=_BINARY)
                result = self._answer(timeout)
        except psycopg.Error as error:
            raise Dropped(str(error)) from None
        self._loader.set_pgresult(result, set_loaders=sql != self._last_sql)
        self._last_sql = sql
        return self._loader.load_rows(0, result.ntuples, tuple)

    def run_script(self, sql: str, timeout: float) -> None:
        try:
            self._pg.send_query(sql.encode())
            self._answer(timeout)
        except psycopg.Error as error:
            raise Dropped(str(error)) from None

    def wait_for_notification(self, timeout: float, interrupt: int) -> set[bytes]:
        """The payloads of the notifications since the last wait. It may return early, with none."""
        try:
            if not self._heard and _wait_for([self._pg.socket, interrupt], timeout):
                self._pg.consume_input()
                self._take_notifications()
        except psycopg.Error as error:
            raise Dropped(str(error)) from None
        heard, self._heard = self._heard, set()
        return heard

    def close(self) -> None:
        self._pg.finish()

    def _prepare(self, sql: str) -> bytes:
        name = b"tickd_%d" % len(self._prepared)
        self._pg.send_prepare(name, sql.encode())
        self._answer(self._timeout)
        self._prepared[sql] = name
        return name

    def _run_untimed(self, sql: str, values: list[bytes | None], timeout: float) -> pq.abc.PGresult:
        """A pooler keeps no setting, so this sends one with the statement, as one transaction."""
        pg = self._pg
        pg.enter_pipeline_mode()
        pg.send_query_params(_LIFT_TIMEOUT, [])
        pg.send_query_params(sql.encode(), values, result_format=_BINARY)
        pg.pipeline_sync()
        results: list[pq.abc.PGresult] = []
        while not results or results[-1].status != pq.ExecStatus.PIPELINE_SYNC:
            if not (more := self._results(timeout)):
                raise Dropped("the server closed the connection")
            results += more
        pg.exit_pipeline_mode()
        for result in results:  # The commit may fail too.
            self._checked(result)
        return results[1]

    def _answer(self, timeout: float) -> pq.abc.PGresult:
        """The result of the last statement that was sent."""
        return self._checked(self._results(timeout)[-1])

    def _results(self, timeout: float) -> list[pq.abc.PGresult]:
        pg, results = self._pg, []
        while pg.flush():
            self._read(_wait_for([pg.socket], timeout, or_write=True), timeout)
        while True:
            while pg.is_busy():
                self._read(self._poll(timeout * 1000), timeout)
            if (result := pg.get_result()) is None:
                break
            results.append(result)
        self._take_notifications()
        return results

    def _checked(self, result: pq.abc.PGresult) -> pq.abc.PGresult:
        if result.status == _FAILED:
            raise _fault_in(result, is_connected=self._pg.status != pq.ConnStatus.BAD)
        return result

    def _read(self, is_ready: object, timeout: float) -> None:
        if not is_ready:
            raise Silent(f"the server did not answer within {timeout:g} seconds")
        self._pg.consume_input()

    def _take_notifications(self) -> None:
        while notification := self._pg.notifies():
            self._heard.add(notification.extra)


def _fault_in(result: pq.abc.PGresult, is_connected: bool) -> Fault:
    state, message = ((result.error_field(f) or b"").decode(errors="replace") for f in _FIELDS)
    if state and is_connected:
        return Rejected(message, state)
    return Dropped(message or result.error_message.decode(errors="replace"))


def _connect(address: Address) -> psycopg.Connection[Any]:
    defaults = _DEFAULTS | {"connect_timeout": str(math.ceil(address.timeout))}
    if "," in address.options.get("host", ""):
        defaults["target_session_attrs"] = "read-write"
    try:
        # In one expression, since an error reporter sends a frame's variables.
        return _Unclosed.connect(make_conninfo("", **defaults | address.options | _ENCODING))
    except (psycopg.Error, OSError, UnicodeError) as error:
        raise Dropped(str(error)) from None


class _Unclosed(psycopg.Connection[Any]):
    def __del__(self, *_: object) -> None:
        """No warning about an open connection, since an app has no way to close it."""


def _poller_for(socket: int) -> Callable[[float], object]:
    """A function that waits for the socket to be readable, with a timeout in milliseconds."""
    if not hasattr(select, "poll"):
        return lambda milliseconds: _wait_for([socket], milliseconds / 1000)
    poller = select.poll()
    poller.register(socket, select.POLLIN)
    return poller.poll


def _wait_for(descriptors: Sequence[int], timeout: float, or_write: bool = False) -> bool:
    """Wait until a descriptor is readable, or say False at the timeout. -1 is ignored."""
    wanted = [fd for fd in descriptors if fd >= 0]
    if not hasattr(select, "poll"):  # eventlet deletes it.
        return any(select.select(wanted, wanted * or_write, [], timeout))
    poller = select.poll()
    for fd in wanted:
        poller.register(fd, select.POLLIN | select.POLLOUT * or_write)
    return bool(poller.poll(timeout * 1000))
