"""The tables. A released migration or addition never changes: add another."""

from tickd.disk.sqlite.history import HISTORY_TABLES_1
from tickd.disk.sqlite.migration import Schema

_JOB = """id TEXT NOT NULL, queue TEXT NOT NULL, attempt INTEGER NOT NULL, spent INTEGER NOT NULL,
    crashes INTEGER NOT NULL, bounces INTEGER NOT NULL, unique_key TEXT NOT NULL,
    gate TEXT NOT NULL, width INTEGER NOT NULL, payload BLOB NOT NULL"""

# `waiting` is clustered in the order of claiming, so a claim reads one end of one tree. A job that
# met a full gate is `parked` under that gate's name, out of the way of the others. An owner's
# `streak` counts the jobs that it has done and `queues` does not know of, to save a page per job.
_STORE_1 = f"""
CREATE TABLE waiting (
    parked TEXT NOT NULL, due REAL NOT NULL, {_JOB},
    PRIMARY KEY (queue, parked, due, id)) WITHOUT ROWID;
CREATE TABLE running (owner TEXT PRIMARY KEY, streak INTEGER NOT NULL, {_JOB}) WITHOUT ROWID;
CREATE TABLE failed (
    failed_at REAL NOT NULL, error TEXT NOT NULL, traceback TEXT NOT NULL, {_JOB}, UNIQUE (id));
CREATE INDEX failed_by_time ON failed (failed_at);
CREATE INDEX failed_by_queue ON failed (queue, failed_at);
CREATE TABLE queues (
    name TEXT PRIMARY KEY, processed INTEGER NOT NULL DEFAULT 0,
    failed INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;
CREATE TRIGGER list_queue AFTER INSERT ON waiting
    WHEN NOT EXISTS (SELECT 1 FROM queues WHERE name = new.queue)
    BEGIN INSERT INTO queues (name) VALUES (new.queue); END;
CREATE TABLE unique_keys (key TEXT PRIMARY KEY, id TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE results (id TEXT PRIMARY KEY, expires REAL NOT NULL, result BLOB NOT NULL);
CREATE INDEX results_by_expiry ON results (expires);
CREATE TABLE samples (minute INTEGER PRIMARY KEY, sample BLOB NOT NULL);
CREATE TABLE locks (
    name TEXT PRIMARY KEY, owner TEXT NOT NULL, expires REAL NOT NULL) WITHOUT ROWID;
CREATE INDEX locks_by_expiry ON locks (expires);
CREATE TABLE flags (name TEXT PRIMARY KEY, stamp REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE requests (
    id TEXT NOT NULL, supervisor TEXT NOT NULL, sent REAL NOT NULL, request BLOB NOT NULL,
    UNIQUE (supervisor, id));
CREATE TABLE heartbeats (id TEXT PRIMARY KEY, at REAL NOT NULL, heartbeat BLOB NOT NULL)
"""

LARGE_PAYLOAD = 1024

_SAME_JOB = "(queue, parked, due, id) = (old.queue, old.parked, old.due, old.id)"
_COUNTS = "attempt, spent, crashes, bounces, unique_key, gate, width"

# A table without rowids reads the whole of each row that a search passes, so large rows slowed all
# queues. Their payloads move out of line. `waiting` stays, as a view that hides where they are.
_STORE_1_1 = f"""
ALTER TABLE waiting RENAME TO queued;
CREATE TABLE payloads (id TEXT PRIMARY KEY, payload BLOB NOT NULL);
REPLACE INTO payloads SELECT id, payload FROM queued WHERE length(payload) > {LARGE_PAYLOAD};
UPDATE queued SET payload = x'' WHERE length(payload) > {LARGE_PAYLOAD};
CREATE VIEW waiting AS SELECT parked, due, id, queue, {_COUNTS},
    CASE payload WHEN x''
    THEN coalesce((SELECT payload FROM payloads WHERE payloads.id = queued.id), x'')
    ELSE payload END AS payload FROM queued;
CREATE TRIGGER add_waiting INSTEAD OF INSERT ON waiting BEGIN
    REPLACE INTO payloads SELECT new.id, new.payload WHERE length(new.payload) > {LARGE_PAYLOAD};
    INSERT INTO queued VALUES (
        new.parked, new.due, new.id, new.queue, new.{_COUNTS.replace(", ", ", new.")},
        CASE WHEN length(new.payload) > {LARGE_PAYLOAD} THEN x'' ELSE new.payload END);
    END;
CREATE TRIGGER park_waiting INSTEAD OF UPDATE OF parked ON waiting BEGIN
    UPDATE queued SET parked = new.parked WHERE {_SAME_JOB};
    END;
CREATE TRIGGER take_waiting INSTEAD OF DELETE ON waiting BEGIN
    DELETE FROM queued WHERE {_SAME_JOB};
    DELETE FROM payloads WHERE id = old.id;
    END;
ALTER TABLE running RENAME TO running_1;
CREATE TABLE running (owner TEXT PRIMARY KEY, streak INTEGER NOT NULL, {_JOB});
INSERT INTO running SELECT * FROM running_1;
DROP TABLE running_1
"""

