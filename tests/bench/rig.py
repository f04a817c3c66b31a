"""Scratch folders, and reading a process's cost."""

import tempfile
import time
from contextlib import contextmanager

import psutil

from support.project import REPOSITORY, Project


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="tickd-bench-", ignore_cleanup_errors=True) as folder:
        project = Project(folder)
        project.env["PYTHONPATH"] = str(REPOSITORY / "tests")
        try:
            yield project
        finally:
            project.close()


def megabytes(pid):
    return psutil.Process(pid).memory_info().rss / 2**20


def cpu_seconds(pid):
    """By Linux's clock for the process: /proc counts only in steps of 10 ms."""
    return time.clock_gettime(~pid << 3 | 2)


def timed(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began
