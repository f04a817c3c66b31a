"""Pushing through the app's own connection, so that the jobs commit with its data."""

from collections.abc import Hashable, Sequence

from tickd.model.errors import ConfigError, StoreError
from tickd.model.flow import FlowChange
from tickd.model.job import NewJob
from tickd.stores.app_transactions import Request, Statement
from tickd.stores.postgres import errors
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.pushing import NewJobs
from tickd.stores.postgres.schema import in_schema
from tickd.stores.postgres.values import Json

# Identifies a database. An address cannot, as it may be a pooler's; nor can a value in a table,
# which a copy has too. This query needs no privilege, so it cannot abort the app's transaction.
_IDENTITY = """
    SELECT encode(convert_to(current_database(), 'SQL_ASCII'), 'escape')
        || ' ' || extract(epoch FROM pg_postmaster_start_time())"""
# A name is stored as its UTF-8 bytes, whatever the encodings of the connection and the database.
_UNCONVERTED = "convert_from(decode({}, 'hex'), 'SQL_ASCII')"


class PostgresAppTransactions:
    def __init__(self, url: str, namespace: str) -> None:
        # A separate client, closed after use, so that the app keeps no second connection open.
        self._client = Client(url, namespace)
        self._admitted: set[Hashable] = set()
        self.identity = Statement(_IDENTITY, ())

    def has_admitted(self, route: Hashable) -> bool:
        return route in self._admitted

    def admit(self, route: Hashable, identity: str) -> None:
        try:
            ours = self._client.value(_IDENTITY)  # Connecting also makes the schema.
        finally:
            self._client.close()
        if identity != ours:
            theirs, own = identity.rpartition(" ")[0], ours.rpartition(" ")[0]
            where = f'the database "{theirs}"' if theirs != own else "another server, or a standby"
            raise ConfigError.at(
                "connection",
                f"it leads to {where}, but the store is {self._client.name}; a job can commit "
                "only with data in the store's own database",
            )
        self._admitted.add(route)

    def push(self, jobs: Sequence[NewJob]) -> Request:
        new = NewJobs(jobs)
        return self._calling("push", new.arguments(), "false"), new.ids_from

    def change(self, change: FlowChange) -> Request:
        return self._calling("change_flows", [Json.of([change])], "true"), str.split

    def _calling(self, function: str, arguments: Sequence[Json], last: str) -> Statement:
        places = ", ".join("{}" if each.isascii() else _UNCONVERTED for each in arguments)
        values = tuple(each.decode() if each.isascii() else each.hex() for each in arguments)
        sql = in_schema(f"SELECT tickd.{function}({places}, {last})", self._client.schema)
        return Statement(sql, values)

    def explained(self, state: str, message: str) -> StoreError | None:
        if state.startswith(errors.TRY_AGAIN):
            return None
        if state in errors.MISSING:
            self._admitted.clear()  # So that the next dispatch makes the schema again.
        if state == errors.READ_ONLY:
            return StoreError(f"{self._client.name}: the transaction or the server is read-only")
        fault = errors.Rejected(message, state) if state else errors.Dropped(message)
        return errors.explained(fault, self._client.name)
