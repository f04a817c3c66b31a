"""`python -m tickd.inlet NAME`, with the spec on its standard input."""

import os
import sys

import msgspec

from tickd.app.connection import connections
from tickd.app.job import job_named
from tickd.config.importing import import_app
from tickd.inlet.control import Control
from tickd.ipc.inlet import InletSpec
from tickd.model.errors import BadArguments, ConfigError, Exit
from tickd.processes.own import set_title
from tickd.processes.standard_streams import make_streams_lossless


def main() -> Exit:
    spec = msgspec.json.decode(sys.stdin.buffer.read(), type=InletSpec)
    inlet, control = spec.inlet, Control(spec.page_fd, spec.supervisor)
    control.take_signals()
    make_streams_lossless()
    set_title(f"inlet {inlet.name}")
    if inlet.job:  # Without a job, the app need not be imported.
        connections.reset(spec.store, spec.namespace, spec.folder)
        try:
            import_app(spec.app, spec.folder)
            job_named(inlet.job)._signature().only_argument()  # Or each message would fail.
        except (ConfigError, BadArguments) as error:
            control.report("failing", str(error))
            return Exit.FAILURE
        control.take_signals()  # The app may have put its own handlers in their place.
    # These import threading and ssl, which the app may have wanted to patch first.
    from tickd.inlet.loop import Loop
    from tickd.sqs.address import address_of
    from tickd.sqs.client import SqsQueue
    from tickd.stores.urls import open_store

    store = open_store(spec.store, spec.namespace)
    Loop(inlet, control, SqsQueue(address_of(inlet), inlet.wait), store).run()
    store.close()
    return Exit.OK


if __name__ == "__main__":
    os._exit(main())  # Threads and exit handlers of the app must not keep us.
