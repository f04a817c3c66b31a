"""The store's clock is set back while jobs wait."""

import time

import pytest

from support.clock import Clock
from support.waiting import until
from tickd.model.ids import new_ids, undelayed
from tickd.model.job import NewJob
from tickd.stores.urls import open_store

APP = "@job\ndef work(n): note('ran', n)"
JOBS = """
work.options(delay=600).dispatch(0); work.options(debounce=600).dispatch(0)
work.dispatch(1); work.options(concurrency=1).dispatch_many([(2,), (3,)])
batch([work.bind(4), work.options(delay=600).bind(0)]).dispatch()
"""


@pytest.mark.parametrize("is_running", [False, True])
def test_only_the_jobs_without_a_delay_start(project, is_running):
    project.app(APP, "[workers.default]")
    clock = Clock(project)
    clock.set("2031-03-01T12:00:00")
    project.tickd("pause")
    supervisor = project.start() if is_running else None
    project.python("from app import *" + JOBS)
    clock.set("2031-03-01T11:00:00", supervisor)
    project.tickd("resume")
    supervisor = supervisor or project.start()
    assert sorted(project.wait_for_lines("ran", 4)) == ["1", "2", "3", "4"]
    assert project.json("queues")[0]["delayed"] == 3


def test_each_store_finds_such_jobs_among_many_delayed_ones(store_url):
    """A job that was stored before the step is one whose due lies ahead."""
    store, ids = open_store(store_url, "test"), new_ids(1300)
    stranded = [undelayed(each) for each in ids[::2]]
    of_last_release = f"{time.time_ns() // 1000 << 44 | 1:024x}"
    everything = sorted([*stranded, *ids[1::2], of_last_release])
    store.jobs.push([NewJob(each, "a", b"{}", 3600, hidden=each > ids[-9]) for each in everything])
    store.unblock(30)
    assert [(each.ready, each.delayed) for each in store.jobs.stats()] == [(650, 651)]
    assert store.lookup.find(stranded[0]).state == "ready"
    claims = store.jobs.step("worker", [], range(700), ["a"], 30).claims
    assert sorted(claim.id for claim in claims) == stranded


def test_a_step_of_the_servers_clock_is_noticed(project, database):
    def set_clock(ahead):
        database.sql(f"""
            CREATE OR REPLACE FUNCTION tickd_production.clock() RETURNS float8 LANGUAGE sql
            AS $$ SELECT date_part('epoch', clock_timestamp()) + {ahead} $$""")

    project.app(APP, f'store = "{database.url}"\n[workers.default]')
    project.tickd("pause")
    set_clock(3600)
    project.start()
    project.dispatch(
        JOBS,
        "import psycopg",
        f"with psycopg.connect('{database.url}') as db:",
        "    work.options(connection=db, unique=True).dispatch(5)",
    )
    set_clock(0)
    until(lambda: project.json("queues")[0]["delayed"] == 3)
    project.tickd("resume")
    assert sorted(project.wait_for_lines("ran", 5)) == ["1", "2", "3", "4", "5"]
