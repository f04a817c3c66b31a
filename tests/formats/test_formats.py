"""What a release has stored opens whole in every later one. The samples never change.

Each was left by a supervisor that died with one run and one job under way, one job waiting and one
failed, and the task `done` paused. Those with `many` in their name are from a worker with several
places, and are described in `carry_on_with_many`; those with `flows`, in `carry_on_with_flows`.
"""

import json
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from support.waiting import until
from tickd.disk.sqlite.database import Database
from tickd.ipc.reader import decode_config
from tickd.model.ids import new_id
from tickd.model.job import NewJob
from tickd.state.schema import JOURNAL
from tickd.stores.job_stats import merge_reports, read_total
from tickd.stores.sqlite.schema import STORE
from tickd.stores.urls import open_store
from tickd.supervisor.deploy.handoff import Handoff

SAMPLES = Path(__file__).parent
APP = '@job\ndef work(n: int, word: str = ""): note("ran", n, word)'
APP_WITH_HEADERS = '@job\ndef work(n: int): note("ran", n, current_job().headers.get("tenant", ""))'
CONFIG = '[tasks.done]\ncommand = "true"\n[workers.default]'


def carry_on(project, word="x"):
    assert project.tickd("logs", "done").stdout == "said\n"
    (failed,) = project.json("failed", "list")
    assert (failed["args"], failed["error"]) == ([-1], "ValueError: negative")
    project.tickd("failed", "retry", "--all")
    project.start()
    assert sorted(project.wait_for_lines("ran", 3)) == ["-1 ", "2 ", f"3 {word}"]
    assert project.json("status")["paused_tasks"] == ["done"]


