"""tickd in a database that is the app's: what it creates, and how it updates its schema."""

import subprocess
from pathlib import Path

import pytest

from support.postgres_server import PASSWORD, PostgresServer
from support.waiting import until
from tickd.model.ids import new_ids
from tickd.model.job import NewJob
from tickd.stores.postgres.client import Client
from tickd.stores.postgres.schema import VERSION
from tickd.stores.urls import open_store

NAMESPACE, SCHEMA = "tickd:production", "tickd_production"
APP = "@job(keep_result=True)\ndef work(n, word=''): return n"
WORKS = "from app import *; assert work.options(concurrency=2).dispatch(7).result(30) == 7"
READERS = (
    *("check", "status", "queues", "list", "history", "jobs list", "failed list"),
    "jobs list --state running",
)


def version_of(database):
    return Client(database.url, NAMESPACE, visitor=True).version


def restore_version_1(database):
    database.sql((Path(__file__).parents[1] / "formats/postgres-1.sql").read_text())
    database.sql(f"TRUNCATE {SCHEMA}.jobs, {SCHEMA}.flags, {SCHEMA}.heartbeats")


def read_everything(project):
    for command in READERS:
        ended = project.tickd(*command.split(), code=None)
        assert ended.returncode == 0 or command == "status", ended.stderr
        assert "unavailable" not in ended.stdout + ended.stderr


def test_commands_that_read_neither_make_nor_update_the_schema(project, database):
    project.app(APP, f'store = "{database.url}"\n[workers.default]')
    read_everything(project)
    assert "no job" in project.tickd("jobs", "show", "a" * 24, code=1).stderr
    assert database.sql("SELECT nspname FROM pg_namespace WHERE nspname LIKE 'tickd%'") == []
    restore_version_1(database)
    read_everything(project)
    assert version_of(database) == 1


def test_a_command_that_stores_something_makes_the_schema(project, database):
    project.config(f'store = "{database.url}"')
    project.tickd("pause")
    assert project.json("status", code=None)["paused"]


def test_commands_that_read_leave_no_key_in_redis(project, redis_server):
    project.app(APP, f'store = "{redis_server.url}"\n[workers.default]')
    read_everything(project)
    assert redis_server.client.keys() == []


def test_each_table_has_a_key(database):
    open_store(database.url, NAMESPACE).tidy()
    keyed = database.sql(f"""
        SELECT relname, EXISTS (SELECT FROM pg_index WHERE indrelid = oid AND indisprimary)
        FROM pg_class WHERE relnamespace = '{SCHEMA}'::regnamespace AND relkind = 'r'""")
    assert len(keyed) > 20 and [name for name, has_key in keyed if not has_key] == []


def test_a_copy_without_rows_is_an_empty_store(project, database, postgres_server):
    open_store(database.url, NAMESPACE).control.set_flags(["paused"])
    dump = subprocess.check_output([postgres_server.programs / "pg_dump", "-s", database.url])
    database.sql(f"DROP SCHEMA {SCHEMA} CASCADE")
    subprocess.run([postgres_server.programs / "psql", "-q", database.url], input=dump, check=True)
    project.app(APP, f'store = "{database.url}"\n[workers.default]')
    project.start()
    project.python(WORKS)
    database.sql(project.tickd("schema").stdout)


def test_a_role_that_may_not_update_runs_jobs_and_notices_the_update(project, database):
    restore_version_1(database)
    database.server.admin(
        f"CREATE ROLE {(role := f'user_{database.name}')} LOGIN PASSWORD '{PASSWORD}'"
    )
    database.sql(f"""
        GRANT USAGE ON SCHEMA {SCHEMA} TO {role};
        GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA {SCHEMA} TO {role};
        REVOKE ALL ON ALL FUNCTIONS IN SCHEMA {SCHEMA} FROM PUBLIC;
        GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA {SCHEMA} TO {role}""")
    project.app(APP, f'store = "{database.url_for(role)}"\n[workers.default]')
    supervisor, client = project.start(), Client(database.url_for(role), NAMESPACE)
    project.python(WORKS)
    project.python("from app import *; chain(work.bind(1), batch([work.bind(2)])).dispatch()")
    supervisor.wait_for("job.processed", 3)
    assert "may not update the schema" in project.tickd("check").stderr and client.version == 1

    database.sql(project.tickd("schema").stdout, user="admin")
    until(lambda: client.version == VERSION)
    project.python(WORKS)
    assert "may not update" not in project.tickd("check").stderr
    assert not supervisor.events("store.unavailable")
    ours = f"'{SCHEMA}'::regnamespace"
    assert not database.sql(f"""
        SELECT relname FROM pg_class, unnest(ARRAY['{role}', 'app']) AS role
        WHERE relnamespace = {ours} AND relkind = 'r'
            AND NOT has_table_privilege(role, oid, 'DELETE')
        UNION ALL SELECT proname FROM pg_proc WHERE pronamespace = {ours} AND (
            has_function_privilege('public', oid, 'EXECUTE')
            OR NOT has_function_privilege('{role}', oid, 'EXECUTE'))""")