_FIELDS = f"id, queue, {_COUNTS}, payload"
_NOW = "(julianday('now') - 2440587.5) * 86400"

# An owner holds a claim in each of its places. 0.1.0 knows one, and must count the others at a
# gate but never take them back. So its view gives them an owner whose name is too long for a
# file, which it takes for alive. Its short step finds no row changed, and falls back on the long.
_STORE_1_2 = f"""
CREATE TABLE claims (
    owner TEXT NOT NULL, place INTEGER NOT NULL, streak INTEGER NOT NULL, due REAL NOT NULL, {_JOB},
    UNIQUE (owner, place));
CREATE INDEX claims_by_gate ON claims (gate) WHERE gate > '';
INSERT INTO claims SELECT owner, 0, streak, {_NOW}, {_FIELDS} FROM running;
DROP TABLE running;
CREATE VIEW running AS SELECT
    CASE place WHEN 0 THEN owner ELSE hex(zeroblob(128)) END AS owner, streak, {_FIELDS}
    FROM claims;
CREATE TRIGGER add_running INSTEAD OF INSERT ON running BEGIN
    INSERT INTO claims VALUES (
        new.owner, 0, new.streak, {_NOW}, new.{_FIELDS.replace(", ", ", new.")});
    END;
CREATE TRIGGER keep_running INSTEAD OF UPDATE ON running BEGIN SELECT 1; END;
CREATE TRIGGER take_running INSTEAD OF DELETE ON running BEGIN
    DELETE FROM claims WHERE owner = old.owner AND place = 0;
    END;
CREATE INDEX queued_by_id ON queued (id);
CREATE TABLE cancels (id TEXT PRIMARY KEY, keep REAL NOT NULL, result BLOB NOT NULL);
CREATE TABLE job_records (
    id TEXT NOT NULL, name TEXT NOT NULL, check_at REAL NOT NULL, value BLOB NOT NULL,
    UNIQUE (id, name));
CREATE INDEX job_records_by_check ON job_records (check_at)
"""

HIDDEN_LINE = "\n"
"""The `parked` of a hidden job that is not parked. No gate has this name."""
HIDDEN = f"char({ord(HIDDEN_LINE)})"
"""The same in SQL."""

_TERMS = "line, flow, rate, period"
_TERMS_COLUMNS = (
    *("line TEXT NOT NULL DEFAULT ''", "flow TEXT NOT NULL DEFAULT ''"),
    *("rate INTEGER NOT NULL DEFAULT 0", "period REAL NOT NULL DEFAULT 0"),
)
_ADD_TERMS = "".join(
    f"ALTER TABLE {table} ADD COLUMN {column};\n"
    for table in ("queued", "claims")
    for column in _TERMS_COLUMNS
)
_NEW_COUNTS = f"new.{_COUNTS.replace(', ', ', new.')}"

