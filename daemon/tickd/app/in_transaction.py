"""Storing jobs inside a transaction of the app. It is never committed or rolled back here."""

from collections.abc import Iterator
from contextlib import contextmanager

from tickd.app.app_connections import AppConnection, AsyncAppConnection
from tickd.app.off_the_loop import off_the_loop
from tickd.model.errors import TickdError, cause_of
from tickd.stores.app_transactions import AppTransactions, Exchange, Request, Statement


def admit(store: AppTransactions, connection: AppConnection) -> None:
    """Raises as `AppTransactions.admit` does."""
    with _explained(store):
        _carry_out(store.admit(connection.route()), connection)


def check(store: AppTransactions, connection: AppConnection) -> None:
    with _explained(store):
        _carry_out(store.check(), connection)


def run_inside(store: AppTransactions, connection: AppConnection, request: Request) -> list[str]:
    statement, ids_from = request
    with _explained(store):
        return ids_from(_carry_out(store.run(connection.route(), statement), connection))


async def arun_inside(
    store: AppTransactions, connection: AsyncAppConnection, request: Request
) -> list[str]:
    statement, ids_from = request
    with _explained(store):
        exchange = store.run(await connection.route(), statement)
        try:
            turn = next(exchange)
            while True:
                asking = connection.ask(turn) if isinstance(turn, Statement) else off_the_loop(turn)
                turn = exchange.send(await asking)
        except StopIteration as end:
            return ids_from(end.value)


def _carry_out(exchange: Exchange, connection: AppConnection) -> str:
    try:
        turn = next(exchange)
        while True:
            turn = exchange.send(connection.ask(turn) if isinstance(turn, Statement) else turn())
    except StopIteration as end:
        return str(end.value)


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
