"""A host goes silent within a statement of PostgreSQL's, and nothing closes its connection."""

import psycopg
import pytest

from support.waiting import until
from tickd.model.ids import new_ids
from tickd.model.job import NewJob
from tickd.stores.urls import open_store

APP = """
@job(concurrency=1, key="{n}")
def keyed(n): note("ran", n)
"""
STEP = b"""SELECT * FROM tickd_production.step(
    'lost', 30, '{}', '{}', '{}', NULL, ARRAY(SELECT generate_series(0, 39)), '{large}',
    NULL, NULL, false, NULL)"""


def before_reading_the_answer(pg):
    pg.send_query_params(STEP, [])


def before_the_end_of_the_request(pg):
    pg.enter_pipeline_mode()
    pg.send_query_params(b"SELECT tickd_production.lock_gates()", [])
    pg.send_flush_request()


@pytest.mark.parametrize("vanish", [before_reading_the_answer, before_the_end_of_the_request])
@pytest.mark.parametrize("kind", ["postgres", "pgbouncer"])
def test_other_hosts_go_on(project, database, url_of, kind, vanish):
    url = url_of(kind)
    store = open_store(f"{database.url}?timeout=60", "tickd:production")
    store.jobs.push(
        [NewJob(id_, "large", b"x" * 300_000, gate=id_, width=1) for id_ in new_ids(40)]
    )
    project.app(APP, f'store = "{url}"\nlease = 2\n[workers.default]')
    project.dispatch("keyed.dispatch(1)")
    lost = psycopg.connect(url, application_name="tickd")
    vanish(lost.pgconn)
    lost.pgconn.flush()
    until(lambda: database.sessions("state = 'active' AND wait_event LIKE 'Client%'"))
    project.start()
    assert project.wait_for_lines("ran") == ["1"]
    assert {queue.name: queue.ready for queue in store.jobs.stats()}["large"] == 40
    lost.close()


def test_a_transaction_of_the_app_is_left_alone(database):
    store = open_store(database.url, "tickd:production")
    store.tidy()
    with database.connect(application_name="tickd") as app:
        app.execute("INSERT INTO tickd_production.flags VALUES (1, 'kept')")
        store.unblock(0.0)
    assert store.control.flags() == {"kept": 1}
