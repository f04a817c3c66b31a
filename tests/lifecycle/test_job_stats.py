"""Workers add up how their jobs have gone, and tell the store only now and then."""

import time

import pytest

from tickd.stores.job_stats import read_total
from tickd.stores.urls import open_store

APP = """
@job
def quick(n: int): ...

@job(tries=3, backoff=[0])
def broken(): 1 / 0

@job
def slow(): time.sleep(0.3)

@job(max_crashes=1)
def crashes(): os._exit(9)

@job(tries=2, backoff=[0], timeout=0.2)
async def hangs(): await ahold()
"""


@pytest.fixture
def statistics(project):
    store = open_store(f"sqlite://{project / '.tickd/store.db'}", "tickd:production")
    yield store.statistics
    store.close()


@pytest.mark.parametrize("concurrency", [1, 4])
def test_each_attempt_is_counted_once_however_it_ends(project, statistics, concurrency):
    project.app(APP, f"[workers.default]\nconcurrency = {concurrency}")
    project.dispatch("crashes.dispatch()")
    supervisor = project.start()
    supervisor.wait_for("job.failed")  # First, since a crash loses what its worker had added up.
    project.dispatch("slow.dispatch(); broken.dispatch(); hangs.dispatch()")
    supervisor.wait_for("job.failed", 3)
    supervisor.wait_for("job.processed")
    assert supervisor.stop() == 0
    jobs = read_total(statistics).jobs
    assert {name: (s.done, s.retried, s.failed, s.runs.count) for name, s in jobs.items()} == {
        "app.slow": (1, 0, 0, 1),
        "app.broken": (0, 2, 1, 3),
        "app.crashes": (0, 0, 1, 0),
        "app.hangs": (0, 1, 1, 2),
    }
    assert jobs["app.slow"].runs.quantile(0.5) > 0.28 and jobs["app.slow"].waits.count == 1


def test_a_job_pays_no_write(project, statistics):
    project.app(APP)
    project.dispatch("quick.dispatch_many([(n,) for n in range(2000)])")
    began = time.monotonic()
    project.tickd("work", "--stop-when-empty")
    assert 1 <= len(statistics.read([])[0]) <= 1 + (time.monotonic() - began) / 5
    assert read_total(statistics).jobs["app.quick"].done == 2000
