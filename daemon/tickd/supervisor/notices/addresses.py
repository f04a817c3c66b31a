"""Mail addresses, from how they are typed to how they are sent; and this host's full name."""

import re
import socket
import time
import unicodedata
from contextlib import suppress
from email.utils import parseaddr, quote, unquote
from functools import lru_cache
from typing import NamedTuple

from tickd.model.text import printable
from tickd.supervisor.notices.notice import Undeliverable

_ATOM = r"[\w!#$%&'*+/=?^`{|}~\x80-\U0010ffff-]+"
# Python's codec follows IDNA 2003, which changes these characters and so names another domain.
_KEPT_SINCE_2008 = frozenset("ßς\u200c\u200d")
_CACHE_NAME_FOR = 300


class Mailbox(NamedTuple):
    """`address` is in the envelope's form: ASCII, except perhaps the part before its `@`."""

    name: str
    address: str


def parse_mailbox(typed: str) -> Mailbox:
    """For `ops@example.com`, `Ops <ops@example.com>` or a bare user. Raises Undeliverable."""
    name, address = "", typed.strip()
    if named := re.fullmatch(r"(.*)<([^<>]+)>(?:\s*\(.*\))?", address, re.DOTALL):
        name, address = unquote(named[1].strip()), named[2].strip()
    elif address.endswith(")"):
        name, address = parseaddr(address)
    user, at, domain = address.rpartition("@") if "@" in address else (address, "", "")
    if not user or printable(address) != address:
        raise Undeliverable(f'"{printable(typed)}" is not a mail address', final=True)
    if not re.fullmatch(rf"{_ATOM}(\.{_ATOM})*", user):
        user = f'"{quote(unquote(user))}"'
    return Mailbox(name, user + at + ascii_domain(domain))


def ascii_domain(domain: str) -> str:
    """Raises Undeliverable."""
    if domain.isascii():
        return domain
    labels = []
    try:
        for label in unicodedata.normalize("NFKC", domain).lower().split("."):
            kept = _KEPT_SINCE_2008.intersection(label)
            labels.append(b"xn--" + label.encode("punycode") if kept else label.encode("idna"))
    except UnicodeError:
        raise Undeliverable(f'"{printable(domain)}" is not a domain name', final=True) from None
    return b".".join(labels).decode()


def full_host_name(host: str) -> str:
    """The host's name with its domain, or "". It may wait for DNS, so call it off the loop."""
    return _look_up(host, time.monotonic() // _CACHE_NAME_FOR)


@lru_cache(maxsize=1)
def _look_up(host: str, period: float) -> str:
    if _is_full(host):
        return host
    with suppress(OSError, UnicodeError):
        canonical = socket.getaddrinfo(host, None, flags=socket.AI_CANONNAME)[0][3]
        if _is_full(canonical):
            return canonical
        # Only names that extend the host's own count: the address may have unrelated ones.
        name, aliases, _ = socket.gethostbyaddr(host)
        return next((n for n in (name, *aliases) if n.startswith(f"{host}.") and _is_full(n)), "")
    return ""


def _is_full(name: str) -> bool:
    dotted = re.fullmatch(r"([a-z0-9-]+\.)+[a-z][a-z0-9-]*", name, re.ASCII | re.IGNORECASE)
    return bool(dotted) and not name.startswith("localhost.")
