"""Whether an app's connection may push, found out on that connection wherever it can be.

A second connection could wait for ever, since the app's transactions may have filled a pooler. No
query here needs a privilege, so none can abort the app's transaction.
"""

import os
from contextlib import suppress
from functools import partial

import msgspec

from tickd.model.errors import ConfigError, StoreError, StoreRefused
from tickd.stores.app_transactions import Exchange, RoleRefused, Route, Statement
from tickd.stores.postgres import errors
from tickd.stores.postgres.address import parse_address
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.schema import FORMAT, MARKS, VERSION, in_schema

# An address alone may be a pooler's, and a value in a table is in each copy too.
_IDENTITY = """encode(convert_to(current_database(), 'SQL_ASCII'), 'escape')
    || ' ' || extract(epoch FROM pg_postmaster_start_time())"""
_RELATIONS = """pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE nspname = {}"""
_FACTS = f"""
    SELECT json_build_array({_IDENTITY}, pg_is_in_recovery(), count(*),
        coalesce(bool_and(pg_has_role(session_user, relowner, 'USAGE')), false))::text
    FROM {_RELATIONS} AND relname IN {MARKS}"""
_RIGHTS = f"""
    SELECT json_agg(has_schema_privilege(role, CAST({{}} AS text), 'USAGE') AND coalesce((
        SELECT has_table_privilege(role, pg_class.oid, 'INSERT')
        FROM {_RELATIONS} AND relname = 'jobs'), true))::text
    FROM unnest(ARRAY[current_user, session_user]) AS role"""
_LEAVE_ROLE = """
    SELECT role FROM current_setting('role') AS role
    WHERE set_config('role', 'none', true) || role IS NOT NULL"""
_TAKE_ROLE = "SELECT set_config('role', {}, true)"
_LOOPBACK = {"localhost", "127.0.0.1", "::1"}
_DEFAULT_SOCKETS = "/var/run/postgresql,/run/postgresql,/tmp"


class Admission:
    def __init__(self, client: Client, url: str) -> None:
        self._client = client
        self._options = parse_address(url).options
        self._needs_login_role: dict[Route, bool] = {}
        self.version = 0
        """Of the schema, when a route was last admitted."""

    def forget(self) -> None:
        self._needs_login_role = {}

    def run(self, route: Route, statement: Statement) -> Exchange:
        if (needs_login_role := self._needs_login_role.get(route)) is None:
            needs_login_role = bool((yield from self.admit(route)))
        return (yield from _as_role(statement, needs_login_role))

    def admit(self, route: Route) -> Exchange:
        """Returns "login" if only the role that has logged in may push, as under `assume_role`."""
        if (needs_login_role := self._needs_login_role.get(route)) is None:
            schema, name = self._client.schema, self._client.name
            yield partial(self._expect_store, route, (yield Statement(_FACTS, (schema,))))
            may_push, login_may = msgspec.json.decode((yield Statement(_RIGHTS, (schema, schema))))
            if not (may_push or login_may):
                why = f"the role of the app's connection may not use the schema {schema}"
                raise RoleRefused(f"{name}: {why}; {errors.GRANT_ADVICE}")
            sql = in_schema("SELECT coalesce(max(format), 0)::text FROM tickd.versions", schema)
            if (stored := int((yield from _as_role(Statement(sql), not may_push)))) > FORMAT:
                why = f"format {stored}, newer than the {FORMAT} that this tickd knows"
                raise StoreRefused(f"{name}: this store has {why}; upgrade tickd")
            needs_login_role = self._needs_login_role[route] = not may_push
        return "login" * needs_login_role

    def _expect_store(self, route: Route, facts: str) -> str:
        identity, is_standby, version, may_migrate = msgspec.json.decode(facts)
        if version and not is_standby and self._is_stores_route(route):
            self.version = version
            if version < VERSION and may_migrate:
                with suppress(StoreError):  # The old schema takes the job, and `check` names it.
                    self._own_identity()
        elif identity != (ours := self._own_identity()):
            theirs, own = identity.rpartition(" ")[0], ours.rpartition(" ")[0]
            where = f'the database "{theirs}"' if theirs != own else "another server, or a standby"
            raise ConfigError.at(
                "connection",
                f"it leads to {where}, but the store is {self._client.name}; a job can commit "
                "only with data in the store's own database",
            )
        return ""

    def _own_identity(self) -> str:
        """Connecting also makes the schema, or brings it up to date."""
        try:
            identity: str = self._client.value(f"SELECT {_IDENTITY}")
            self.version = self._client.version
        finally:
            self._client.close()
        return identity

    def _is_stores_route(self, route: Route) -> bool:
        """The user counts, since some poolers choose the database by it."""

        def option(name: str, variable: str, default: str = "") -> str:
            return self._options.get(name) or os.environ.get(variable) or default

        if option("service", "PGSERVICE") or option("hostaddr", "PGHOSTADDR"):
            return False
        user = option("user", "PGUSER") or _system_user()
        if (route.user, route.database) != (user, option("dbname", "PGDATABASE", user)):
            return False
        hosts = option("host", "PGHOST", _DEFAULT_SOCKETS).split(",")
        ports = option("port", "PGPORT").split(",")
        return any(
            (port or "5432") == str(route.port) and _is_same_host(host, route.host)
            for host, port in zip(hosts, ports * len(hosts), strict=False)
        )


def _as_role(statement: Statement, login_role: bool) -> Exchange:
    """If the statement fails, the rollback that must follow restores the role."""
    if not login_role:
        return (yield statement)
    role = yield Statement(_LEAVE_ROLE)
    answer = yield statement
    yield Statement(_TAKE_ROLE, (role,))
    return answer


def _system_user() -> str:
    import pwd

    with suppress(KeyError):
        return pwd.getpwuid(os.geteuid()).pw_name
    return ""


def _is_same_host(one: str, other: str) -> bool:
    """Names are not resolved: a proxy at one address may choose the server by the name."""
    return one == other or ("localhost" in (one, other) and {one, other} <= _LOOPBACK)
