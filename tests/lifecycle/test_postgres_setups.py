"""PostgreSQL as people have it: roles, poolers, settings, and mistakes."""

import signal
import subprocess
import sys

import psutil
import pytest

from support.postgres_server import PASSWORD
from support.waiting import until
from tickd.stores.urls import open_store

JOBS = '@job(keep_result=True)\ndef work(n): note("ran", n); return n'
POOL = "[workers.default]\nsleep = 600\n"


def one_line(project, *words, code=1):
    (line,) = project.tickd(*words, code=code).stderr.splitlines()
    assert PASSWORD not in line and "wrong-word" not in line
    return line


@pytest.fixture
def guest(database):
    """A role that may connect, and nothing else."""
    name = f"guest_{database.name}"
    database.server.admin(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'")
    return name


def test_five_supervisors_start_together_on_an_empty_database(projects, database):
    hosts = [projects(f"host-{number}") for number in range(5)]
    for host in hosts:
        host.app(JOBS, f'store = "{database.url}"\n{POOL}')
    # They all find it empty, and then wait for this lock.
    with database.connect() as barrier:
        barrier.execute("SELECT pg_advisory_xact_lock(hashtext('tickd_production.'), 14)")
        supervisors = [host.start(ready=False) for host in hosts]
        until(lambda: len(database.sessions("wait_event = 'advisory'")) >= 5)
    until(lambda: len(hosts[0].json("status", code=None)["workers"]) == 5)
    hosts[0].python("from app import *; assert work.dispatch(7).result(30) == 7")
    assert database.sql("SELECT * FROM tickd_production.versions") == [(1, 1), (2, 1)]
    assert not any(supervisor.events("store.unavailable") for supervisor in supervisors)


def test_it_keeps_to_its_schema_and_namespaces_share_nothing(projects, database):
    shop, blog = projects("shop"), projects("blog")
    shop.app(JOBS, f'store = "{database.url}"\n{POOL}')
    blog.app(JOBS, f'store = "{database.url}"\nnamespace = "Blog \'1\'"\n{POOL}')
    blog.tickd("pause")
    blog.dispatch("work.dispatch(1)")
    shop.start()
    shop.dispatch("work.dispatch(2)")
    assert shop.wait_for_lines("ran") == ["2"]
    assert blog.json("queues")[0]["ready"] == 1
    owned = database.sql("SELECT DISTINCT schemaname FROM pg_tables WHERE tableowner = 'app'")
    schemas = sorted(name for (name,) in owned)
    assert [name[:12] for name in schemas] == ["tickd_blog_1", "tickd_produc"]


@pytest.mark.parametrize("concurrency", [1, 20])
def test_a_worker_has_one_connection_and_shows_no_password(project, database, concurrency):
    pool = f"{POOL}processes = 3\nconcurrency = {concurrency}"
    source = JOBS + "\n@job\ndef slow(): current_job().progress(1); hold()"
    project.app(source, f'store = "{database.url}"\nlog_level = "debug"\n{pool}')
    supervisor = project.start()
    project.dispatch("slow.dispatch(); work.dispatch_many((n,) for n in range(50))")
    project.wait_for_lines("ran", 50)
    until(lambda: project.json("jobs", "list", "--state", "running")[0]["progress"])
    until(lambda: len(database.sessions()) == 3 + 2)
    family = [psutil.Process(supervisor.pid), *psutil.Process(supervisor.pid).children()]
    shown = [" ".join(process.cmdline()) for process in family]
    shown += [project.tickd(word, "--json").stdout for word in ("status", "queues", "check")]
    assert PASSWORD not in "".join([*shown, supervisor.log_path.read_text()])


def test_a_paused_worker_holds_back_no_notifications(project, database):
    def watchers():
        locks = "SELECT DISTINCT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = 8"
        return database.sessions(f"pid IN ({locks})")

    project.app(JOBS, f'store = "{database.url}"\n{POOL}[workers.many]\nconcurrency = 5')
    supervisor = project.start()
    until(lambda: len(watchers()) == 2)
    supervisor.send(signal.SIGUSR2)
    until(lambda: not watchers())


def test_all_works_behind_pgbouncer(project, pgbouncer, database):
    task = '[tasks.t]\ncommand = "echo said"\nevery = 1\none_server = true\noverlap = "skip"\n'
    project.app(JOBS, f'store = "{pgbouncer.url}"\n{task}{POOL}processes = 4')
    supervisor = project.start()
    until(lambda: [w["state"] for w in project.json("status")["workers"]] == ["idle"] * 4)
    project.dispatch(
        "import psycopg",
        f"with psycopg.connect('{pgbouncer.url}', prepare_threshold=None) as db:",
        "    handles = work.options(connection=db).dispatch_many((n,) for n in range(100))",
        "assert [handle.result(30) for handle in handles] == list(range(100))",
    )
    project.wait_for_record("t", status="ok")
    project.tickd("pause")
    supervisor.wait_for("supervisor.paused")
    assert supervisor.stop() == 0 and not supervisor.events("store.unavailable")
    locks = "SELECT count(*) FROM pg_locks JOIN pg_database AS d ON d.oid = database"
    assert database.sql(f"{locks} WHERE locktype = 'advisory' AND datname = %s", database.name) == [
        (0,)
    ]


def test_a_stricter_default_isolation_changes_nothing_or_is_refused(project, database, request):
    database.sql(f"ALTER DATABASE {database.name} SET default_transaction_isolation = serializable")
    project.app(JOBS, f'store = "{database.url}"\n{POOL}processes = 3')
    supervisor = project.start()
    project.dispatch("work.options(concurrency=2).dispatch_many((n,) for n in range(200))")
    supervisor.wait_for("job.processed", 200)
    assert not supervisor.events("store.unavailable")
    project.env["TICKD_STORE"] = request.getfixturevalue("pgbouncer").url
    assert "SET default_transaction_isolation" in one_line(project, "queues")


def test_a_role_that_may_not_make_tables_is_given_the_sql(project, database, guest):
    project.app(JOBS, f'store = "{database.url_for(guest)}"\n{POOL}')
    assert "may not make the schema tickd_production" in one_line(project, "check", code=78)
    database.sql(project.tickd("schema").stdout)
    line = one_line(project, "run")
    assert "permission denied" in line and "tickd schema --grant" in line
    psql = [database.server.programs / "psql", "-qv", "ON_ERROR_STOP=1", database.url]
    script = project.tickd("schema", "--grant", guest).stdout
    assert subprocess.run(psql, input=script, text=True).returncode == 0
    project.config(
        f'app = "app"\nstore = "{database.url_for(guest)}"\n{POOL}[tasks.t]\ncommand = "true"'
    )
    supervisor = project.start()
    project.python("from app import *; assert work.dispatch(7).result(30) == 7")
    project.tickd("trigger", "t", "--wait")
    assert supervisor.stop() == 0 and not supervisor.events("store.unavailable")


def test_a_role_that_owns_only_the_schema_fills_it(project, database, guest):
    database.sql(f"CREATE SCHEMA tickd_production AUTHORIZATION {guest}", user="admin")
    project.app(JOBS, f'store = "{database.url_for(guest)}"')
    project.dispatch("work.dispatch(1)")
    assert project.json("queues")[0]["ready"] == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ((PASSWORD, "wrong-word"), "check the user and password"),
        ((f":{PASSWORD}", ""), "check the user and password"),
        (("//app", "//nobody"), "check the user and password"),
        (("/db", "/other"), "no such database"),
        (("/db", ",127.0.0.1:1/other"), "no such database"),
    ],
)
def test_a_wrong_login_gets_one_line(project, database, change, words):
    project.app(JOBS, f'store = "{database.url.replace(*change)}"\n{POOL}')
    assert words in one_line(project, "check", code=78)
    assert words in one_line(project, "run")
    raised = project.python("from app import *; work.dispatch(1)", code=1).stderr
    assert words in raised.splitlines()[-1] and "wrong-word" not in raised


