"""A namespace's schema: its name, and the SQL that makes it.

Each folder in sql/ is one version, and never changes once it is released. The last release goes on
calling its functions during a deploy, so a later version only adds. The files are written for a
schema named `tickd`.
"""

import os
import re
import zlib
from functools import cache

FORMAT = 1
"""A store of a higher format is refused."""
MARKS = ("jobs", "totals_pkey")
"""For each version, a relation that it makes. A copy without rows has these too."""
VERSION = len(MARKS)
"""The last folder in sql/. A store of a higher version only has more than is needed."""

# A queue's size swings too fast for statistics, and a plan that was made while it was empty would
# read all of it. With these, a statement always takes its index.
PLANNING = {
    **dict.fromkeys(("enable_seqscan", "enable_bitmapscan", "enable_sort", "jit"), "off"),
    "plan_cache_mode": "force_generic_plan",
}
# A function's waits end, so that clients that have given up do not pile up behind a locked table.
_SETTINGS = "".join(f"SET {k} = {v}\n" for k, v in PLANNING.items()) + "SET lock_timeout = '3s'"

_SQL = os.path.join(os.path.dirname(__file__), "sql")
_START = """\
BEGIN ISOLATION LEVEL READ COMMITTED;
SET LOCAL statement_timeout = 0;
DO $start$ BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('tickd.'), 14);  -- Several hosts may start at once.
    IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname || '.' = 'tickd.') THEN
        CREATE SCHEMA {schema};
    END IF;
    IF to_regclass('tickd.versions') IS NULL THEN
        CREATE TABLE tickd.versions (version int PRIMARY KEY, format int NOT NULL);
    END IF;
END $start$;
"""
_GRANTS = """
GRANT USAGE ON SCHEMA {schema} TO {role};
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA {schema} TO {role};
GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA {schema} TO {role};
"""


def schema_of(namespace: str) -> str:
    """`tickd_production` for the usual namespace. Any other gets a digest, to keep them apart."""
    if usual := re.fullmatch(r"tickd:([a-z0-9_]{1,40})", namespace):
        return f"tickd_{usual[1]}"
    words = re.findall("[a-z0-9]+", namespace.lower().removeprefix("tickd:"))
    return f"tickd_{'_'.join(words)[:40]}_{zlib.crc32(namespace.encode()):08x}"


@cache
def in_schema(sql: str, schema: str) -> str:
    """Each statement names the schema, since a pooler keeps no `search_path`."""
    return sql.replace("tickd.", f"{schema}.")


def migration_script(schema: str, roles: tuple[str, ...] = (), tries: int = 120) -> str:
    """Brings the schema up to date from any version, and lets these roles use it."""
    script, migration = _START.format(schema=schema), _read("migration.sql")
    for version, mark in enumerate(MARKS, 1):
        facts = {"schema": schema, "version": version, "format": FORMAT, "mark": mark}
        script += migration.format(**facts, tries=tries, statements=_statements(version))
    script = in_schema(script, schema)
    for role in roles:
        script += _GRANTS.format(schema=schema, role='"' + role.replace('"', '""') + '"')
    return script + "COMMIT;\n"


def _statements(version: int) -> str:
    names = sorted(os.listdir(os.path.join(_SQL, str(version))))
    texts = [_read(f"{version}/{name}") for name in names if name.endswith(".sql")]
    return "\n".join(texts).replace("{settings}", _SETTINGS)


def _read(name: str) -> str:
    with open(os.path.join(_SQL, name), encoding="utf-8") as file:
        return file.read()
