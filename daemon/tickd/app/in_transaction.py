"""Storing jobs inside a transaction of the app. It is never committed or rolled back here."""

from collections.abc import Iterator
from contextlib import contextmanager

from tickd.app.app_connections import AppConnection, AsyncAppConnection
from tickd.app.off_the_loop import off_the_loop
from tickd.model.errors import TickdError, cause_of
from tickd.stores.app_transactions import AppTransactions, Request


def admit(store: AppTransactions, connection: AppConnection) -> None:
    """Raises `ConfigError` unless the connection leads to the store's database."""
    with _explained(store):
        if not store.has_admitted(route := connection.route()):
            store.admit(route, connection.ask(store.identity))


def run_inside(store: AppTransactions, connection: AppConnection, request: Request) -> list[str]:
    admit(store, connection)
    statement, ids_from = request
    with _explained(store):
        return ids_from(connection.ask(statement))


async def arun_inside(
    store: AppTransactions, connection: AsyncAppConnection, request: Request
) -> list[str]:
    statement, ids_from = request
    with _explained(store):
        if not store.has_admitted(route := await connection.route()):
            await off_the_loop(store.admit, route, await connection.ask(store.identity))
        return ids_from(await connection.ask(statement))


@contextmanager
def _explained(store: AppTransactions) -> Iterator[None]:
    """Replace a library's error, whose message would quote the jobs' arguments."""
    try:
        yield
    except TickdError:
        raise
    except Exception as error:
        cause: BaseException = error
        while not (state := _sqlstate(cause)) and cause.__cause__:
            cause = cause.__cause__
        if (explained := store.explained(state, cause_of(cause))) is None:
            raise
        raise explained from None


def _sqlstate(error: BaseException) -> str:
    return str(getattr(error, "sqlstate", None) or getattr(error, "pgcode", None) or "")
