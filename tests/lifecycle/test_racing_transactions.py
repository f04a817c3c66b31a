"""Transactions that race on a few keys, while real workers run their jobs."""

import pytest

from support.waiting import until

APP = """
import psycopg

def look(kind, key):
    note("ran", kind, key, "began")
    with psycopg.connect(os.environ["APP_DATABASE"]) as db:
        (seen,) = db.execute("SELECT count(*) FROM edits WHERE key = %s", [key]).fetchone()
    note("ran", kind, key, seen)

@job(unique=True)
def unique(key: int): look("unique", key)

@job(debounce="20ms", concurrency=1, key="{key}")
def debounced(key: int): look("debounced", key)
"""
RACE = """
import itertools, os, psycopg
from concurrent.futures import ThreadPoolExecutor
import app

def requests(keys):
    with psycopg.connect(os.environ["TICKD_STORE"], prepare_threshold=None) as db:
        for _ in range(15):
            for key in keys:
                db.execute("INSERT INTO edits VALUES (%s)", [key])
                app.unique.options(connection=db).dispatch(key)
                app.debounced.options(connection=db).dispatch(key)
            db.commit()
            app.unique.dispatch(keys[0])

with ThreadPoolExecutor(6) as threads:
    list(threads.map(requests, itertools.permutations(range(3))))
"""


@pytest.mark.parametrize("setup", ["direct", "pgbouncer", "workers of the last release"])
def test_each_keys_last_run_sees_every_commit(project, database, url_of, request, setup):
    database.sql("CREATE TABLE edits (key int)")
    store = url_of("pgbouncer" if setup == "pgbouncer" else "postgres")
    project.env |= {"TICKD_STORE": store, "APP_DATABASE": database.url}
    project.app(APP, "[workers.default]\nprocesses = 2")
    if setup == "workers of the last release":
        project.start("work", program=str(request.getfixturevalue("released") / "bin/tickd"))
    else:
        project.start("work")
    project.python(RACE)
    until(lambda: not database.sql("SELECT FROM tickd_production.jobs"))
    for kind in ("unique", "debounced"):
        for key in range(3):
            notes = [line.split()[2] for line in project.lines("ran") if f"{kind} {key}" in line]
            assert set(notes[::2]) == {"began"} and "began" not in notes[1::2]
            assert notes[-1] == "90"
    assert database.sql(
        "SELECT deadlocks FROM pg_stat_database WHERE datname = %s", database.name
    ) == [(0,)]
