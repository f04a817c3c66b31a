"""The parameters of all jobs, as a store keeps them.

They are one more value among the sums of stats, which no store reads and every schema has room
for. A job that leaves the app keeps its entry, since it may still be among the failed jobs.
"""

import msgspec
from msgspec import Raw

from tickd.stores.contract import Statistics

_KEY = "parameters"


def read_parameters(statistics: Statistics) -> bytes:
    return statistics.read([_KEY])[1].get(_KEY, b"{}")


def publish_parameters(statistics: Statistics, described: bytes) -> None:
    """Add to the entries that are there, since other apps may share the store."""
    decode, stored = msgspec.json.Decoder(dict[str, Raw]).decode, read_parameters(statistics)
    if (merged := msgspec.json.encode(decode(stored) | decode(described))) != stored:
        statistics.merge([], {_KEY: merged})
