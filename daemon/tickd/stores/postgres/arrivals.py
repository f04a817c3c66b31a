"""Jobs with a key that apps' transactions have committed; see sql/2/03-arrivals.sql.

Workers place them. So does whoever reads, since no worker may be free, and twins would show.
"""

import time
from collections.abc import Iterable

from tickd.stores.postgres.client import Client

_PLACE_FOR = 0.5
_ALIASES = "SELECT id, job FROM tickd.aliases WHERE id = ANY ($1::text[])"


def place_arrivals(client: Client) -> None:
    deadline = time.monotonic() + _PLACE_FOR
    while client.version >= 2 and time.monotonic() < deadline:
        if not client.value("SELECT tickd.place_arrivals()", often=True):
            return


def successors_of(client: Client, ids: Iterable[str]) -> dict[str, str]:
    """For some of these ids, the other job that does the work of a dispatch which returned it."""
    return dict(client.run(_ALIASES, list(ids))) if client.version >= 2 else {}


def tidy_arrivals(client: Client) -> None:
    if client.version >= 2:
        client.run("SELECT FROM tickd.tidy_arrivals()", slow=True)
