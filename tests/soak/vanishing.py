"""A third host, which comes, takes large jobs with keys, and vanishes without a word."""

import threading
from contextlib import suppress

from support.project import Project
from support.redis_server import Proxy
from support.waiting import until

_PADDING = b"x" * 1000
# The lease is 15 seconds. The silence lasts longer than the check waits for the work to go on.
_PATIENCE, _SILENT_FOR = 45, 60


class _Network(Proxy):
    """It stops in the middle of a large answer, and neither reads nor closes from then on."""

    def __init__(self, port):
        super().__init__(port)
        self.is_gone, self._over = False, threading.Event()
        self.loses_reply = lambda _, reply: self._stops(_PADDING in reply)
        self.drops_request = lambda _: self._stops(False)

    def close(self):
        self._over.set()
        super().close()

    def _stops(self, now):
        self.is_gone = self.is_gone or now
        return self.is_gone

    def _hang_up(self, end):
        if self.is_gone:
            self._over.wait(_SILENT_FOR)
        super()._hang_up(end)


def lose_a_host(world, chance):
    """On SQLite the hosts share a machine, so there all its processes die at once."""
    project, url = Project(world.folder / "passing"), world.url
    if network := world.server and _Network(world.server.port):
        world.networks.append(network)
        url = url.replace(f":{world.server.port}", f":{network.port}")
    pool = '[workers.default]\nqueues = ["many", "default"]\nconcurrency = 100\nmax_crashes = 0'
    project.app(world.app, f'store = "{url}"\nlease = 15\n{pool}\ntries = 0')

    def send(first, count, size):
        world.steady.project.dispatch(f"send_bulky({first}, {count}, {size})")

    def is_in_the_middle():
        # PostgreSQL holds its locks only if the answer is too large for the sockets' buffers.
        send(chance.randrange(10**9), 80, 100_000 if world.database else 2000)
        return network.is_gone if network else supervisor.events("job.processed")

    try:
        supervisor = project.start()
        supervisor.wait_for("worker.started")
        until(is_in_the_middle)
    finally:
        project.close()
    probe = chance.randrange(10**9)

    def work_goes_on():
        if str(-probe - 1) not in world.records.lines("accepted"):
            send(probe, 1, 0)
        return str(-probe - 1) in world.records.lines("ran")

    with suppress(AssertionError):
        return until(work_goes_on, _PATIENCE)
    world.violations.append(
        f"stalled: no job with a key ran for {_PATIENCE}s after a host vanished"
    )