def test_an_update_gives_way_to_a_long_transaction_and_is_made_later(database):
    restore_version_1(database)
    store = open_store(database.url, NAMESPACE)
    with database.connect() as dump:
        dump.execute(f"LOCK TABLE {SCHEMA}.starts IN ACCESS SHARE MODE")
        store.jobs.push([NewJob(new_ids(1)[0], "default", b"{}")])
        assert len(store.jobs.step("worker", [], [0], ["default"], 30).claims) == 1
        assert version_of(database) == 1
    sums = f"SELECT queue, sum(processed), sum(failed) FROM {SCHEMA}.totals GROUP BY 1 ORDER BY 1"
    before = database.sql(sums)
    store.tidy()
    assert version_of(database) == VERSION
    assert database.sql(sums) == before != []


@pytest.fixture
def replicated():
    """A database that publishes all its tables, and its subscriber."""
    server = PostgresServer("wal_level = logical", "wal_retrieve_retry_interval = 100ms")
    source, copy = server.new_database(), server.new_database()

    def subscribe():
        source.sql("CREATE PUBLICATION everything FOR ALL TABLES", user="admin")
        source.sql("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')", user="admin")
        copy.sql(
            f"CREATE SUBSCRIPTION copy CONNECTION '{source.url_for('admin')}' "
            "PUBLICATION everything WITH (create_slot = false, copy_data = false)",
            user="admin",
        )

    yield source, copy, subscribe
    server.close()


@pytest.mark.parametrize("had", [0, 1])
def test_a_publication_is_named_and_the_manuals_steps_keep_its_subscriber(project, replicated, had):
    source, copy, subscribe = replicated
    for database in (source, copy)[: 2 * had]:
        restore_version_1(database)
    subscribe()
    project.app(APP, f'store = "{source.url}"')
    assert "publication everything" in project.tickd("check", code=0 if had else 78).stderr
    sent = project.python("from app import *; work.dispatch(1)", code=0 if had else 1)
    assert had or "publication everything" in sent.stderr
    tables = "SELECT tablename FROM pg_tables ORDER BY 1"
    assert source.sql(tables) == copy.sql(tables)

    script = project.tickd("schema").stdout
    for database in (source, copy):
        database.sql(script)
    copy.sql("ALTER SUBSCRIPTION copy REFRESH PUBLICATION", user="admin")
    project.python("from app import *; work.dispatch(2)")
    project.tickd("work", "--stop-when-empty")
    for table in ("versions", "totals"):
        rows = f"SELECT it::text FROM {SCHEMA}.{table} AS it ORDER BY 1"
        until(lambda rows=rows: copy.sql(rows) == source.sql(rows) != [])


@pytest.mark.parametrize("kind", ["postgres", "pgbouncer"])
def test_the_roles_statement_timeout_stops_no_long_statement(database, url_of, kind):
    open_store(database.url, NAMESPACE).tidy()
    database.sql(f"""
        CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_sleep(0.3); RETURN NULL; END';
        CREATE TRIGGER linger BEFORE INSERT OR DELETE ON {SCHEMA}.jobs EXECUTE FUNCTION linger();
        CREATE TRIGGER linger BEFORE DELETE ON {SCHEMA}.samples EXECUTE FUNCTION linger();
        ALTER ROLE app IN DATABASE {database.name} SET statement_timeout = '200ms'""")
    store, ids = open_store(url_of(kind), NAMESPACE), new_ids(201)
    store.tidy()
    store.jobs.push([NewJob(each, "default", b"{}") for each in ids[1:]])
    store.jobs.push([NewJob(ids[0], "default", b"{}")])
    assert store.lookup.cancel(dict.fromkeys(ids[:2], b"{}"), 0) == ids[:2]
    assert store.jobs.stats()[0].ready == 199
    assert Client(url_of(kind), "tickd:new").version == VERSION


def test_an_update_is_made_beside_busy_workers_of_the_last_release(project, database, released):
    source = """
    @job(concurrency=3, rate="100000/1s")
    def gated(n): gated.dispatch(n)
    @job
    def plain(n): plain.dispatch(n)
    """
    pools = "[workers.default]\nprocesses = 2\n[workers.many]\nconcurrency = 4"
    project.app(source, f'store = "{database.url}"\n{pools}')
    supervisor = project.start(program=released / "bin/tickd")
    seed = "from app import *; [each.dispatch_many([(0,)] * 5) for each in (gated, plain)]"
    project.run([released / "bin/python", "-c", seed])
    supervisor.wait_for("job.processed", 50)
    assert version_of(database) == 1
    database.sql(project.tickd("schema").stdout)
    assert version_of(database) == VERSION
    for name in ("app.gated", "app.plain"):
        supervisor.wait_for_more("job.processed", 20, job=name)
    assert not supervisor.events("store.unavailable") and not supervisor.events("job.failed")
    deadlocks = "SELECT deadlocks FROM pg_stat_database WHERE datname = current_database()"
    assert database.sql(deadlocks) == [(0,)]
