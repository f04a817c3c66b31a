"""The job that keeps a message which the inlet could not read. Every worker has it.

So the message fails as any job does, and `tickd failed retry` reads it again with the app and the
configuration as they are then.
"""

from contextlib import suppress

from msgspec.structs import replace

from tickd.app.connection import connections
from tickd.app.current import current_job
from tickd.app.job_decorator import job
from tickd.inlet.messages import HEADER, UNREADABLE, Unreadable, parse_message
from tickd.model.config import Inlet
from tickd.model.errors import ConfigError
from tickd.model.ids import new_id
from tickd.sqs.message import Message


@job(name=UNREADABLE)
def read_again(body: str, inlet: str, reason: str) -> None:
    if not (table := _configured(inlet)):
        return current_job().fail(reason)
    try:
        found, _ = parse_message(Message(body=body, **current_job().headers[HEADER]), table)
    except Unreadable as error:
        return current_job().fail(str(error))
    connections.destination("").jobs.push([replace(found, id=new_id())])


def _configured(name: str) -> Inlet | None:
    """The inlet of that name, if this host's configuration has it."""
    from tickd.config.load import load_files
    from tickd.config.locate import require_source

    with suppress(ConfigError):
        inlets = load_files(require_source()).inlets
        return next((inlet for inlet in inlets if inlet.name == name), None)
    return None
