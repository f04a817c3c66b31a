"""Redis URLs. No message here quotes one whole, since it may hold a password."""

import re
from typing import Any, Literal, NamedTuple
from urllib.parse import parse_qsl, unquote

from tickd.model.text import suggest
from tickd.model.units import parse_duration

Topology = Literal["single", "unix", "sentinel", "cluster"]

_SCHEMES: dict[str, Topology] = {
    "redis": "single",
    "rediss": "single",
    "unix": "unix",
    "redis+unix": "unix",
    "redis+sentinel": "sentinel",
    "rediss+sentinel": "sentinel",
    "redis+cluster": "cluster",
    "rediss+cluster": "cluster",
}
_TLS_OPTIONS = (
    "ssl_ca_certs",
    "ssl_certfile",
    "ssl_keyfile",
    "ssl_cert_reqs",
    "ssl_check_hostname",
    "ssl_ca_path",
    "ssl_password",
    "ssl_ciphers",
    "ssl_include_verify_flags",
    "ssl_exclude_verify_flags",
)
_PATHS = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
# Options for the pools of redis-py, Django and Celery. They are ignored, so the app's URL works.
_FOR_OTHERS = (
    *("socket_timeout", "socket_connect_timeout", "socket_keepalive", "health_check_interval"),
    *("retry_on_timeout", "max_connections", "decode_responses", "encoding", "protocol"),
    *("client_name", "client_class"),
)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_OPTIONS = ("db", "username", "password", "timeout", "sentinel_username", "sentinel_password")


class Address(NamedTuple):
    """`name` is a socket's path, or the name that Sentinel knows the master by."""

    topology: Topology
    nodes: list[tuple[str, int]]
    name: str
    db: int
    timeout: float
    tls: dict[str, Any] | None
    login: dict[str, str]
    sentinel_login: dict[str, str]

    def __repr__(self) -> str:
        return f"<Redis address {self.nodes or self.name}>"


def parse_address(url: str) -> Address:
    """Raises ValueError."""
    scheme, slashes, rest = url.partition("://")
    scheme = scheme.lower()
    if scheme not in _SCHEMES or not slashes:
        raise ValueError(f"a Redis URL starts with one of: {'://, '.join(_SCHEMES)}://")
    topology = _SCHEMES[scheme]
    rest, _, query = rest.partition("?")
    credentials, _, location = ("", "", rest) if rest[:1] == "/" else rest.rpartition("@")
    if "=" in location.partition("/")[0] or re.search(r"[,;&]\w+=", location):
        raise ValueError('options go after a "?", as in "redis://host:6379?password=PASSWORD"')
    if re.search(r"@[^@]*,[^@]*:", credentials):
        raise ValueError('write the password once, before all hosts; or its "@" as %40')
    hosts, _, path = location.partition("/")
    options = _options(query, tls=scheme.startswith("rediss"))
    user, _, password = credentials.partition(":")
    if credentials and ":" not in credentials:
        raise ValueError('a password goes after a colon, as in "redis://:PASSWORD@host:6379"')
    login = {"username": unquote(user), "password": unquote(password)}
    login |= {key: options[key] for key in login if key in options}
    name, db = _name_and_db(topology, hosts, unquote(path))
    db = options.get("db", db) or "0"
    if not db.isdecimal() or (topology == "cluster" and int(db)):
        raise ValueError(
            "the database in a Redis URL is a number such as /0, and a cluster has only 0"
        )
    return Address(
        topology=topology,
        nodes=[] if topology == "unix" else _nodes(hosts, topology),
        name=name,
        db=int(db),
        timeout=_timeout(options.get("timeout", "3")),
        tls=_tls(options) if scheme.startswith("rediss") else None,
        login={key: value for key, value in login.items() if value},
        sentinel_login={k: options[f"sentinel_{k}"] for k in login if f"sentinel_{k}" in options},
    )


def _options(query: str, tls: bool) -> dict[str, str]:
    options = dict(parse_qsl(query.replace("+", "%2B"), keep_blank_values=True))
    for key in options:
        if key in _TLS_OPTIONS and not tls:
            raise ValueError(f'the option "{key}" needs TLS; start the URL with "rediss"')
        if key in ("ssl", "tls"):
            raise ValueError('for TLS, start the URL with "rediss"')
        if key not in _OPTIONS + _TLS_OPTIONS + _FOR_OTHERS:
            hint = suggest(key, _OPTIONS + _TLS_OPTIONS) or '; write a "?" in a password as %3F'
            raise ValueError(f"the Redis URL has an unknown option{hint}")
    return options


def _timeout(text: str) -> float:
    try:
        return parse_duration(text) or 3.0
    except ValueError:
        raise ValueError('"timeout" must be a duration, and "&" goes between options') from None


def _name_and_db(topology: Topology, hosts: str, path: str) -> tuple[str, str]:
    if topology == "unix":
        if hosts or not path:
            raise ValueError('a socket\'s path is absolute, as in "unix:///run/redis/redis.sock"')
        return f"/{path}", ""
    if topology == "sentinel":
        name, _, db = path.partition("/")
        if not name:
            raise ValueError(
                'the master\'s name is missing: "redis+sentinel://host:26379/mymaster"'
            )
        return name, db
    return "", path.rstrip("/")


def _nodes(hosts: str, topology: Topology) -> list[tuple[str, int]]:
    nodes = []
    for node in hosts.split(","):
        host, colon, port = node.rpartition(":")
        if not colon or node.endswith("]"):
            host, port = node, "26379" if topology == "sentinel" else "6379"
        if not host or not host.isascii() or " " in host:
            raise ValueError('the Redis URL has no valid host; write "redis://host:6379"')
        if ":" in host and not host.startswith("["):
            raise ValueError('an IPv6 address goes in brackets, as in "redis://[::1]:6379"')
        if not port.isdecimal() or not 0 < int(port) < 65536:
            raise ValueError("the port in the Redis URL must be a number from 1 to 65535")
        nodes.append((host.strip("[]"), int(port)))
    if len(nodes) > 1 and topology == "single":
        raise ValueError('several hosts need "redis+sentinel://" or "redis+cluster://"')
    return nodes


def _verify_flags(key: str, text: str) -> list[Any]:
    from ssl import VerifyFlags

    names = re.findall(r"\w+", text)
    if not set(names) <= VerifyFlags.__members__.keys():
        raise ValueError(f'"{key}" takes the names of ssl.VerifyFlags, such as VERIFY_X509_STRICT')
    return [VerifyFlags[name] for name in names]


def _tls(options: dict[str, str]) -> dict[str, Any]:
    tls: dict[str, Any] = {key: options[key] for key in _TLS_OPTIONS if options.get(key)}
    verify = tls.setdefault("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if verify not in ("required", "optional", "none"):
        raise ValueError('"ssl_cert_reqs" must be required, optional or none')
    for key in _PATHS:
        if key in tls and not tls[key].startswith("/"):  # Each process has its own working folder.
            raise ValueError(f'"{key}" must be an absolute path')
    wanted = _TRUTH.get(options.get("ssl_check_hostname", "true").lower())
    if wanted is None:
        raise ValueError('"ssl_check_hostname" must be true or false')
    for key in ("ssl_include_verify_flags", "ssl_exclude_verify_flags"):
        if key in tls:
            tls[key] = _verify_flags(key, tls[key])
    return tls | {"ssl_cert_reqs": verify, "ssl_check_hostname": wanted and verify != "none"}
