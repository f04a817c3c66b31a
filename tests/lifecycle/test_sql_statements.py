"""A job's statement on PostgreSQL ends with the job, whichever library has made it."""

import os
import signal
from itertools import cycle

import pytest

from support.django_site import Site
from support.waiting import until

# The first statement waits in the server. The next try's notes whether the first is still there.
SQL = '''
def statement():
    if not os.path.exists("began"):
        open("began", "w").close()
        return "SELECT pg_sleep(600)"
    return """INSERT INTO seen SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event = 'PgSleep'"""
'''
DJANGO = """
def query():
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(statement())
"""
SQLALCHEMY = """
from sqlalchemy import create_engine, text
engine = create_engine(URL.replace(":", "+%s:", 1))
def work():
    with engine.begin() as connection:
        connection.execute(text(statement()))
"""
ASYNC_SQLALCHEMY = """
from sqlalchemy import text
from sqlalchemy.ext.asyncio import create_async_engine
engine = create_async_engine(URL.replace(":", "+%s:", 1))
async def work():
    async with engine.begin() as connection:
        await connection.execute(text(statement()))
"""
JOBS = {
    "django": DJANGO + "def work(): query()",
    "django, async": DJANGO
    + "from asgiref.sync import sync_to_async\nasync def work(): await sync_to_async(query)()",
    "django, psycopg2": DJANGO + "def work(): query()",
    "sqlalchemy, psycopg": SQLALCHEMY % "psycopg",
    "sqlalchemy, psycopg2": SQLALCHEMY % "psycopg2",
    "sqlalchemy, async psycopg": ASYNC_SQLALCHEMY % "psycopg",
    "sqlalchemy, asyncpg": ASYNC_SQLALCHEMY % "asyncpg",
    "psycopg, imported late": """
def work():
    import psycopg
    with psycopg.connect(URL) as connection:
        connection.execute(statement())
""",
}
ONE_OR_MANY = pytest.mark.parametrize("concurrency", [1, 4])


def start(project, database, library, concurrency, timeout=600, url=None):
    """The store is SQLite, so that only the app loads a driver."""
    database.sql("CREATE TABLE seen (statements int)")
    source = f"URL = {url or database.url!r}\n{SQL}{JOBS[library]}\n"
    source += f"work = job(tries=0, timeout={timeout})(work)\n"
    pool = f"[workers.default]\nconcurrency = {concurrency}\nkill_after = 600"
    if library.startswith("django"):
        site = Site(project, database)
        site.settings("import sys; sys.modules['psycopg'] = None" * ("psycopg2" in library))
        site.config(pool, store="sqlite:///store.db")
        site.tasks(source)
        site.python("work.dispatch()")
    else:
        project.app(source, pool)
        project.dispatch("work.dispatch()")
    return project.start()


def seen(database):
    return until(lambda: database.sql("SELECT * FROM seen"), timeout=60)[0][0]


def sleeping(database):
    ours = "datname = current_database() AND wait_event = 'PgSleep'"
    return database.sql(f"SELECT pid FROM pg_stat_activity WHERE {ours}")


@pytest.mark.parametrize(
    ("library", "concurrency"),
    [*zip(JOBS, cycle([1, 4])), ("django", 4), ("django, async", 1)],
)
def test_a_timeout_ends_it_before_the_next_try(project, database, library, concurrency):
    supervisor = start(project, database, library, concurrency, timeout=1)
    assert "JobTimeout" in supervisor.wait_for("job.retrying")["error"]
    assert seen(database) == 0


@ONE_OR_MANY
def test_also_behind_a_pooler(project, database, pgbouncer, concurrency):
    start(project, database, "sqlalchemy, psycopg", concurrency, timeout=1, url=pgbouncer.url)
    assert seen(database) == 0


@pytest.mark.parametrize(
    ("library", "concurrency"),
    [("django", 1), ("django, async", 1), ("django, async", 4), ("sqlalchemy, psycopg2", 4)],
)
def test_a_cancel_ends_it_and_the_worker_stays(project, database, library, concurrency):
    supervisor = start(project, database, library, concurrency)
    until(lambda: sleeping(database))
    project.tickd("jobs", "cancel", project.json("jobs", "list")[0]["id"])
    supervisor.wait_for("job.cancelled")
    until(lambda: not sleeping(database))
    supervisor.stop()
    assert [event["reason"] for event in supervisor.events("worker.exited")] == ["asked"]


@pytest.mark.parametrize(
    "library", ["django", "django, psycopg2", "sqlalchemy, async psycopg", "sqlalchemy, asyncpg"]
)
def test_so_does_the_death_of_the_worker(project, database, library):
    supervisor = start(project, database, library, concurrency=1)
    until(lambda: sleeping(database))
    os.kill(supervisor.wait_for("worker.started")["pid"], signal.SIGKILL)
    assert seen(database) == 0


def test_the_statement_of_the_job_beside_it_goes_on(project, database):
    project.app(
        f"""
        import psycopg
        @job
        def waits():
            with psycopg.connect({database.url!r}) as connection:
                connection.execute("SELECT pg_advisory_xact_lock(1)")
        """,
        "[workers.default]\nconcurrency = 4",
    )
    project.dispatch("waits.dispatch(); waits.options(timeout=1).dispatch()")
    with database.connect() as holder:
        holder.execute("SELECT pg_advisory_xact_lock(1)")
        supervisor = project.start()
        supervisor.wait_for("job.failed")
    supervisor.wait_for("job.processed", attempt=1)


@pytest.mark.parametrize("library", ["sqlalchemy, psycopg2", "sqlalchemy, asyncpg"])
def test_an_engine_whose_connections_were_dropped_fails_no_job(project, database, library):
    source = f"URL = {database.url!r}\ndef statement(): return 'SELECT 1'\n{JOBS[library]}"
    project.app(source + "work = job(work)", "[workers.default]")
    project.dispatch("work.dispatch()")
    supervisor = project.start()
    supervisor.wait_for("job.processed")
    others = "datname = current_database() AND usename = user AND pid <> pg_backend_pid()"
    ending = f"SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE {others}"
    assert database.sql(ending) == [(True,)]
    project.dispatch("work.dispatch()")
    supervisor.wait_for("job.processed", 2)
