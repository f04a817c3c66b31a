"""Keeping tickd out of one of its SQLite files."""

import sqlite3
from contextlib import closing, contextmanager


@contextmanager
def locked(path):
    with closing(sqlite3.connect(path, timeout=30)) as database:
        database.execute("BEGIN IMMEDIATE")
        yield
