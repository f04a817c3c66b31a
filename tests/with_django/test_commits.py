"""Dispatches, steps and additions to a batch, however a transaction of Django's ends."""

import pytest

from support.postgres_server import PASSWORD

JOBS = """
from contextlib import suppress
from asgiref.sync import async_to_sync
import tickd

@job
def work(word: str): note("ran", word)
"""
SQLITE = "DATABASES['default'] = {'ENGINE': 'django.db.backends.sqlite3', 'NAME': 'a.db'}"


def stored(project):
    return sorted(job["args"][0] for job in project.json("jobs", "list"))


@pytest.mark.parametrize("store", ["postgres", "sqlite"])
def test_manual_transactions_and_savepoints_are_followed(site, project, url_of, store):
    site.settings(AUTOCOMMIT=False)
    site.config(store=url_of(store))
    site.tasks(JOBS)
    site.python("""
        with transaction.atomic(): work.dispatch("rolled back after its block")
        transaction.rollback()
        with transaction.atomic(): handle = work.dispatch("in a block")
        savepoint = transaction.savepoint()
        work.dispatch("rolled back to a savepoint")
        transaction.savepoint_rollback(savepoint)
        work.dispatch("without a block")
        assert handle.status().state == "gone"
        transaction.commit()
        assert handle.status().state == "ready"
        work.dispatch("the server rolls back")
        with suppress(Exception): connection.cursor().execute("SELECT 1 / 0")
        transaction.commit()
        work.dispatch("closed")
        connection.close()
        Order.objects.create()
        transaction.commit()
    """)
    assert stored(project) == ["in a block", "without a block"]


def test_no_callback_drops_another(site, project, url_of):
    site.config(store=url_of("sqlite"))
    site.tasks(JOBS)
    ended = site.python(
        """
        seen = []
        with suppress(ZeroDivisionError), transaction.atomic():
            first = work.dispatch("before")
            transaction.on_commit(lambda: seen.append(first.status().state))
            transaction.on_commit(lambda: seen.append(last.status().state))
            transaction.on_commit(lambda: 1 / 0)
            last = work.dispatch("after")
        with transaction.atomic():
            for _ in range(5):
                work.options(store="sqlite://" + os.path.abspath("settings.py/x")).dispatch("lost")
            work.dispatch("after a failure")
            transaction.on_commit(lambda: print(*seen))
    """,
        code=1,
    )
    assert ended.stdout == "ready gone\n" and "its job could not be stored" in ended.stderr
    assert "4 more failed" in ended.stderr and "had failed 3 times" in ended.stderr
    assert stored(project) == ["after", "after a failure", "before"]


def test_a_failed_dispatch_marks_the_transaction_for_rollback(site, database):
    site.settings(OPTIONS={"options": "-c lock_timeout=50"})
    site.tasks(JOBS)
    site.python("work.dispatch('makes the schema')")
    with database.connect() as other:
        other.execute("LOCK tickd_production.jobs")
        site.python("""
            with transaction.atomic():
                transaction.on_commit(lambda: os._exit(9))
                with suppress(tickd.StoreError): work.dispatch("x")
                assert transaction.get_rollback()
            with transaction.atomic():
                with suppress(tickd.StoreError), transaction.atomic(): work.dispatch("x")
                Order.objects.create()
        """)
    assert database.sql("SELECT count(*) FROM shop_order") == [(1,)]


