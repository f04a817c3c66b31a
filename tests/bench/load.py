"""What one host and one job cost a Redis server, by the server's own counters."""

import time

from bench.rig import scratch
from support.redis_server import RedisServer

_SECONDS = 30
_JOBS = 5000


def _cost(server, action, units):
    def counters():
        info, commands = server.client.info(), server.client.info("commandstats")
        sent = ("cmdstat_evalsha", "cmdstat_eval", "cmdstat_blpop")
        return (
            sum(commands.get(name, {"calls": 0})["calls"] for name in sent),
            info["total_commands_processed"],
            (info["used_cpu_sys"] + info["used_cpu_user"]) * 1e6,
        )

    before = counters()
    action()
    return [(after - first) / units for after, first in zip(counters(), before, strict=True)]


def measure():
    """Round trips, commands (those inside scripts too) and microseconds of CPU."""
    with scratch() as project:
        server = RedisServer(project / "redis")
        try:
            base = f'store = "{server.url}"\n'
            project.app("@job\ndef work(n): pass", base + "[workers.default]\nprocesses = 10")
            project.start()
            time.sleep(4)
            idle = _cost(server, lambda: time.sleep(_SECONDS), _SECONDS)
            source = f"[(work.dispatch(n), time.sleep(0.001)) for n in range({_JOBS})]"
            job = _cost(server, lambda: project.dispatch(source), _JOBS)
            project.supervisors[0].stop()
            tasks = (
                f'[tasks.t{n}]\ncommand = "date"\nevery = 1\none_server = true\n' for n in range(20)
            )
            project.config(base + "".join(tasks))
            project.start()
            slot = _cost(server, lambda: time.sleep(10), 200)
        finally:
            server.kill()
    return {
        "an idle host with 10 workers, a second": idle,
        "a job that finds an idle worker": job,
        "a one_server slot, for each host": slot,
    }
