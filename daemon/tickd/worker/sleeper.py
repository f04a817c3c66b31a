"""Sleeping in a way that a signal or another thread can cut short."""

import os
import select
from contextlib import suppress

from tickd.worker import greenlets


class Sleeper:
    def __init__(self) -> None:
        self.read_fd, self.write_fd = os.pipe()
        os.set_blocking(self.write_fd, False)

    def sleep(self, seconds: float) -> None:
        poller = select.poll()
        poller.register(self.read_fd, select.POLLIN)
        if poller.poll(seconds * 1000):
            greenlets.read(self.read_fd, 4096)

    def wake(self) -> None:
        with suppress(BlockingIOError):
            greenlets.write(self.write_fd, b".")
