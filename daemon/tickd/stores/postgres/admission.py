"""Whether an app's connection may push, found out on that connection wherever it can be.

A second connection could wait for ever, since the app's transactions may have filled a pooler. No
query here needs a privilege, so none can abort the app's transaction.
"""

import os
from collections.abc import Generator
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
    def __init__(self, url: str, namespace: str) -> None:
        self._client, self._visitor = Client(url, namespace), Client(url, namespace, visitor=True)
        self.name, self.schema = self._client.name, self._client.schema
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
            schema, name = self.schema, self.name
            yield partial(self._prepare, route, (yield Statement(_FACTS, (schema,))))
            may_push = yield from self._expect_rights()
            sql = in_schema("SELECT coalesce(max(format), 0)::text FROM tickd.versions", schema)
            if (stored := int((yield from _as_role(Statement(sql), not may_push)))) > FORMAT:
                why = f"format {stored}, newer than the {FORMAT} that this tickd knows"
                raise StoreRefused(f"{name}: this store has {why}; upgrade tickd")
            needs_login_role = self._needs_login_role[route] = not may_push
        return "login" * needs_login_role

    def check(self) -> Exchange:
        """Raises as `admit` does. It always tries the store's own URL, and makes no schema."""
        facts = yield Statement(_FACTS, (self.schema,))
        identity, _, version, _ = msgspec.json.decode(facts)
        yield partial(self._expect_identity, identity, self._visitor)
        if version:
            yield from self._expect_rights()
        return ""

    def _expect_rights(self) -> Generator[Statement, str, bool]:
        """Returns whether the current role may push. If not, the one that has logged in may."""
        schema = self.schema
        may_push, login_may = msgspec.json.decode((yield Statement(_RIGHTS, (schema, schema))))
        if not (may_push or login_may):
            why = f"the role of the app's connection may not use the schema {schema}"
            raise RoleRefused(f"{self.name}: {why}; {errors.GRANT_ADVICE}")
        return bool(may_push)

    def _prepare(self, route: Route, facts: str) -> str:
        """Connecting also makes the schema, or brings it up to date."""
        identity, is_standby, version, may_migrate = msgspec.json.decode(facts)
        if not version or is_standby or not self._is_stores_route(route):
            return self._expect_identity(identity, self._client)
        self.version = version
        if version < VERSION and may_migrate:
            with suppress(StoreError):  # The old schema takes the job, and `check` names it.
                self._expect_identity(identity, self._client)
        return ""

    def _expect_identity(self, identity: str, client: Client) -> str:
        """The client is closed, so that the app keeps no second connection open."""
        try:
            ours, self.version = client.value(f"SELECT {_IDENTITY}"), client.version
        finally:
            client.close()
        if identity != ours:
            theirs, own = identity.rpartition(" ")[0], ours.rpartition(" ")[0]
            where = f'the database "{theirs}"' if theirs != own else "another server, or a standby"
            raise ConfigError.at(
                "connection",
                f"it leads to {where}, but the store is {self.name}; a job can commit "
                "only with data in the store's own database",
            )
        return ""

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
