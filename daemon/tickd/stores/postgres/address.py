"""PostgreSQL URLs. No message here quotes one, since it may hold a password."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

from tickd.model.text import suggest
from tickd.model.units import parse_duration

_LIBPQ_OPTIONS = (
    *("host", "hostaddr", "port", "dbname", "user", "password", "passfile", "service", "options"),
    *("application_name", "fallback_application_name", "client_encoding", "connect_timeout"),
    *("keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"),
    *("tcp_user_timeout", "target_session_attrs", "load_balance_hosts", "requirepeer"),
    *("sslmode", "sslrootcert", "sslcert", "sslkey", "sslpassword", "sslcertmode", "sslsni"),
    *("sslcrl", "sslcrldir", "sslnegotiation", "sslcompression", "channel_binding"),
    *("ssl_min_protocol_version", "ssl_max_protocol_version", "require_auth"),
    *("gssencmode", "gsslib", "gssdelegation", "krbsrvname"),
    *("min_protocol_version", "max_protocol_version", "sslkeylogfile", "servicefile"),
    *("oauth_issuer", "oauth_client_id", "oauth_client_secret", "oauth_scope"),
    *("scram_client_key", "scram_server_key"),
)
# Options for Django, SQLAlchemy or Prisma. They are ignored, so that the app's own URL works.
_FOR_OTHERS = (
    *("conn_max_age", "conn_health_checks", "atomic_requests", "autocommit", "pool"),
    *("disable_server_side_cursors", "server_side_binding", "isolation_level", "currentschema"),
    *("prepared_statement_cache_size", "statement_cache_size", "prepare_threshold"),
    *("async_fallback", "schema", "pgbouncer", "connection_limit", "pool_timeout", "supa"),
    *("charset", "search_path", "timezone", "assume_role", "engine", "sslaccept", "uselibpqcompat"),
    *("socket_timeout", "command_timeout", "max_cached_statement_lifetime", "preparethreshold"),
)
_OPTIONS = (*_LIBPQ_OPTIONS, "ssl", "timeout")
_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_FILES = (
    *("passfile", "servicefile", "sslrootcert", "sslcert", "sslkey", "sslcrl", "sslcrldir"),
    "sslkeylogfile",
)
# A socket's folder may have colons, as Cloud SQL's has.
_NODE = re.compile(r"(?:\[([^\]]+)\]|((?:/|%2[Ff]).*?|[^:\s\[\]]*))(?::(\d{0,5}))?")
_EXAMPLE = '"postgresql://user:PASSWORD@host:5432/database"'


class Address(NamedTuple):
    options: dict[str, str]
    """For libpq."""
    timeout: float

    def __repr__(self) -> str:
        return f"<PostgreSQL address {self}>"

    def __str__(self) -> str:
        host, port, database = (self.options.get(key) for key in ("host", "port", "dbname"))
        return f"{host or ''}:{port or 5432}/{database or self.options.get('user', '')}"


def parse_address(url: str) -> Address:
    """Raises ValueError. A password need not be percent-encoded: it ends at the last `@`."""
    _, slashes, rest = url.partition("://")
    if not slashes:
        raise ValueError(f"a PostgreSQL URL is written as {_EXAMPLE}")
    start = re.search(r"\?(?=\w+=)|\?(?!.*@)", rest)
    rest, query = (rest[: start.start()], rest[start.end() :]) if start else (rest, "")
    credentials, _, location = rest.rpartition("@")
    user, _, password = credentials.partition(":")
    hosts, _, database = location.partition("/")
    if re.search(r"[;&]\w+=", location):
        raise ValueError('options go after a "?", as in "postgresql://host/db?sslmode=require"')
    if not hosts and database.startswith("/"):  # A socket's folder, as django-environ has it.
        hosts, _, database = database.rpartition("/")
    named = {"user": user, "password": password, "dbname": database.rstrip("/"), **_hosts(hosts)}
    options = {key: unquote(value) for key, value in named.items() if value} | _options(query)
    if any("\0" in value for value in options.values()):
        raise ValueError("the PostgreSQL URL must not hold %00")
    try:
        timeout = parse_duration(options.pop("timeout", "5")) or 5.0
    except ValueError:
        raise ValueError('"timeout" must be a duration, and "&" goes between options') from None
    return Address(options, timeout)


def _hosts(text: str) -> dict[str, str]:
    hosts, ports = [], []
    for node in text.split(","):
        if not (found := _NODE.fullmatch(node)):
            raise ValueError(f"the PostgreSQL URL has no valid host and port; write {_EXAMPLE}")
        if found[3] and not 0 < int(found[3]) < 65536:
            raise ValueError("the port in the PostgreSQL URL must be a number from 1 to 65535")
        hosts.append(found[1] or found[2])
        ports.append(found[3] or "")
    return {"host": ",".join(hosts), "port": ",".join(ports) if any(ports) else ""}


def _options(query: str) -> dict[str, str]:
    options, pairs = {}, parse_qsl(query.replace("+", "%2B"), keep_blank_values=True)
    for key, value in pairs:
        if key in _OPTIONS:
            options[key] = value
        elif key.lower() not in _FOR_OTHERS:
            hint = f' "{key}"{suggest(key, _OPTIONS)}'
            if "@" in query or not key.isidentifier():  # It may be a part of the password.
                hint = '; write a "?" in a password as %3F'
            raise ValueError(f"the PostgreSQL URL has an unknown option{hint}")
    hosts = [value for key, value in pairs if key == "host"]
    if len(hosts) > 1 or re.fullmatch(r"[^:/]+:\d+", "".join(hosts)):  # As SQLAlchemy has them.
        options |= {key: value for key, value in _hosts(",".join(hosts)).items() if value}
    if ssl := options.pop("ssl", "").lower():  # As asyncpg and JDBC have it.
        options.setdefault("sslmode", {"true": "require", "false": "disable"}.get(ssl, ssl))
    if options.get("sslmode", "prefer") not in _SSL_MODES:
        raise ValueError(f'"sslmode" must be one of {", ".join(_SSL_MODES)}')
    for key in _FILES:
        # Each process has its own working folder.
        if options.get(key, "system") != "system" and not options[key].startswith("/"):
            raise ValueError(f'"{key}" must be an absolute path')
    if "options" in options:  # Only here is a `+` meant as a space.
        options["options"] = options["options"].replace("+", " ")
    return options
