import os
from functools import cache

import procrastinate

from bench.apps.waiting import wait_and_note
from bench.apps.work import STORE, append_line

app = procrastinate.App(connector=procrastinate.PsycopgConnector(conninfo=STORE))
plain = app.task(name="plain")(append_line)
awaits = app.task(name="awaits")(wait_and_note)


@cache
def _open():
    app.open()
    if not app.check_connection():
        app.schema_manager.apply_schema()


def send(sent):
    _open()
    plain.defer(sent=sent)


def send_many(calls):
    _open()
    if os.environ["BENCH_PLACES"] == "1":
        plain.batch_defer(*({"sent": sent} for (sent,) in calls))
    else:
        awaits.batch_defer(*[{}] * len(calls))
