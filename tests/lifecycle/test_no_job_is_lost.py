"""Promise 5, under SIGKILL."""

import os
import random
import signal
from collections import Counter

import psutil

from support.waiting import until

JOBS = 3000


def test_jobs_survive_kills_of_workers_and_supervisors_at_random_moments(project, store_url):
    project.env["TICKD_STORE"] = store_url
    project.app(
        "@job(max_crashes=0)\ndef work(n): time.sleep(0.003); note('ran', n)",
        "lease = 3\n[workers.default]\nprocesses = 2",
    )
    project.dispatch(f"work.dispatch_many((n,) for n in range({JOBS}))")
    chance, killed_workers = random.Random(4), 0
    supervisor = project.start()
    for moment in sorted(chance.sample(range(JOBS - 300), 12)):
        project.wait_for_lines("ran", moment)
        victims = chance.choice(["a worker", "a worker", "the supervisor", "all"])
        workers = psutil.Process(supervisor.pid).children()
        if victims != "a worker":
            supervisor.kill()
        for worker in {"a worker": workers[:1], "the supervisor": [], "all": workers}[victims]:
            os.kill(worker.pid, signal.SIGKILL)
            killed_workers += 1
        if victims != "a worker":
            supervisor = project.start()
    until(lambda: [(q["ready"], q["running"]) for q in project.json("queues")] == [(0, 0)], 60)
    runs = Counter(map(int, project.lines("ran")))
    assert sorted(runs) == list(range(JOBS))
    assert runs.total() - JOBS <= killed_workers
    assert killed_workers and project.json("failed", "list") == []
