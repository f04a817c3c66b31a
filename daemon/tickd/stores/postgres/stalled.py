"""Ending the sessions of hosts that have vanished in the middle of a statement.

The server commits only once it has the whole request and has sent the whole answer. Until then the
statement holds its locks, and a pooler or a proxy may keep such a connection open for hours.
"""

from tickd.stores.postgres.client import Client

# A transaction of the app is `idle in transaction` while it waits for its client, and so is spared.
_END_STALLED = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_get_activity(NULL) AS other
    WHERE state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite')
        AND query_start < now() - $1 * interval '1 second' AND strpos(query, $2) > 0
        AND application_name IN ('tickd', current_setting('application_name'))
        AND pg_get_userbyid(usesysid) = session_user
        AND datid = (SELECT oid FROM pg_database WHERE datname = current_database())
        AND EXISTS (
            SELECT FROM pg_locks
            WHERE pid = other.pid AND locktype IN ('advisory', 'transactionid'))"""
# The rest of the lease is for noticing.
_SHARE_OF_LEASE = 2 / 3


def end_stalled_sessions(client: Client, lease: float) -> None:
    """A client that was only slow repeats its statement."""
    client.run(_END_STALLED, lease * _SHARE_OF_LEASE, f"{client.schema}.")
