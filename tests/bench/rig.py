"""Scratch folders, and reading a process's cost."""

import atexit
import tempfile
import time
from contextlib import contextmanager
from functools import cache

import psutil

from support.postgres_server import PostgresServer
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


@contextmanager
def new_database():
    """All on one PostgreSQL server, with the settings that it is installed with."""
    database = _postgres().new_database()
    _postgres().admin("CHECKPOINT")  # So that nobody pays for the one before.
    try:
        yield database
    finally:
        _postgres().drop(database)


@cache
def _postgres():
    atexit.register((server := PostgresServer()).close)
    return server


def megabytes(pid):
    return psutil.Process(pid).memory_info().rss / 2**20


def cpu_seconds(pid):
    """By Linux's clock for the process: /proc counts only in steps of 10 ms."""
    return time.clock_gettime(~pid << 3 | 2)


def timed(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began
