"""Jobs that leave a line in a file, with two worker processes."""

import sys
import time
from contextlib import ExitStack, contextmanager
from statistics import median
from typing import NamedTuple

from bench.rig import megabytes, new_database, scratch
from support.redis_server import RedisServer
from support.waiting import until

JOBS = 20_000


class Queue(NamedTuple):
    module: str
    workers: str
    fsync: str = ""
    copies: int = 1
    """How often to start it, if it has no way to start two processes itself."""
    places: int = 1


_HUEY = "huey.bin.huey_consumer bench.apps.with_huey.huey --workers 2 --worker-type process"
_DRAMATIQ = "dramatiq bench.apps.with_dramatiq --processes 2"
_TASKIQ = "taskiq worker bench.apps.async_taskiq:broker"
_PROCRASTINATE = "procrastinate --app bench.apps.with_procrastinate.app worker --concurrency"
_DB_WORKER = "bench.apps.with_django_tasks_db db_worker --no-startup-delay"
QUEUES = {
    "tickd": Queue("with_tickd", "tickd work --processes 2"),
    "Huey": Queue("with_huey", _HUEY),
    "Huey, fsync off": Queue("with_huey", _HUEY, "off"),
    "Huey, fsync on": Queue("with_huey", _HUEY, "on"),
    "Dramatiq": Queue("with_dramatiq", _DRAMATIQ),
    "Dramatiq, 1 thread": Queue("with_dramatiq", f"{_DRAMATIQ} --threads 1"),
    "Celery": Queue("with_celery", "celery -A bench.apps.with_celery worker --concurrency 2"),
    "Celery chord": Queue(
        "with_celery_chord", "celery -A bench.apps.with_celery_chord worker --concurrency 2"
    ),
    "tickd, 2 x 100": Queue("async_tickd", "tickd work --processes 2 --concurrency 100"),
    "tickd, 1 x 1000": Queue("async_tickd", "tickd work --concurrency 1000"),
    "taskiq": Queue("async_taskiq", f"{_TASKIQ} --workers 2 --max-async-tasks 100"),
    "SAQ": Queue("async_saq", "saq bench.apps.async_saq.settings --workers 2"),
    "pgqueuer": Queue("with_pgqueuer", "bench.apps.with_pgqueuer", copies=2, places=100),
    "procrastinate": Queue("with_procrastinate", f"{_PROCRASTINATE} 1", copies=2),
    "procrastinate, 2 x 100": Queue(
        "with_procrastinate", f"{_PROCRASTINATE} 100", copies=2, places=100
    ),
    "django-tasks-db": Queue("with_django_tasks_db", _DB_WORKER, copies=2),
    "a bare loop": Queue("bare_postgres", "bench.apps.bare_postgres", copies=2),
    "a bare loop, 2 x 100": Queue(
        "bare_postgres", "bench.apps.bare_postgres", copies=2, places=100
    ),
}


class Setup:
    def __init__(self, project, queue):
        self._project, self._queue = project, queue

    def send(self, how, count):
        module = f"bench.apps.{self._queue.module}"
        argv = [sys.executable, "-m", "bench.apps.producer", module, how, str(count)]
        return float(self._project.run(argv, timeout=600).stdout)

    def start_workers(self):
        for _ in range(self._queue.copies):
            words = self._queue.workers.split()
            self._project.start("-m", *words, program=sys.executable, ready=False)

    def full_worker(self):
        workers = self._project.json("status", code=None)["workers"]
        return next((w["pid"] for w in workers if len(w["jobs"]) == w["concurrency"]), None)

    def wait_for_callback(self):
        (ended,) = self._project.wait_for_lines("ended", timeout=600)
        return float(ended)

    def wait_for(self, count):
        """When each job was sent and done. It looks seldom, to leave both cores to the workers."""
        for _ in range(600):
            if (file := self._project / "done").exists() and file.read_bytes().count(
                b"\n"
            ) >= count:
                return [tuple(map(float, line.split())) for line in self._project.lines("done")]
            if any(started.process.poll() for started in self._project.supervisors):
                break
            time.sleep(0.5)
        raise TimeoutError(self._project.supervisors[-1].log_path.read_text()[-2000:])


@contextmanager
def _setup(name, store, wait=0):
    queue = QUEUES[name]
    with ExitStack() as servers, scratch() as project:
        project.env["BENCH_STORE"] = str(project / "huey.db")
        project.config(f'app = "bench.apps.{queue.module}"')
        project.env |= {"BENCH_WAIT": str(wait), "BENCH_PLACES": str(queue.places)}
        if queue.fsync:
            project.env["BENCH_FSYNC"] = queue.fsync
        if store == "Redis":
            server = RedisServer(project / "redis")
            servers.callback(server.kill)
            project.env |= dict.fromkeys(["BENCH_STORE", "TICKD_STORE"], server.url)
        if store == "PostgreSQL":
            database = servers.enter_context(new_database())
            project.env |= dict.fromkeys(["BENCH_STORE", "TICKD_STORE"], database.url)
        yield Setup(project, queue)


def drain(name, store, wait=0, count=JOBS, how="fill"):
    """Jobs a second, from the first to the last, so that nobody's start-up counts."""
    with _setup(name, store, wait) as setup:
        setup.send(how, count)
        setup.start_workers()
        done = [at for _, at in setup.wait_for(count)]
    return (len(done) - 1) / (max(done) - min(done))


def drain_batch(name, store, count):
    """Members a second, from the first to the callback."""
    with _setup(name, store) as setup:
        setup.send("batch", count)
        setup.start_workers()
        first = min(at for _, at in setup.wait_for(count))
        return count / (setup.wait_for_callback() - first)


def start_behind_a_full_key(store):
    """Milliseconds from a dispatch to its job, just after 100,000 with another key."""
    with _setup("tickd", store) as setup:
        setup.send("fill", 1)
        setup.start_workers()
        setup.wait_for(1)
        setup.send("behind_a_full_key", 100_000)
        sent, done = max(setup.wait_for(3))
        return (done - sent) * 1000


def memory_with_waiting_jobs(store):
    """Megabytes of one worker, once it holds 1,000 async jobs."""
    with _setup("tickd, 1 x 1000", store, wait=50) as setup:
        setup.send("fill", 1000)
        setup.start_workers()
        return megabytes(until(setup.full_worker))


def enqueue(name, store):
    with _setup(name, store) as setup:
        return setup.send("one_by_one", 5000)


def enqueue_many(name, store):
    with _setup(name, store) as setup:
        return setup.send("together", JOBS)


def latency(name, store):
    """Milliseconds from before the dispatch to the job, for jobs 100 to 300 ms apart."""
    with _setup(name, store) as setup:
        setup.send("fill", 1)
        setup.start_workers()
        setup.wait_for(1)
        setup.send("sparsely", 25)
        return median(done - sent for sent, done in setup.wait_for(27)[2:]) * 1000