def test_a_newer_format_is_refused_and_a_newer_version_of_this_one_is_not(project, database):
    project.app(JOBS, f'store = "{database.url}"')
    project.dispatch("work.dispatch(1)")
    database.sql("INSERT INTO tickd_production.versions VALUES (98, 1)")
    assert project.json("queues")[0]["ready"] == 1
    database.sql("INSERT INTO tickd_production.versions VALUES (99, 2)")
    assert "has format 2, newer than the 1" in one_line(project, "run")


def test_a_missing_extra_is_named(project):
    project.config('store = "postgresql://127.0.0.1/app"')
    hidden = "import sys; sys.modules['psycopg'] = None; from tickd.cli import main; main()"
    (line,) = project.run([sys.executable, "-c", hidden, "check"], code=78).stderr.splitlines()
    assert 'needs the "postgres" extra' in line


def test_check_warns_of_settings_that_lose_jobs_and_of_a_server_that_only_reads(project, database):
    project.config(f'store = "{database.url}"')
    (warning,) = project.json("check")["warnings"]
    assert "fsync is off" in warning
    database.sql(f"ALTER DATABASE {database.name} SET default_transaction_read_only = on")
    assert "the server is read-only" in project.json("check")["warnings"][1]


def test_a_publication_of_all_tables_forbids_nothing(database):
    store = open_store(database.url, "tickd:test")
    store.check()
    database.sql("CREATE PUBLICATION everything FOR ALL TABLES", user="admin")
    for (table,) in database.sql("SELECT tablename FROM pg_publication_tables"):
        database.sql(f"DELETE FROM tickd_test.{table} WHERE false")
    store.tidy()
    assert store.jobs.stats() == []


def test_an_open_transaction_holds_up_no_task_with_its_unique_job(project, database):
    tasks = '[defaults]\nevery = 1\n[tasks.twin]\njob = "app.one"\n'
    tasks += '[tasks.other]\ncommand = "true"\none_server = true'
    project.app("@job(unique=True)\ndef one(): pass", f'store = "{database.url}"\n{tasks}')
    project.write(
        "holder.py",
        f"""
        import psycopg
        from app import *
        with psycopg.connect("{database.url}") as db:
            one.options(connection=db).dispatch()
            note("holding")
            hold()
        """,
    )
    project.start("holder.py", program=sys.executable, ready=False)
    project.wait_for_lines("holding")
    supervisor = project.start()
    supervisor.wait_for("task.finished", 4, task="other")
    supervisor.wait_for("task.finished", task="twin", status="ok")
    project.open_gate()
    assert not supervisor.events("store.unavailable")
    assert not supervisor.events("task.skipped", task="other")


def test_a_schema_that_is_dropped_is_made_again(project, database):
    project.app(JOBS, f'store = "{database.url}"\n[workers.default]\nsleep = 0.2')
    project.start()
    project.python("from app import *; work.dispatch(1).result(30)")
    database.sql("DROP SCHEMA tickd_production CASCADE")
    project.python("from app import *; assert work.dispatch(2).result(30) == 2")
