"""What a busy worker's short ways must not change, and what they are for."""

import os
import threading

import pytest

from support.one_place import step_once
from support.waiting import until
from tickd.app.app_connections import app_connection
from tickd.app.in_transaction import run_inside
from tickd.model.ids import new_id, new_ids
from tickd.model.job import Claim, NewJob, Outcome
from tickd.stores.postgres.schema import schema_of

SCHEMA = schema_of("test")


def fill(store, count, payload=b"", queue="q", **options):
    store.jobs.push([NewJob(job_id, queue, payload, **options) for job_id in new_ids(count)])


def push_in(connection, store, payload=b"late"):
    request = store.app_transactions.push([NewJob(new_id(), "q", payload)])
    run_inside(store.app_transactions, app_connection(connection), request)


def work(store, queues=("q",)):
    outcome = None
    while isinstance(claim := step_once(store.jobs, "w", outcome, queues), Claim):
        yield claim.payload
        outcome = Outcome(claim, "done")


def test_a_job_that_commits_after_newer_ones_were_taken_is_not_skipped(store, database):
    with database.connect() as connection:
        push_in(connection, store)
        fill(store, 200)
        worker = work(store)
        assert [next(worker) for _ in range(199)] == [b""] * 199
    assert sorted(worker) == [b"", b"late"]
    assert store.jobs.stats()[0].processed_total == 201


def test_nor_does_it_wait_for_an_endless_backlog(store, connect, database):
    with database.connect() as connection:
        push_in(connection, store)
        fill(store, 100)
        worker, producer = work(store), connect()
        assert b"late" not in [next(worker) for _ in range(90)]
    until(lambda: fill(producer, 20) or b"late" in [next(worker) for _ in range(20)])


def test_a_busy_worker_keeps_the_order_of_jobs_with_and_without_a_gate(store):
    for number in range(0, 120, 2):
        fill(store, 1, b"%d" % number)
        fill(store, 1, b"%d" % (number + 1), gate="g", width=1)
    assert list(map(int, work(store))) == list(range(120))


def test_a_busy_worker_still_serves_its_first_queue_first(store, connect):
    fill(store, 100, b"low", "low")
    worker = work(store, ["high", "low"])
    assert {next(worker) for _ in range(60)} == {b"low"}
    fill(connect(), 1, b"high", "high")
    assert next(worker) == b"high"


def test_claims_read_few_rows_although_the_statistics_are_of_an_empty_table(store, database):
    def read():
        store.close()  # A session reports its counts when it ends.
        until(lambda: not database.sessions())
        counts = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables"
        return database.sql(f"{counts} WHERE relname = 'jobs'")[0][0]

    store.check()
    database.sql(f"VACUUM ANALYZE {SCHEMA}.jobs")
    database.sql(f"ALTER TABLE {SCHEMA}.jobs SET (autovacuum_enabled = off)")
    fill(store, 5000, delay=600)
    fill(store, 5000)
    worker = work(store)
    for _ in range(100):
        next(worker)
    store.lookup.find(new_id())
    assert 100 < read() < 1000


class TestWakeups:
    @pytest.fixture
    def idle(self, connect):
        """Makes a worker that has found nothing, and is about to sleep."""
        interrupt, writer = os.pipe()
        os.write(writer, b".")

        def idle(owner=None):
            worker = connect()
            for _ in range(2):
                step_once(worker.jobs, owner or new_id(), None, ["q"])
                worker.jobs.wait(["q"], 600, interrupt)
            return worker

        return idle

    @pytest.fixture
    def notifies(self, store, database):
        """Whether a push does, as a listener that is no worker hears it."""
        store.check()
        with database.connect(autocommit=True) as listener:
            (key,) = listener.execute(f"SELECT {SCHEMA}.lock_key('q')").fetchone()
            listener.execute(f'LISTEN "tickd_{key}"')
            heard = []
            listener.add_notify_handler(lambda notice: heard.append(notice.payload))

            def notifies():
                heard.clear()
                fill(store, 1)
                database.sql(f"NOTIFY \"tickd_{key}\", 'end'")
                until(lambda: listener.execute("SELECT") and "end" in heard)
                return len(heard) > 1

            yield notifies

    def listeners(self, workers):
        sql = "SELECT count(*) FROM pg_listening_channels()"
        return sum(worker._client.value(sql) for worker in workers)

    def test_a_push_notifies_only_while_a_worker_is_idle(self, idle, notifies):
        worker = idle()
        assert notifies()
        assert isinstance(step_once(worker.jobs, "w", None, ["q"]), Claim)
        assert not notifies() and not self.listeners([worker])

    @pytest.mark.parametrize("gate", ["", "g"])
    def test_a_woken_worker_takes_the_oldest_job_once_and_stops_listening(self, store, idle, gate):
        worker = idle("w")
        step_once(worker.jobs, "w", None, ["q"])
        fill(store, 1, b"first", gate=gate, width=1)
        fill(store, 1, b"second")
        worker.jobs.wait(["q"], 600, -1)
        claims = [step_once(worker.jobs, "w", None, ["q"]) for _ in range(2)]
        assert [claim.payload for claim in claims] == [b"first"] * 2
        assert not self.listeners([worker])

    def test_a_worker_that_pauses_does_not_listen(self, idle, notifies):
        (worker := idle()).jobs.stop_waiting()
        assert not notifies() and not self.listeners([worker])

    def test_only_a_few_of_many_idle_workers_listen_and_the_rest_poll(self, idle):
        workers = [idle() for _ in range(10)]
        assert self.listeners(workers) == 8
        workers[-1].jobs.wait(["q"], 600, -1)

    def test_a_commit_wakes_a_worker_that_went_idle_after_the_dispatch(self, store, idle, database):
        def run():
            while not isinstance(claim := step_once(worker.jobs, "w", None, ["q"]), Claim):
                has_looked.set()
                worker.jobs.wait(["q"], 600, -1)
            claims.append(claim)

        claims, has_looked = [], threading.Event()
        with database.connect() as connection:
            push_in(connection, store)
            worker = idle()
            threading.Thread(target=run, daemon=True).start()
            has_looked.wait()
        assert until(lambda: claims)[0].payload == b"late"
