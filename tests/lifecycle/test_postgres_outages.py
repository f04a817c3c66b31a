"""What only PostgreSQL does when it fails. test_outages.py has what any server does."""

import re
import sys
from collections import Counter

import pytest

from support.waiting import until
from tickd import StoreError
from tickd.model.ids import new_id
from tickd.model.job import NewJob
from tickd.stores.urls import open_store

APP = """
@job
def work(n): note("ran", n)

if __name__ == "__main__":
    import itertools, psycopg
    for n in itertools.count(int(sys.argv[1]), 2):
        try:
            if n % 2:
                work.dispatch(n)
            else:
                with psycopg.connect(os.environ["TICKD_STORE"]) as db:
                    db.execute("INSERT INTO orders VALUES (%s)", [n])
                    work.options(connection=db).dispatch(n)
            note("accepted", n)
        except (StoreError, psycopg.Error):
            time.sleep(0.02)
"""


def is_drained(project):
    return [(q["ready"], q["running"]) for q in project.json("queues")] == [(0, 0)]


def test_an_immediate_stop_under_load_loses_no_accepted_job(project, own_database):
    project.env["TICKD_STORE"] = own_database.url
    project.app(APP, "[workers.one]\n[workers.many]\nconcurrency = 20")
    own_database.sql("CREATE TABLE orders (n int)")
    supervisor = project.start()
    producers = [project.start("app.py", n, program=sys.executable, ready=False) for n in (0, 1)]
    for crash in range(4):
        project.wait_for_lines("ran", len(project.lines("ran")) + 300)
        if crash < 3:
            own_database.server.stop("immediate")
            own_database.start()
    for producer in producers:
        producer.kill()
    until(lambda: is_drained(project), 60)
    ran, accepted = (set(map(int, project.lines(name))) for name in ("ran", "accepted"))
    orders = {n for (n,) in own_database.sql("SELECT n FROM orders")}
    assert accepted <= ran
    assert orders and orders == {n for n in ran if n % 2 == 0}
    assert project.json("failed", "list") == [] and not supervisor.events("worker.exited")


@pytest.mark.parametrize("concurrency", [1, 4])
def test_a_crash_repeats_no_job_that_must_never_repeat(project, own_database, concurrency):
    pool = f"[workers.default]\nmax_crashes = 1\nconcurrency = {concurrency}"
    project.app(APP, f'store = "{own_database.url}"\n{pool}')
    project.dispatch("work.dispatch_many((n,) for n in range(600))")
    project.start()
    for moment in (50, 300):
        project.wait_for_lines("ran", moment)
        own_database.kill()
        own_database.start()
    until(lambda: is_drained(project), 90)
    assert Counter(map(int, project.lines("ran"))) == Counter(range(600))


def test_a_dispatch_that_wakes_a_worker_is_durable_once_it_returns(own_database):
    own_database.server.admin("ALTER SYSTEM SET wal_writer_delay = '10s'")  # Nobody else writes it.
    own_database.server.stop()
    own_database.start()
    app, worker = (open_store(own_database.url, "tickd:test") for _ in range(2))
    worker.jobs.step("w", [], [0], ["q"], 600)
    worker.jobs.wait(["q"], 600, -1)
    for _ in range(5):
        app.jobs.push([NewJob(new_id(), "q", b"")])
    worker.jobs.wait(["q"], 600, -1)
    own_database.kill()
    own_database.start()
    assert app.jobs.stats()[0].ready == 5


def test_after_a_restart_workers_and_supervisors_listen_again(project, own_database):
    """With such a `sleep`, only a notification can start the job in time."""

    def all_listen():
        locks = "SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = 8"
        return own_database.sessions(f"pid IN ({locks}) AND state = 'idle'")

    project.app(APP, f'store = "{own_database.url}"\n[workers.default]\nsleep = 600')
    supervisor = project.start()
    for number in range(2):
        until(all_listen)
        project.dispatch(f"work.dispatch({number})")
        supervisor.wait_for("job.processed", number + 1)
        own_database.server.stop()
        own_database.start()
    project.tickd("pause")
    supervisor.wait_for("supervisor.paused")


@pytest.mark.parametrize("concurrency", [1, 8])
def test_a_lost_reply_neither_loses_nor_doubles_a_job(project, postgres_proxy, concurrency):
    pool = f"[workers.default]\nconcurrency = {concurrency}"
    project.app(APP, f'store = "{postgres_proxy.url}"\n{pool}')
    lost_once = set()

    def loses_reply(request, reply):
        """The first answer to each push, and the first to hand out some of the jobs."""
        at = reply.find(b'"job":"app.work"')
        is_push = b'"payload"' in request or b"\\x7b" in request  # One by itself is in hex.
        message = re.search(rb"[0-9a-f]{24}", request)[0] if is_push else b""
        if at >= 0:
            message = reply[at:].partition(b"]")[0]
        is_first = message.endswith(b"0") or at < 0 or concurrency > 1
        if message and is_first and message not in lost_once:
            lost_once.add(message)
            return True
        return False

    postgres_proxy.loses_reply = loses_reply
    supervisor = project.start()
    project.dispatch("[work.dispatch(n) for n in range(5)]")
    supervisor.wait_for("job.processed", 5)
    project.dispatch("work.dispatch_many((n,) for n in range(5, 100))")
    supervisor.wait_for("job.processed", 100, attempt=1)
    until(lambda: is_drained(project))
    assert Counter(map(int, project.lines("ran"))) == Counter(range(100))
    assert postgres_proxy.lost >= 6 + 10


def test_a_locked_table_piles_up_no_connections(project, database):
    project.app(APP, f'store = "{database.url}?timeout=0.2"\n[workers.default]\nsleep = 0.1')
    project.dispatch("work.dispatch(0)")
    supervisor = project.start()
    supervisor.wait_for("job.processed")
    with database.connect() as connection:
        connection.execute("LOCK tickd_production.jobs")
        blocked = until(lambda: database.sessions("wait_event_type = 'Lock'"))
        until(lambda: not set(blocked) & set(database.sessions("wait_event_type = 'Lock'")))
    project.dispatch(f"work.options(store={database.url!r}).dispatch(1)")
    supervisor.wait_for("job.processed", 2)


def test_nor_do_commits_that_wait_for_a_standby(own_database):
    store = open_store(f"{own_database.url}?timeout=0.5", "tickd:test")
    store.check()
    own_database.server.admin("ALTER SYSTEM SET synchronous_standby_names = 'gone'")
    own_database.server.stop()
    own_database.start()
    for _ in range(5):
        with pytest.raises(StoreError, match="did not answer"):
            store.jobs.push([NewJob(new_id(), "q", b"")])
    until(lambda: len(own_database.sessions()) == 1)
