"""The journal's tables. A released migration or addition never changes: add another."""

from tickd.disk.sqlite.history import HISTORY_TABLES_1
from tickd.disk.sqlite.migration import Schema

_JOURNAL_1 = """
CREATE TABLE marks (
    task TEXT PRIMARY KEY, until REAL NOT NULL, signature TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE live (
    id TEXT PRIMARY KEY, boot TEXT NOT NULL, pid INTEGER NOT NULL, started INTEGER NOT NULL,
    lock TEXT NOT NULL, state BLOB NOT NULL) WITHOUT ROWID;
CREATE INDEX live_by_lock ON live (lock) WHERE lock != '';
CREATE TABLE notes (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID
"""


JOURNAL = Schema("journal", 0x746B644A, [f"{_JOURNAL_1};{HISTORY_TABLES_1}"])
