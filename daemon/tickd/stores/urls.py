"""Store URLs, and opening the store that one names."""

import os
import re

from tickd.model.config import Location
from tickd.model.errors import StoreRefused
from tickd.model.text import redact
from tickd.stores.contract import Store

SQLITE = "sqlite://"
# With the spellings of SQLAlchemy and of Django's readers of URLs, so that the app's own will do.
_POSTGRES = re.compile(r"(?:postgres(?:ql)?|postgis|pgsql|psql)(?:\+\w+)?:", re.IGNORECASE)


def is_postgres(url: str) -> bool:
    return bool(_POSTGRES.match(url))


def normalise(url: str, folder: str) -> str:
    """Check a URL, and make a SQLite path absolute. Raises ValueError."""
    scheme, colon, rest = url.strip().partition(":")
    if colon and scheme.lower() == "sqlite":
        return SQLITE + _sqlite_path(rest.removeprefix("//"), folder)
    if colon and (scheme.lower().startswith("redis") or scheme.lower() == "unix"):
        from tickd.stores.redis.address import parse_address

        parse_address(url.strip())
        return url.strip()
    if is_postgres(url.strip()):
        from tickd.stores.postgres.address import parse_address as parse_postgres

        parse_postgres(url.strip())
        return url.strip()
    if rest.startswith("//sqs."):
        raise ValueError(f'an app names this SQS queue as "{redact("sqs:" + rest)}"')
    raise ValueError(
        f'"{redact(url)}" is not a store; write "sqlite:///path/to/store.db", '
        '"postgresql://host/database" or "redis://host:6379"'
    )


def _sqlite_path(path: str, folder: str) -> str:
    # Nobody keeps a database in /, so `sqlite:///jobs.db` has the meaning it has in SQLAlchemy.
    if path.startswith(("/./", "/../")) or (path.startswith("/") and path.count("/") == 1):
        path = path[1:]
    if path.startswith("/") and os.path.isfile(folder + path) and not os.path.exists(path):
        raise ValueError(f'{path} is an absolute path; did you mean "sqlite:///.{path}"?')
    if not os.path.basename(path) or path == ":memory:" or "\0" in path:
        raise ValueError('a SQLite store is a file; write "sqlite:///path/to/store.db"')
    return "/" + os.path.normpath(os.path.join(folder, path)).lstrip("/")


def store_title(location: Location) -> str:
    """A name for the store that is safe to show, and equal wherever flags and queues are shared."""
    if location.store.startswith(SQLITE):
        return SQLITE + os.path.realpath(location.store.removeprefix(SQLITE))
    if is_postgres(location.store):
        from tickd.stores.postgres.address import parse_address as parse_postgres

        return f"PostgreSQL {parse_postgres(location.store)} ({location.namespace})"
    from tickd.stores.redis.address import parse_address

    address = parse_address(location.store)
    where = address.name or ",".join(sorted(f"{host}:{port}" for host, port in address.nodes))
    return f"Redis {where}/{address.db} ({location.namespace})"


def closed_folder(url: str) -> str:
    """The folder of a SQLite store, if this process may not write there."""
    folder = os.path.dirname(url.removeprefix(SQLITE)) if url.startswith(SQLITE) else ""
    nearest = folder
    while nearest and not os.path.isdir(nearest):
        nearest = os.path.dirname(nearest)
    return "" if os.access(nearest, os.W_OK | os.X_OK) else folder


def require_driver(url: str) -> None:
    from importlib.util import find_spec

    if url.startswith(SQLITE):
        return
    if is_postgres(url):
        kind, extra, modules = "PostgreSQL", "postgres", ["psycopg"]
    else:
        kind, extra, modules = "Redis", "redis", ["redis", "hiredis"]
    if not all(map(find_spec, modules)):
        raise StoreRefused(
            f'a {kind} store needs the "{extra}" extra: pip install "PATH_TO_TICKD[{extra}]"'
        )


def import_driver(url: str) -> None:
    """Do now what would make the store's first answer slow."""
    if is_postgres(url):
        from tickd.stores.postgres.client import load_driver

        load_driver()


def schema_script(location: Location, roles: tuple[str, ...]) -> str:
    """The SQL that makes or migrates the namespace's schema on PostgreSQL."""
    from tickd.stores.postgres.schema import migration_script, schema_of

    return migration_script(schema_of(location.namespace), roles)


def open_store(url: str, namespace: str, visitor: bool = False) -> Store:
    """The store at a normalised URL. It connects on first use, and again after a failure.

    A `visitor`, such as a command, leaves a server as it is until it has something to store.
    """
    if url.startswith(SQLITE):
        from tickd.stores.sqlite.store import SqliteStore

        return SqliteStore(url.removeprefix(SQLITE))
    require_driver(url)
    if is_postgres(url):
        from tickd.stores.postgres.store import PostgresStore

        return PostgresStore(url, namespace, visitor)
    from tickd.stores.redis.store import RedisStore

    return RedisStore(url, namespace, visitor)
