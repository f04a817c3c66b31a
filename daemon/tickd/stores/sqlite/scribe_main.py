"""The scribe's own side. It ends with its worker."""

import os
from contextlib import suppress
from functools import cache

from tickd.model.job import Outcome
from tickd.model.version import VERSION
from tickd.processes.own import set_title
from tickd.stores.contract import Step
from tickd.stores.sqlite.scribe import CHANNEL, receive, send
from tickd.stores.sqlite.store import SqliteStore


def main() -> None:
    if os.fork():  # It is no child of the worker, since a job may wait for all of those.
        os._exit(0)
    store_at = cache(SqliteStore)
    with suppress(ConnectionError, EOFError):
        send(CHANNEL, VERSION)
        set_title("scribe", keep_environ=True)
        while request := receive(CHANNEL):
            (path, part, method), args, kwargs = request
            store, result, error = store_at(path), None, None
            try:
                result = getattr(getattr(store, part), method)(*args, **kwargs)
            except Exception as raised:
                error = raised
            try:
                send(CHANNEL, (result, error))
            except ConnectionError:
                if isinstance(result, Step):  # The worker has died, and never saw these jobs.
                    store.jobs.settle(
                        args[0], [Outcome(each, "returned") for each in result.claims]
                    )
                raise


if __name__ == "__main__":
    main()
