"""A dispatch follows `atomic()`, on every store."""

import pytest

from support.waiting import until

JOBS = """
@job(keep_result=True)
def read(order: int) -> str: return Order.objects.get(pk=order).text
@job(keep_result=True)
async def count() -> int: return await Order.objects.acount()
@job
def work(word: str): note("ran", word)
"""


def stored(project):
    return sorted(job["args"][0] for job in project.json("jobs", "list"))


@pytest.fixture(params=["its own database", "another database", "sqlite", "redis"])
def on_any_store(request, site, url_of, postgres_server):
    if request.param == "another database":
        site.config(store=(other := postgres_server.new_database()).url)
        request.addfinalizer(lambda: postgres_server.drop(other))
    elif request.param != "its own database":
        site.config(store=url_of(request.param))


def test_only_what_commits_is_queued(site, project, on_any_store):
    site.tasks(JOBS)
    site.python("""
        from contextlib import suppress
        from asgiref.sync import async_to_sync

        def is_stored(handle): return handle.status().state != "gone"

        with suppress(KeyError), transaction.atomic():
            work.dispatch("rolled back")
            async_to_sync(work.adispatch)("rolled back, from async code")
            assert is_stored(work.options(after_commit=False).dispatch("at once"))
            raise KeyError
        with transaction.atomic():
            with suppress(KeyError), transaction.atomic():
                work.dispatch("rolled back to a savepoint")
                raise KeyError
            with transaction.atomic():
                handles = work.dispatch_many([("inner",)])
            handles += work.options(unique=True).dispatch_many([("unique",)] * 2)
            handles.append(async_to_sync(work.adispatch)("async"))
            assert not any(map(is_stored, handles))
        assert all(map(is_stored, handles))
        assert [handle.duplicate for handle in handles] == [False, False, True, False]
        assert is_stored(work.dispatch("outside"))
    """)
    assert stored(project) == ["async", "at once", "inner", "outside", "unique"]


def test_a_job_starts_after_a_slow_commit_and_sees_the_rows(site, project, on_any_store):
    site.tasks(JOBS)
    project.start()
    site.python("""
        with transaction.atomic():
            handles = [read.dispatch(Order.objects.create(text=n).pk) for n in range(20)]
            # A job that was dispatched later has run, so the worker has had its chance.
            work.options(after_commit=False, keep_result=True).dispatch("later").result(30)
        assert [handle.result(30) for handle in handles] == list(map(str, range(20)))
    """)


def test_in_its_own_database_a_crash_just_after_the_commit_loses_no_job(site, project):
    site.tasks(JOBS)
    crash = """
        with transaction.atomic():
            transaction.on_commit(lambda: os._exit(9))
            work.dispatch("kept")
    """
    site.python(crash, code=9)
    assert stored(project) == ["kept"]


def test_it_waits_for_each_database_that_has_a_transaction(site, project):
    site.settings("DATABASES['other'] = {'ENGINE': 'django.db.backends.sqlite3', 'NAME': 'o.db'}")
    site.tasks(JOBS)
    site.python("""
        for word, undone in [("both", ""), ("only one", "other"), ("only the other", "default")]:
            with transaction.atomic(), transaction.atomic("other"):
                work.dispatch(word)
                if undone:
                    transaction.set_rollback(True, undone)
    """)
    assert stored(project) == ["both"]


def test_a_broken_transaction_gives_djangos_own_error(site):
    site.tasks(JOBS)
    broken = "with transaction.atomic(): transaction.set_rollback(True); work.dispatch('x')"
    assert "TransactionManagementError" in site.python(broken, code=1).stderr.splitlines()[-1]


def test_a_store_that_is_away_at_the_commit_is_not_passed_over_in_silence(site, redis_server):
    site.config(store=redis_server.url)
    site.tasks(JOBS)
    redis_server.kill()
    raised = site.python("with transaction.atomic(): work.dispatch('x')", code=1).stderr
    assert "StoreError: the transaction has committed, but" in raised.splitlines()[-1]


def test_a_job_that_dispatches_follows_its_own_transaction(site, project):
    site.tasks(
        JOBS
        + """
@job(tries=2)
def parent():
    with transaction.atomic():
        work.dispatch(f"try {current_job().attempt}")
        assert current_job().attempt == 2
"""
    )
    project.start()
    site.python("parent.dispatch()")
    until(lambda: site.notes() and not project.json("jobs", "list"))
    assert site.notes() == ["try 2"]


TESTS = """
from contextlib import suppress
from django.db import connection, transaction
from django.test import TestCase, TransactionTestCase
from shop.models import Order
from shop.tasks import count, read, work
from tickd import testing

class Both:
    def test_a_job_runs_inline_and_leaves_the_connection_open(self):
        order = Order.objects.create(text="a")
        with testing.inline():
            self.assertEqual(read.dispatch(order.pk).result(), "a")
        self.assertEqual(Order.objects.count(), 1)

    def test_the_apps_own_block_counts_as_a_transaction(self):
        with testing.record() as sent:
            with suppress(KeyError), transaction.atomic():
                work.dispatch("rolled back")
                raise KeyError
            with transaction.atomic():
                with transaction.atomic():
                    work.dispatch("kept")
                with suppress(KeyError), transaction.atomic():
                    work.dispatch("rolled back to a savepoint")
                    raise KeyError
                self.assertEqual(sent, [])
        self.assertEqual([dispatch.args for dispatch in sent], [("kept",)])

    def test_an_inline_job_sees_what_the_block_wrote_last(self):
        with testing.inline(), transaction.atomic():
            handle = read.dispatch((order := Order.objects.create(text="draft")).pk)
            Order.objects.filter(pk=order.pk).update(text="final")
        self.assertEqual(handle.result(), "final")

    def test_an_async_job_sees_the_tests_rows(self):
        Order.objects.create()
        with testing.inline():
            self.assertEqual(count.dispatch().result(), 1)

    async def test_so_do_the_jobs_of_an_async_test(self):
        order = await Order.objects.acreate(text="a")
        with testing.inline():
            self.assertEqual((await read.adispatch(order.pk)).result(), "a")
            self.assertEqual((await count.adispatch()).result(), 1)

class WithRealCommits(Both, TransactionTestCase): pass

class RolledBack(Both, TestCase):
    def test_without_a_block_nothing_reaches_the_store(self):
        with self.captureOnCommitCallbacks(execute=True):
            work.dispatch("never")
        work.options(after_commit=False).dispatch("nor this")
        self.assertEqual(testing.dispatched()[-1].args, ("nor this",))

    async def test_nor_from_an_async_test(self):
        self.assertEqual(work.dispatch("never").status().state, "ready")

    def test_on_commit_as_django_documents_it(self):
        with testing.record() as sent, self.captureOnCommitCallbacks(execute=True):
            transaction.on_commit(lambda: work.dispatch("later"))
        self.assertEqual(len(sent), 1)
"""


def test_an_apps_own_tests_work_and_need_no_store(site, project):
    site.config(store="postgresql://127.0.0.1:1/none")
    site.tasks(JOBS)
    project.write("shop/tests.py", TESTS)
    assert "Ran 13 tests" in site.manage("test").stderr
