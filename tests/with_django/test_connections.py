"""Django's database connections in a worker."""

import ast

import pytest

from support.django_site import Site

JOBS = """
import asyncio
from asgiref.sync import sync_to_async

def backend():
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_backend_pid()")
        return cursor.fetchone()[0], len(connection.queries)

@job(keep_result=True)
def plain() -> tuple[int, int]: return backend()

@job(keep_result=True)
async def awaits() -> tuple[int, int]: return await sync_to_async(backend)()

@on(JobProcessing)
def listen(event):
    if event.job.endswith("plain"):
        Order.objects.count()
"""
KINDS = pytest.mark.parametrize("concurrency", [1, 4])
RUN_EACH = "print([[job.dispatch().result(30) for _ in range(6)] for job in (plain, awaits)])"


def run_each(site):
    """For plain and async jobs: the server's process for each, and how many queries it has kept."""
    return ast.literal_eval(site.python(RUN_EACH).stdout)


@KINDS
@pytest.mark.parametrize("max_age", [0, 600])
def test_conn_max_age_holds_and_queries_are_forgotten(site, project, concurrency, max_age):
    site.settings("DEBUG = True", CONN_MAX_AGE=max_age)
    site.config(f"[workers.default]\nconcurrency = {concurrency}")
    site.tasks(JOBS)
    project.start()
    for answers in run_each(site):
        backends = {pid for pid, _ in answers}
        assert len(backends) < 6 if max_age else len(backends) == 6
        assert max(queries for _, queries in answers) <= 2


@KINDS
@pytest.mark.parametrize(
    "keys",
    [{"CONN_MAX_AGE": None}, {"OPTIONS": {"pool": {"min_size": 8, "timeout": 10}}}],
    ids=["kept", "pool"],
)
def test_a_restart_of_the_database_between_jobs_fails_none(
    project, own_database, concurrency, keys
):
    site = Site(project, own_database)
    site.settings(**keys)
    site.config(f"[workers.default]\nconcurrency = {concurrency}")
    site.tasks(JOBS + "\nOrder.objects.count()  # A query at import.")
    supervisor = project.start()
    run_each(site)
    own_database.server.stop()
    own_database.start()
    run_each(site)
    assert not supervisor.events("listener.failed") and not supervisor.events("worker.exited")


@KINDS
def test_a_transaction_that_a_job_leaves_open_does_not_spoil_the_next(site, project, concurrency):
    site.settings(CONN_MAX_AGE=600)
    site.config(f"[workers.default]\nconcurrency = {concurrency}")
    site.tasks("""
        @job(keep_result=True)
        def careless():
            transaction.atomic().__enter__()
            Order.objects.create(text="never committed")
        @job(keep_result=True)
        def careful():
            Order.objects.create(text="committed")
    """)
    project.start()
    site.python("careless.dispatch().result(30); careful.dispatch().result(30)")
    assert site.database.sql("SELECT text FROM shop_order") == [("committed",)]


def test_an_async_job_that_hangs_in_a_query_holds_up_no_other(site, project, database):
    site.config("[workers.default]\nconcurrency = 4")
    site.tasks(
        JOBS
        + """
@job(timeout=1)
async def stuck(): await Order.objects.acount()
"""
    )
    supervisor = project.start()
    with database.connect() as other:
        other.execute("LOCK shop_order")
        site.python("stuck.dispatch(); awaits.dispatch().result(30)")
        assert "JobTimeout" in supervisor.wait_for("job.failed")["error"]
        site.python("[awaits.dispatch().result(30) for _ in range(3)]")
    assert not supervisor.events("worker.exited")