# A hidden job waits in a `line` of its own, which 0.1.0 takes for a gate that never opens. If 0.1.0
# unparks one, it goes to that line; those with a rate it does not see, so its release sets a timer.
# To 0.1.0 the claim of a hidden job looks like one of a further place.
#
# `waiting_jobs` is `waiting` with the new columns. Those of a failed job are in `failed_terms`, so
# that either release retries it through `waiting`, which makes it a pending member of its flow.
_STORE_1_3 = f"""
{_ADD_TERMS}
CREATE TABLE failed_terms (id TEXT PRIMARY KEY, {", ".join(_TERMS_COLUMNS)}) WITHOUT ROWID;
CREATE TRIGGER forget_failed AFTER DELETE ON failed BEGIN
    DELETE FROM failed_terms WHERE id = old.id;
    END;
CREATE TABLE starts (
    gate TEXT NOT NULL, nth INTEGER NOT NULL, at REAL NOT NULL, expires REAL NOT NULL,
    id TEXT NOT NULL, PRIMARY KEY (gate, at, nth)) WITHOUT ROWID;
CREATE TABLE gate_timers (
    queue TEXT NOT NULL, gate TEXT NOT NULL, at REAL NOT NULL,
    PRIMARY KEY (queue, gate)) WITHOUT ROWID;
CREATE INDEX gate_timers_by_time ON gate_timers (queue, at);
CREATE TABLE flows (
    id TEXT NOT NULL UNIQUE, version INTEGER NOT NULL, due REAL, total INTEGER NOT NULL,
    pending INTEGER NOT NULL, failed INTEGER NOT NULL, cancelled INTEGER NOT NULL,
    state BLOB NOT NULL);
CREATE INDEX flows_by_due ON flows (due) WHERE due NOTNULL;
CREATE TABLE flow_parts (
    flow TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, UNIQUE (flow, key));
CREATE VIEW waiting_jobs AS SELECT parked, due, id, queue, {_COUNTS},
    CASE payload WHEN x''
    THEN coalesce((SELECT payload FROM payloads WHERE payloads.id = queued.id), x'')
    ELSE payload END AS payload, {_TERMS} FROM queued;
CREATE TRIGGER add_waiting_job INSTEAD OF INSERT ON waiting_jobs BEGIN
    REPLACE INTO payloads SELECT new.id, new.payload WHERE length(new.payload) > {LARGE_PAYLOAD};
    INSERT INTO queued VALUES (
        new.parked, new.due, new.id, new.queue, {_NEW_COUNTS},
        CASE WHEN length(new.payload) > {LARGE_PAYLOAD} THEN x'' ELSE new.payload END,
        new.{_TERMS.replace(", ", ", new.")});
    END;
DROP TRIGGER add_waiting;
CREATE TRIGGER add_waiting INSTEAD OF INSERT ON waiting BEGIN
    INSERT INTO waiting_jobs SELECT
        ifnull(line, new.parked), new.due, new.id, new.queue, {_NEW_COUNTS}, new.payload,
        ifnull(line, ''), ifnull(flow, ''), ifnull(rate, 0), ifnull(period, 0)
        FROM (SELECT 1) LEFT JOIN failed_terms ON id = new.id;
    UPDATE flows SET failed = failed - 1, pending = pending + 1, version = version + 1, due = 0
        WHERE id = (SELECT flow FROM failed_terms WHERE id = new.id);
    DELETE FROM flow_parts WHERE key = 'failed:' || new.id
        AND flow = (SELECT flow FROM failed_terms WHERE id = new.id);
    END;
DROP TRIGGER park_waiting;
CREATE TRIGGER park_waiting INSTEAD OF UPDATE OF parked ON waiting BEGIN
    UPDATE queued SET parked = CASE new.parked WHEN '' THEN line ELSE new.parked END
        WHERE {_SAME_JOB};
    END;
DROP VIEW running;
CREATE VIEW running AS SELECT
    CASE WHEN place = 0 AND line = '' THEN owner ELSE hex(zeroblob(128)) END AS owner, streak,
    {_FIELDS} FROM claims;
CREATE TRIGGER add_running INSTEAD OF INSERT ON running BEGIN
    INSERT INTO claims (owner, place, streak, due, {_FIELDS}) VALUES (
        new.owner, 0, new.streak, {_NOW}, new.{_FIELDS.replace(", ", ", new.")});
    END;
CREATE TRIGGER keep_running INSTEAD OF UPDATE ON running BEGIN SELECT 1; END;
CREATE TRIGGER take_running INSTEAD OF DELETE ON running BEGIN
    DELETE FROM claims WHERE owner = old.owner AND place = 0;
    REPLACE INTO gate_timers SELECT name, old.gate, {_NOW} FROM queues
        WHERE EXISTS (SELECT 1 FROM queued WHERE queue = name AND parked = old.gate || char(9));
    END
"""

# The ids of failed jobs get into the indexes, since in a row they lie behind the traceback.
_STORE_1_4 = """
DROP INDEX failed_by_time;
DROP INDEX failed_by_queue;
CREATE INDEX failed_by_time ON failed (failed_at, id);
CREATE INDEX failed_by_queue ON failed (queue, failed_at, id);
CREATE TABLE job_stats (is_report INTEGER NOT NULL, key TEXT NOT NULL, data BLOB NOT NULL,
    UNIQUE (is_report, key))
"""

# Small pages, since each job's commit writes whole ones.
STORE = Schema(
    "store",
    0x746B6453,
    [f"{_STORE_1};{HISTORY_TABLES_1}"],
    page_size=1024,
    additions=[_STORE_1_1, _STORE_1_2, _STORE_1_3, _STORE_1_4],
)
