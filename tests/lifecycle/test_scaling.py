"""Pools that grow while jobs wait, and shrink when idle."""

import sys

from support.waiting import passes, until

APP = """
@job
def held(gate: str = "gate"):
    note("started", os.getpid())
    hold(gate)
    note("ran", gate)
"""
POOL = "[workers.default]\nprocesses = 0\nmax_processes = 3\nshrink_after = 1"


def sizes(supervisor):
    logged = [event["workers"] for event in supervisor.events("pool.scaled")]
    assert all(type(size) is int for size in logged)
    return logged


def workers(project):
    return len(project.json("status")["workers"])


def test_a_pool_grows_to_its_limit_and_shrinks_to_nothing_between_jobs(project, on_each_store):
    project.app(APP, POOL)
    supervisor = project.start()
    assert supervisor.events("worker.started") == []
    project.dispatch("held.dispatch('long'); held.dispatch_many([()] * 6)")
    assert len(set(project.wait_for_lines("started", 3))) == 3
    project.open_gate()
    supervisor.wait_for("worker.exited", 2)
    assert (workers(project), project.lines("ran")) == (1, ["gate"] * 6)
    project.open_gate("long")
    supervisor.wait_for("worker.exited", 3)
    assert project.lines("ran")[-1] == "long"
    grown = sizes(supervisor).index(3) + 1
    assert sizes(supervisor)[:grown] == [1, 2, 3]
    assert sizes(supervisor)[grown - 1 :] in ([3, 1, 0], [3, 2, 1, 0])
    assert len(supervisor.events("worker.started")) == 3
    assert supervisor.events(level="warning") == []


def test_it_does_not_grow_for_jobs_that_a_limit_or_a_pause_holds_back(project, on_each_store):
    project.app(APP, f'{POOL}\nqueues = ["default", "paused"]')
    project.open_gate("open")
    project.tickd("pause", "--queue", "paused")
    project.dispatch(
        "held.options(rate='1/h', key='{gate}').dispatch('open')",
        "held.options(concurrency=1).dispatch('open')",
    )
    project.tickd("work", "--stop-when-empty")
    project.dispatch(
        "held.options(concurrency=1).dispatch_many([()] * 20)",
        "held.options(rate='1/h', key='{gate}').dispatch_many([('open',)] * 20)",
        "held.options(queue='paused').dispatch(); held.options(delay=600).dispatch()",
    )
    supervisor = project.start()
    project.wait_for_lines("started", 3)
    passes(2)
    assert sizes(supervisor) == [1]
    project.tickd("resume", "--queue", "paused")
    supervisor.wait_for("pool.scaled", workers=2)


def test_a_trickle_of_short_jobs_keeps_its_one_worker_also_through_a_restart(project):
    trickle = """
if __name__ == "__main__":
    while not os.path.exists("enough"):
        held.dispatch()
        time.sleep(0.4)
"""
    project.app(APP + trickle)
    project.open_gate()
    supervisor = project.start("work", "--processes", 0, "--max-processes", 3, "--shrink-after", 3)
    project.dispatch("held.options(delay=600).dispatch()")
    status = project.json("status")
    assert (status["problems"], status["shrunk_pools"][0]["pool"]) == ([], "work")
    project.start("app.py", program=sys.executable, ready=False)
    supervisor.wait_for("job.processed", 10)
    project.tickd("restart", "--wait")
    supervisor.wait_for_more("job.processed", 3)
    project.open_gate("enough")
    until(lambda: sizes(supervisor)[-1] == 0)
    assert sizes(supervisor) == [1, 0]


def test_a_pool_grows_although_each_worker_is_replaced_after_each_job(project):
    project.app("@job\ndef brief(): time.sleep(0.05)", f"{POOL}\nmax_jobs = 1")
    project.dispatch("brief.dispatch_many([()] * 1000)")
    project.start().wait_for("pool.scaled", workers=3)


def test_a_worker_that_is_still_leaving_is_taken_back(project):
    pool = "[workers.default]\nmax_processes = 2\nconcurrency = 2\nshrink_after = 1"
    project.app(APP, pool)
    project.dispatch("held.dispatch_many([('long',), ('short',), ('long',)])")
    supervisor = project.start()
    project.wait_for_lines("started", 3)
    project.open_gate("short")
    supervisor.wait_for("pool.scaled", workers=1)
    project.dispatch("held.dispatch_many([('long',)] * 2)")
    assert len(set(project.wait_for_lines("started", 5))) == 2
    assert (sizes(supervisor), supervisor.events("worker.exited")) == ([2, 1, 2], [])


def test_a_pool_cannot_be_larger_at_its_least_than_at_its_most(project):
    project.app(APP, "[workers.default]\nprocesses = 4\nmax_processes = 2")
    assert "max_processes is 2, but processes" in project.tickd("check", code=78).stderr
    project.app(APP)
    refusal = project.tickd("work", "--processes", 4, "--max-processes", 2, code=2)
    assert "max_processes is 2, but processes" in refusal.stderr
