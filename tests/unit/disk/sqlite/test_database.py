import fcntl
import sqlite3
from contextlib import closing

import pytest

from tickd.disk.sqlite.database import Database
from tickd.disk.sqlite.migration import Schema
from tickd.model.errors import StoreError, StoreRefused

FIRST = Schema("store", 7, ["CREATE TABLE t (a)"])


@pytest.fixture
def path(tmp_path):
    with Database(str(tmp_path / "db"), FIRST).write() as db:
        db.execute("INSERT INTO t VALUES (1)")
    return str(tmp_path / "db")


def rows(path, schema=FIRST):
    with Database(path, schema).read() as db:
        return db.execute("SELECT * FROM t").fetchall()


def test_an_older_file_is_migrated_and_a_newer_one_refused(path):
    second = FIRST._replace(migrations=[*FIRST.migrations, "ALTER TABLE t ADD b DEFAULT 2"])
    assert rows(path, second) == [(1, 2)]
    with pytest.raises(StoreRefused, match="format 2, newer than the 1"):
        rows(path)


def test_a_failed_migration_changes_nothing(path):
    with pytest.raises(StoreError):
        rows(path, FIRST._replace(migrations=[*FIRST.migrations, "DROP TABLE t; nonsense"]))
    assert rows(path) == [(1,)]


def test_somebody_elses_database_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs")) as theirs:
        theirs.execute("CREATE TABLE customers (name)")
    with pytest.raises(StoreRefused, match="not a tickd store"):
        rows(str(tmp_path / "theirs"))


def test_the_wait_for_a_stopped_writer_is_bounded(path):
    with open(f"{path}-turn") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        with pytest.raises(StoreError, match="locked"), Database(path, FIRST, 0.05).write():
            pass
        assert rows(path) == [(1,)]


def test_an_interrupted_transaction_is_rolled_back(path):
    database = Database(path, FIRST)
    with pytest.raises(KeyboardInterrupt), database.write() as db:
        db.execute("DELETE FROM t")
        raise KeyboardInterrupt
    with database.write() as db:
        db.execute("INSERT INTO t VALUES (2)")
    assert rows(path) == [(1,), (2,)]