@pytest.fixture
def role(database):
    name = f"of_{database.name}"
    database.server.admin(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'")
    database.server.admin(f"GRANT {name} TO app")
    return name


def test_a_job_joins_under_an_assumed_role_which_stays(site, project, role):
    site.settings(OPTIONS={"assume_role": role})
    site.tasks(JOBS)
    site.python(
        f"""
        def role():
            with connection.cursor() as cursor:
                return cursor.execute("SELECT current_user").fetchone()[0]
        with transaction.atomic():
            work.options(unique=True).dispatch("joined")
            assert role() == "{role}"
        assert role() == "{role}"
        with transaction.atomic():
            transaction.on_commit(lambda: os._exit(9))
            tickd.chain(work.bind("in a flow")).dispatch()
    """,
        code=9,
    )
    assert stored(project) == ["in a flow", "joined"]


def test_a_role_without_rights_sends_after_the_commit_and_is_named(site, project, role):
    site.settings(USER=role)
    site.tasks(JOBS)
    site.python("with transaction.atomic(): work.dispatch('late')")
    assert stored(project) == ["late"]
    assert "may not use the schema" in site.manage("check", "--database", "default").stderr


STEPS = """
def step(name, function):
    def counted():
        note("ran", name)
        function()
    current_job().step(name, counted)

def hidden_write():
    sql = "SELECT add_order()" if connection.vendor == "postgresql" else "DELETE FROM shop_order"
    connection.cursor().execute(sql)

@job(tries=3)
def checkout():
    step("before", Order.objects.create)
    with transaction.atomic():
        Order.objects.create()
        step("charge", lambda: list(Order.objects.select_for_update()))
        step("no rows", lambda: Order.objects.filter(pk=0).update(text=""))
        step("function", hidden_write)
        step("write", lambda: Order.objects.create(text="once"))
        step("dispatch", lambda: work.dispatch("job"))
        async_to_sync(current_job().astep)("async", awrite)
        assert current_job().attempt > 1
    assert current_job().attempt > 2

async def awrite():
    note("ran", "async")
    await Order.objects.acreate()

@job
def loop():
    for undone in (True, False):
        with transaction.atomic():
            step("loop", Order.objects.create)
            transaction.set_rollback(undone)
"""


@pytest.mark.parametrize("app_database", ["postgres", "sqlite"])
def test_only_a_step_whose_writes_were_undone_runs_again(site, project, database, app_database):
    site.tasks(JOBS + STEPS)
    if app_database == "sqlite":
        site.settings(SQLITE)
        site.manage("migrate", "--run-syncdb")
    insert = "INSERT INTO shop_order (text) VALUES ('')"
    database.sql(f"CREATE FUNCTION add_order() RETURNS void LANGUAGE sql AS $$ {insert} $$")
    site.python("checkout.dispatch(), loop.dispatch()")
    project.tickd("work", "--stop-when-empty")
    twice = ["function", "write", "dispatch", "async", "loop"]
    assert sorted(site.notes()) == sorted(["before", "charge", "no rows", "job", *twice, *twice])
    assert project.json("failed", "list") == []
    site.python("Order.objects.get(text='once')")


def test_a_step_that_outlasts_the_connection_stays_finished(site, project):
    site.tasks(
        JOBS
        + f"""
import psycopg

def charge(session):
    note("ran", "charged")
    with psycopg.connect({site.database.url!r}) as other:
        other.execute("SELECT pg_terminate_backend(%s, 30000)", [session])

@job(tries=2)
@transaction.atomic
def checkout():
    Order.objects.create()
    current_job().step("charge", charge, connection.connection.info.backend_pid)
"""
    )
    site.python("checkout.dispatch()")
    project.tickd("work", "--stop-when-empty")
    assert site.notes() == ["charged"]
    assert site.database.sql("SELECT count(*) FROM shop_order") == [(1,)]


def test_additions_to_a_batch_wait_for_the_commit(site, project):
    site.tasks(
        JOBS
        + """
@job
def member():
    batch = current_job().batch
    for word in ("undone", "kept"):
        with transaction.atomic():
            batch.add([work.bind(word)])
            async_to_sync(batch.aadd)([work.bind(f"async {word}")])
            assert tickd.find(batch.id).status().total == 1
            transaction.set_rollback(word == "undone")
"""
    )
    site.python("tickd.batch([member.bind()]).dispatch()")
    project.tickd("work", "--stop-when-empty")
    assert sorted(site.notes()) == ["async kept", "kept"]


TESTS = """
import os, threading
from unittest import mock
from django.test import SimpleTestCase, TestCase, TransactionTestCase
from shop.tasks import transaction, work
import tickd

class Any:
    @classmethod
    def setUpClass(cls):
        work.dispatch("before the class")
        super().setUpClass()

    def test_nothing_is_sent(self):
        thread = threading.Thread(target=work.dispatch, args=["in a thread"])
        thread.start()
        thread.join()
        tickd.chain(work.bind("in a flow")).dispatch()

class Simple(Any, SimpleTestCase): pass
class Plain(Any, TestCase): pass

class Committing(Any, TransactionTestCase):
    def test_in_a_block(self):
        with transaction.atomic(): work.dispatch("in a block")

    @mock.patch.dict(os.environ, TICKD_TESTING="off")
    def test_that_asks(self):
        work.dispatch("asked")

    def test_that_names_a_store(self):
        self.addCleanup(tickd.configure)
        tickd.configure(store=%r)
        work.dispatch("named")
"""


def test_no_test_reaches_the_store_unless_it_asks(site, project, database):
    site.tasks(JOBS)
    project.write("shop/tests.py", TESTS % database.url)
    assert "Ran 6 tests" in site.manage("test").stderr
    site.python("""
        connection.creation.create_test_db(verbosity=0)
        work.dispatch("with a test database, and no runner")
        connection.creation.destroy_test_db(verbosity=0)
    """)
    site.python("from django.core import mail; mail.outbox = []; work.dispatch('no test')")
    assert stored(project) == ["asked", "named", "no test"]


def test_an_id_that_was_read_before_the_commit_finds_the_twin(site, store_url):
    site.settings(SQLITE)
    site.config(store=store_url)
    site.tasks(JOBS)
    site.python("""
        for keyed in work.options(unique=True), work.options(debounce="1h"):
            first = keyed.dispatch("same")
            with transaction.atomic():
                early = (handle := keyed.dispatch("same")).id
            assert handle.duplicate and handle == first
            assert tickd.find(early).status().job == work.name
            assert tickd.find(early).cancel() and first.status().state == "cancelled"
    """)


def test_the_system_check_makes_no_schema(site, database):
    assert "tickd.W" not in site.manage("check", "--database", "default").stderr
    assert not database.sql("SELECT FROM pg_namespace WHERE nspname = 'tickd_production'")


@pytest.mark.parametrize(("store", "concurrency"), [("sqlite", 1), ("redis", 3), ("postgres", 1)])
def test_one_more_run_follows_a_twin_that_began_before_the_commit(
    site, project, url_of, store, concurrency
):
    site.settings(SQLITE)
    site.config(f"[workers.default]\nprocesses = 2\nconcurrency = {concurrency}", url_of(store))
    site.tasks("""
        @job(unique=True, keep_result=True)
        def refresh() -> bool:
            saw_it = os.path.exists("shop/committed")
            note("ran", "began", current_job().attempt)
            hold()
            with transaction.atomic(): refresh.dispatch()
            note("ran", "ended")
            return saw_it
    """)
    supervisor = project.start()
    site.python("refresh.dispatch()")
    site.notes(1)
    ids = site.python("""
        for _ in range(2):
            with transaction.atomic():
                note("committed")
                print((handle := refresh.dispatch()).id)
            assert handle.duplicate
    """).stdout.split()
    supervisor.wait_for("job.released")
    project.open_gate("shop/gate")
    site.python(f"assert [refresh.find(each).result(30) for each in {ids}] == [True, True]")
    assert site.notes() == ["began 1", "ended"] * 2


def test_but_none_follows_a_twin_that_the_same_commit_has_sent(site, project, url_of):
    site.config(store=url_of("sqlite"))
    site.tasks("@job(unique=True)\ndef refresh(): note('began'), hold()")
    project.start()
    site.python("""
        with transaction.atomic():
            first = refresh.dispatch()
            transaction.on_commit(lambda: hold("began"))
            assert (second := refresh.dispatch()) != first
        assert second == first
    """)
    project.open_gate("shop/gate")