def restore(sample, path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.executescript((SAMPLES / sample).read_text())


def test_version_1_of_the_journal_and_the_sqlite_store(project):
    project.app(APP, CONFIG)
    (project / ".tickd").mkdir()
    for name in ("journal", "store"):
        restore(f"{name}-1.sql", project / f".tickd/{name}.db")
    carry_on(project)
    assert project.history("held")[0]["status"] == "lost"


def test_version_1_1_of_the_sqlite_store(project):
    project.app(APP, CONFIG)
    (project / ".tickd").mkdir()
    restore("journal-1.sql", project / ".tickd/journal.db")
    restore("store-1.1.sql", project / ".tickd/store.db")
    carry_on(project, word="x" * 1100)


def carry_on_with_many(project):
    """Jobs 1 to 3 were running, 2 with progress and 3 with a cancel request. 4 was cancelled, and
    5 waits with a payload of version 2."""
    running = project.json("jobs", "list", "--state", "running")
    assert {job["args"][0]: job["progress"] for job in running}[2]["note"] == "halfway"
    project.start()
    assert sorted(project.wait_for_lines("ran", 3)) == ["1 ", "2 ", "5 acme"]
    until(lambda: project.json("jobs", "list") == [])
    assert len(project.lines("ran")) == 3


def test_version_1_2_of_the_sqlite_store(project):
    project.app(APP_WITH_HEADERS, CONFIG)
    (project / ".tickd").mkdir()
    restore("store-1.2-many.sql", project / ".tickd/store.db")
    carry_on_with_many(project)


def test_version_1_1_of_the_redis_store(project, redis_server):
    project.app(APP_WITH_HEADERS, f'store = "{redis_server.url}"\n{CONFIG}')
    for line in (SAMPLES / "redis-1.1-many.jsonl").read_text().splitlines():
        redis_server.client.execute_command(*json.loads(line))
    carry_on_with_many(project)


@pytest.mark.parametrize("schema", [JOURNAL, STORE], ids=lambda schema: schema.title)
def test_an_old_file_ends_up_with_the_tables_of_a_new_one(schema, tmp_path):
    def tables(file):
        with Database(str(tmp_path / file), schema).write() as db:
            rows = db.execute("SELECT name, sql FROM sqlite_master WHERE sql NOTNULL")
            return {name: sql.split() for name, sql in rows}

    restore(f"{schema.title}-1.sql", tmp_path / "old")
    assert tables("old") == tables("new")


def test_version_1_of_the_redis_store(project, redis_server):
    project.app(APP, f'store = "{redis_server.url}"\n{CONFIG}')
    for line in (SAMPLES / "redis-1.jsonl").read_text().splitlines():
        redis_server.client.execute_command(*json.loads(line))
    redis_server.client.zadd("{tickd:production}:leases", dict.fromkeys(owners(redis_server), 0))
    carry_on(project)


def owners(redis_server):
    """Their leases are ended by hand, in case this host's clock is behind the sample's."""
    return redis_server.client.hkeys("{tickd:production}:running")


def restore_postgres(database, version=1):
    database.sql((SAMPLES / f"postgres-{version}.sql").read_text())
    # In case this host's clock is behind the sample's.
    database.sql("UPDATE tickd_production.leases SET expires = 0")
    database.sql("UPDATE tickd_production.jobs SET due = least(due, 1e9)")


def test_version_1_of_the_postgres_store(project, database):
    project.app(APP, f'store = "{database.url}"\n{CONFIG}')
    restore_postgres(database)
    carry_on(project)


def test_version_2_of_the_postgres_store(project, database):
    """It is version 1's sample, updated. Two transactions then dispatched the unique job 4, which
    has taken its key, and one the unique job 5, which has not."""
    project.app(APP, f'store = "{database.url}"\n{CONFIG}')
    restore_postgres(database, 2)
    database.sql("UPDATE tickd_production.gate_timers SET at = 0")
    ((alias,),) = database.sql("SELECT id FROM tickd_production.aliases")
    assert project.json("jobs", "show", alias)["args"] == [4]
    project.tickd("failed", "retry", "--all")
    project.start()
    assert sorted(project.wait_for_lines("ran", 5)) == ["-1 ", "2 ", "3 x", "4 ", "5 "]


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_schema_ends_up_with_the_functions_and_tables_of_a_new_one(database, version):
    """So a change to the SQL of a version that exists fails here, unless it comes as a new one."""

    def contents():
        open_store(database.url, "tickd:production").check()
        ours = "'tickd_production'::regnamespace"
        return database.sql(f"""
            SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace = {ours}
            UNION SELECT concat_ws(' ', relname, attname, atttypid::regtype, reloptions)
            FROM pg_class JOIN pg_attribute ON attrelid = oid WHERE relnamespace = {ours}
            ORDER BY 1""")

    new = contents()
    database.sql("DROP SCHEMA tickd_production CASCADE")
    restore_postgres(database, version)
    assert contents() == new


APP_WITH_FLOWS = """
@job(keep_result=True)
def work(n: int) -> int:
    own = current_job()
    results = own.batch.results() if n == 5 else own.previous
    note("ran", n, own.step("first", int, 0), results)
    return n
"""


def carry_on_with_flows(project):
    """In chain(batch([1, 2, chain(3, 4)], then=5), 6), 1 was done, 2 had failed, and 3 had finished
    a step. 7 has a rate and a key, and 8 a debounce."""
    project.app(APP_WITH_FLOWS)
    project.tickd("failed", "retry", "--all")
    project.tickd("work", "--stop-when-empty")
    assert sorted(project.lines("ran")) == [
        *("2 0 None", "3 40 None", "4 0 3", "5 0 [1, 2, 4]", "6 0 [1, 2, 4]"),
        *("7 0 None", "8 0 None"),
    ]


def test_version_1_3_of_the_sqlite_store(project):
    (project / ".tickd").mkdir()
    restore("store-1.3-flows.sql", project / ".tickd/store.db")
    carry_on_with_flows(project)


def test_version_1_2_of_the_redis_store(project, redis_server):
    project.env["TICKD_STORE"] = redis_server.url
    for line in (SAMPLES / "redis-1.2-flows.jsonl").read_text().splitlines():
        redis_server.client.execute_command(*json.loads(line))
    carry_on_with_flows(project)


def test_flows_in_version_1_of_the_postgres_store(project, database):
    project.env["TICKD_STORE"] = database.url
    restore_postgres(database)
    database.sql("TRUNCATE tickd_production.jobs, tickd_production.failed, tickd_production.leases")
    database.sql((SAMPLES / "postgres-1-flows.sql").read_text())
    carry_on_with_flows(project)


def carry_on_with_stats(url):
    """The job app.work was done twice, in one report that has been merged and one that has not."""
    statistics = open_store(url, "tickd:production").statistics
    merge_reports(statistics, time.time())
    (stats,) = read_total(statistics).jobs.values()
    assert (stats.done, stats.failed, stats.runs.total) == (2, 0, 3.0)
    assert stats.runs.quantile(0.95) == pytest.approx(2, rel=0.05)


def test_version_1_4_of_the_sqlite_store(tmp_path):
    restore("store-1.4-stats.sql", tmp_path / "store.db")
    carry_on_with_stats(f"sqlite://{tmp_path}/store.db")


def test_version_1_3_of_the_redis_store(redis_server):
    for line in (SAMPLES / "redis-1.3-stats.jsonl").read_text().splitlines():
        redis_server.client.execute_command(*json.loads(line))
    carry_on_with_stats(redis_server.url)


def test_stats_in_version_1_of_the_postgres_store(database):
    restore_postgres(database)
    database.sql("TRUNCATE tickd_production.job_stats")
    database.sql((SAMPLES / "postgres-1-stats.sql").read_text())
    carry_on_with_stats(database.url)


@pytest.mark.parametrize("version", [1, 2])
def test_the_handoff(version):
    handoff = msgspec.json.decode((SAMPLES / f"handoff-{version}.json").read_bytes(), type=Handoff)
    ((run,), (worker,)) = handoff.runs, handoff.workers
    assert (run.task.name, run.holds_lock, run.child.timeout) == ("held", True, 3600)
    assert worker.pool.name == "default"
    if version >= 2:
        assert min(handoff.outputs[child.spool.name].pipe for child in (run, worker)) > 2
    # The old code also sends its configuration to the new code's reader.
    assert decode_config(bytes(handoff.config)).tasks[0].hooks.after


def test_version_1_of_a_job_in_sqs(project, sqs):
    project.app(APP_WITH_HEADERS, "[sqs.inbox]\n[workers.default]")
    sqs.queue("inbox").send((SAMPLES / "sqs-1.json").read_text())
    project.start()
    assert project.wait_for_lines("ran") == ["5 acme"]


def test_flows_with_pieces_and_stopped_members(project):
    """A batch has a failed and a stopped member, and a chain has a link half started."""
    project.app(APP)
    (project / ".tickd").mkdir()
    restore("store-1.4-pieces.sql", project / ".tickd/store.db")
    resumed = project.json("jobs", "resume", "6636a16a5932f80724621b40")
    assert (resumed["retried"], resumed["revived"]) == (1, 1)
    supervisor = project.start("work")
    assert sorted(map(int, project.wait_for_lines("ran", 10))) == [-1, 2, *range(4, 12)]
    supervisor.wait_for("job.renewed", 2)


def test_the_follow_up_of_a_unique_job_whose_twin_has_ended(project, store_url):
    project.app(APP, f'store = "{store_url}"')
    payload = (SAMPLES / "follow-up-1.json").read_bytes()
    open_store(store_url, "tickd:production").jobs.push([NewJob(new_id(), "default", payload)])
    project.tickd("work", "--stop-when-empty")
    assert project.lines("ran") == ["6 again"]
