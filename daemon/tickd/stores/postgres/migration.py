"""Finding out which version a schema has, and bringing it up to date where that does no harm."""

from typing import TYPE_CHECKING

from tickd.stores.postgres import errors
from tickd.stores.postgres.errors import Rejected, Unfit
from tickd.stores.postgres.schema import FORMAT, MARKS, in_schema, migration_script

if TYPE_CHECKING:
    from tickd.stores.postgres.connection import Connection

_TIMEOUT = 60.0
_TRIES = 3
_VERSION = "SELECT num_nonnulls({})".format(", ".join(f"to_regclass('tickd.{m}')" for m in MARKS))
_PUBLICATIONS = """
    SELECT string_agg(quote_ident(pubname), ', ' ORDER BY pubname) FROM pg_publication
    WHERE puballtables OR pubname IN (
        SELECT pubname FROM pg_publication_tables WHERE schemaname || '.' = 'tickd.')"""


def version_of(connection: "Connection", schema: str, timeout: float) -> int:
    """0 if the schema has yet to be made."""
    version: int = connection.run(in_schema(_VERSION, schema), [], timeout)[0][0]
    if version:
        ((stored,),) = connection.run(f"SELECT max(format) FROM {schema}.versions", [], timeout)
        if stored and stored > FORMAT:
            raise Unfit(
                f"this store has format {stored}, newer than the {FORMAT} that this tickd knows; "
                "upgrade tickd"
            )
    return version


def migrate(connection: "Connection", schema: str, version: int) -> str:
    """Returns why the schema stays at this version, or nothing if it is now up to date."""
    verb = "update" if version else "make"
    ((publications,),) = connection.run(in_schema(_PUBLICATIONS, schema), [], _TIMEOUT)
    if publications:
        return (
            f"tickd does not {verb} the schema {schema} by itself, since the publication "
            f"{publications} would send its tables to subscribers, which stop if theirs differ; "
            "run what `tickd schema` prints in this database, and then in each subscriber's"
        )
    try:
        connection.run_script(migration_script(schema, tries=_TRIES), _TIMEOUT)
    except Rejected as fault:
        connection.run_script("ROLLBACK", _TIMEOUT)
        if fault.state == errors.FORBIDDEN:
            return f"this role may not {verb} the schema {schema} ({fault}); {errors.GRANT_ADVICE}"
        if not version:
            raise
        return f"the schema {schema} could not be updated yet ({fault})"
    return ""
