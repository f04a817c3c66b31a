"""Finding out which version a schema has, and bringing it up to date where that does no harm."""

from typing import TYPE_CHECKING

from tickd.stores.postgres import errors
from tickd.stores.postgres.errors import Rejected, Unfit
from tickd.stores.postgres.schema import FORMAT, MARKS, VERSION, in_schema, migration_script

if TYPE_CHECKING:
    from tickd.stores.postgres.connection import Connection

_TIMEOUT = 60.0
_TRIES = 3
_VERSION = "SELECT num_nonnulls({})".format(", ".join(f"to_regclass('tickd.{m}')" for m in MARKS))
_OBSTACLES = """
    SELECT (
        SELECT string_agg(quote_ident(pubname), ', ' ORDER BY pubname) FROM pg_publication
        WHERE puballtables
            OR pubname IN (SELECT pubname FROM pg_publication_tables WHERE schemaname = $1::text)
    ), coalesce(
        has_schema_privilege(to_regnamespace($1), 'CREATE'),
        has_database_privilege(current_database(), 'CREATE')
    ) AND NOT EXISTS (
        SELECT FROM pg_class
        WHERE oid = to_regclass($1 || '.jobs') AND NOT pg_has_role(relowner, 'USAGE'))"""


class Migration:
    def __init__(self, schema: str, timeout: float) -> None:
        self._schema, self._timeout = schema, timeout
        self.version = 0
        """As last seen. 0 if the schema has yet to be made."""
        self.obstacle = ""
        """What keeps this process from bringing the schema up to date, if anything."""

    def look(self, connection: "Connection") -> None:
        """Raises `Unfit` if there is no schema that can be used, and this process may make none."""
        ((version,),) = connection.run(in_schema(_VERSION, self._schema), [], self._timeout)
        if version:
            self._check_format(connection)
        self.version = version
        self.obstacle = self._find_obstacle(connection) if version < VERSION else ""
        if self.obstacle and not version:
            raise Unfit(self.obstacle)

    def apply(self, connection: "Connection") -> None:
        """If an update fails, the store goes on working at the version that it has."""
        self.look(connection)
        if self.version >= VERSION or self.obstacle:
            return
        try:
            connection.run_script(migration_script(self._schema, tries=_TRIES), _TIMEOUT)
        except Rejected as fault:
            connection.run_script("ROLLBACK", self._timeout)
            if not self.version:
                raise
            self.obstacle = f"the schema {self._schema} could not be updated yet ({fault})"
        else:
            self.version = VERSION

    def _check_format(self, connection: "Connection") -> None:
        sql = f"SELECT max(format) FROM {self._schema}.versions"
        if (stored := connection.run(sql, [], self._timeout)[0][0]) and stored > FORMAT:
            raise Unfit(
                f"this store has format {stored}, newer than the {FORMAT} that this tickd knows; "
                "upgrade tickd"
            )

    def _find_obstacle(self, connection: "Connection") -> str:
        ((publications, may),) = connection.run(_OBSTACLES, [self._schema.encode()], self._timeout)
        change = f"{'update' if self.version else 'make'} the schema {self._schema}"
        if publications:
            return (
                f"tickd does not {change} by itself, since the publication {publications} would "
                "send its tables to subscribers, which stop until theirs are the same; run what "
                "`tickd schema` prints in this database, and then in each subscriber's"
            )
        return "" if may else f"this role may not {change}; {errors.GRANT_ADVICE}"
