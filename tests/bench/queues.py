"""Jobs that append a line to a file, with two worker processes."""

import sys
import time
from contextlib import ExitStack, contextmanager
from statistics import median
from typing import NamedTuple

from bench.rig import scratch
from support.redis_server import RedisServer

JOBS = 20_000


class Queue(NamedTuple):
    module: str
    workers: str
    fsync: str = ""


_HUEY = "huey.bin.huey_consumer bench.apps.with_huey.huey --workers 2 --worker-type process"
_DRAMATIQ = "dramatiq bench.apps.with_dramatiq --processes 2"
QUEUES = {
    "tickd": Queue("with_tickd", "tickd work --processes 2"),
    "Huey": Queue("with_huey", _HUEY),
    "Huey, fsync off": Queue("with_huey", _HUEY, "off"),
    "Huey, fsync on": Queue("with_huey", _HUEY, "on"),
    "Dramatiq": Queue("with_dramatiq", _DRAMATIQ),
    "Dramatiq, 1 thread": Queue("with_dramatiq", f"{_DRAMATIQ} --threads 1"),
    "Celery": Queue("with_celery", "celery -A bench.apps.with_celery worker --concurrency 2"),
}


class Setup:
    def __init__(self, project, queue):
        self._project, self._queue = project, queue

    def send(self, how, count):
        module = f"bench.apps.{self._queue.module}"
        argv = [sys.executable, "-m", "bench.apps.producer", module, how, str(count)]
        return float(self._project.run(argv, timeout=600).stdout)

    def start_workers(self):
        self._project.start("-m", *self._queue.workers.split(), program=sys.executable, ready=False)

    def wait_for(self, count):
        """When each job was sent and done. It looks seldom, to leave both cores to the workers."""
        for _ in range(600):
            if len(lines := self._project.lines("done")) >= count:
                return [tuple(map(float, line.split())) for line in lines]
            time.sleep(0.5)
        raise TimeoutError(self._project.supervisors[-1].log_path.read_text()[-2000:])


@contextmanager
def _setup(name, store):
    queue = QUEUES[name]
    with ExitStack() as servers, scratch() as project:
        project.env["BENCH_STORE"] = str(project / "huey.db")
        project.config('app = "bench.apps.with_tickd"')
        if queue.fsync:
            project.env["BENCH_FSYNC"] = queue.fsync
        if store == "Redis":
            server = RedisServer(project / "redis")
            servers.callback(server.kill)
            project.env |= dict.fromkeys(["BENCH_STORE", "TICKD_STORE"], server.url)
        yield Setup(project, queue)


def drain(name, store):
    """Jobs a second, from the first to the last, so that nobody's start-up counts."""
    with _setup(name, store) as setup:
        setup.send("fill", JOBS)
        setup.start_workers()
        done = [at for _, at in setup.wait_for(JOBS)]
    return (len(done) - 1) / (max(done) - min(done))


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
