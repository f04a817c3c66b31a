"""Pushing through the app's own connection, so that the jobs commit with its data."""

from collections.abc import Sequence

from tickd.model.errors import StoreError
from tickd.model.flow import FlowChange
from tickd.model.job import NewJob
from tickd.stores.app_transactions import Exchange, Request, Route, Statement
from tickd.stores.postgres import errors
from tickd.stores.postgres.admission import Admission
from tickd.stores.postgres.pushing import NewJobs
from tickd.stores.postgres.schema import in_schema
from tickd.stores.postgres.values import Json

# A name is stored as its UTF-8 bytes, whatever the encodings of the connection and the database.
_UNCONVERTED = "convert_from(decode({}, 'hex'), 'SQL_ASCII')"
_PUSH = "SELECT tickd.push({}, {}, {}, false)"
# Unlike `change_flows`, this takes no lock for each flow, and reads nothing that could make a
# serializable transaction fail.
_MAKE_FLOWS = """
    WITH new AS (
        SELECT * FROM json_populate_recordset(NULL::tickd.flow_update, ({})::json)
    ), made AS (
        INSERT INTO tickd.flows (due, version, total, pending, failed, cancelled, id, state)
        SELECT due_in, 1, coalesce((counts).total, 0), coalesce((counts).pending, 0), 0, 0, id,
            decode(state, 'base64')
        FROM new
    ), parts AS (
        INSERT INTO tickd.flow_parts (flow, key, value)
        SELECT id, key, decode(value, 'base64') FROM new, json_each_text(parts)
    ) SELECT tickd.push({}, {}, {}, false)"""


class PostgresAppTransactions:
    def __init__(self, url: str, namespace: str) -> None:
        self._admission = Admission(url, namespace)

    @property
    def passes_expired_twins(self) -> bool:
        return self._admission.version >= 2

    def admit(self, route: Route) -> Exchange:
        return self._admission.admit(route)

    def check(self) -> Exchange:
        return self._admission.check()

    def run(self, route: Route, statement: Statement) -> Exchange:
        return self._admission.run(route, statement)

    def push(self, jobs: Sequence[NewJob], dispatcher: str = "") -> Request:
        new = NewJobs(jobs)
        return self._statement(_PUSH, *new.arguments(dispatcher)), new.ids_from

    def change(self, change: FlowChange) -> Request:
        arguments = Json.of(change.updates), *NewJobs(change.jobs).arguments()
        return self._statement(_MAKE_FLOWS, *arguments), str.split

    def _statement(self, sql: str, *arguments: Json) -> Statement:
        places = ("{}" if each.isascii() else _UNCONVERTED for each in arguments)
        values = tuple(each.decode() if each.isascii() else each.hex() for each in arguments)
        return Statement(in_schema(sql, self._admission.schema).format(*places), values)

    def explained(self, state: str, message: str) -> StoreError | None:
        if state.startswith(errors.TRY_AGAIN):
            return None
        if state in (*errors.MISSING, errors.FORBIDDEN):
            self._admission.forget()  # So that the next dispatch looks at the schema again.
        if state == errors.READ_ONLY:
            return StoreError(f"{self._admission.name}: the transaction or the server is read-only")
        fault = errors.Rejected(message, state) if state else errors.Dropped(message)
        return errors.explained(fault, self._admission.name)
