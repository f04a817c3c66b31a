"""A job holds the GIL while other threads of its worker write to SQLite."""

import psutil
import pytest

from support.waiting import until

APP = """
import ctypes

@job
def busy():
    if current_job().step("copy", int, 1) and not os.path.exists("done"):
        busy.dispatch()

@job
def hog():
    for n in range(60):
        current_job().progress(n)
        time.sleep(0.0002)
        # The GIL is held for as long as the command takes.
        status = ctypes.PyDLL(None).system(b"flock -w 5 .tickd/store.db-turn sleep 0.01")
        note("statuses", status)
        assert not status
    note("done")
"""


def scribes_of(supervisor):
    family = psutil.Process(supervisor.pid).children()
    return [each for each in family if "tickd: scribe" in " ".join(each.cmdline())]


@pytest.mark.parametrize("concurrency", [1, 5])
def test_the_store_stays_writable(project, concurrency):
    project.app(APP, f"[workers.default]\nconcurrency = {concurrency}")
    project.dispatch("hog.dispatch(); busy.dispatch_many([()] * 4)")
    supervisor = project.start()
    until(lambda: project.lines("done") or supervisor.events("job.failed"))
    assert project.lines("statuses") == ["0"] * 60
    assert supervisor.stop() == 0
    assert not (project / ".tickd/store.db-wal").exists()


def test_a_scribe_is_replaced_if_it_dies_and_ends_with_its_worker(project):
    project.app("@job\ndef work(): pass", "[workers.default]\nconcurrency = 5")
    supervisor = project.start()
    (first,) = until(lambda: scribes_of(supervisor))
    first.kill()
    project.dispatch("work.dispatch()")
    worker = supervisor.wait_for("job.processed")["pid"]
    (second,) = until(lambda: scribes_of(supervisor))
    psutil.Process(worker).kill()
    until(lambda: not second.is_running())
