BEGIN TRANSACTION;
CREATE TABLE cancels (id TEXT PRIMARY KEY, keep REAL NOT NULL, result BLOB NOT NULL);
CREATE TABLE claims (
    owner TEXT NOT NULL, place INTEGER NOT NULL, streak INTEGER NOT NULL, due REAL NOT NULL, id TEXT NOT NULL, queue TEXT NOT NULL, attempt INTEGER NOT NULL, spent INTEGER NOT NULL,
    crashes INTEGER NOT NULL, bounces INTEGER NOT NULL, unique_key TEXT NOT NULL,
    gate TEXT NOT NULL, width INTEGER NOT NULL, payload BLOB NOT NULL, line TEXT NOT NULL DEFAULT '', flow TEXT NOT NULL DEFAULT '', rate INTEGER NOT NULL DEFAULT 0, period REAL NOT NULL DEFAULT 0,
    UNIQUE (owner, place));
CREATE TABLE failed (
    failed_at REAL NOT NULL, error TEXT NOT NULL, traceback TEXT NOT NULL, id TEXT NOT NULL, queue TEXT NOT NULL, attempt INTEGER NOT NULL, spent INTEGER NOT NULL,
    crashes INTEGER NOT NULL, bounces INTEGER NOT NULL, unique_key TEXT NOT NULL,
    gate TEXT NOT NULL, width INTEGER NOT NULL, payload BLOB NOT NULL, UNIQUE (id));
CREATE TABLE failed_terms (id TEXT PRIMARY KEY, line TEXT NOT NULL DEFAULT '', flow TEXT NOT NULL DEFAULT '', rate INTEGER NOT NULL DEFAULT 0, period REAL NOT NULL DEFAULT 0) WITHOUT ROWID;
CREATE TABLE flags (name TEXT PRIMARY KEY, stamp REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE flow_parts (
    flow TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, UNIQUE (flow, key));
CREATE TABLE flows (
    id TEXT NOT NULL UNIQUE, version INTEGER NOT NULL, due REAL, total INTEGER NOT NULL,
    pending INTEGER NOT NULL, failed INTEGER NOT NULL, cancelled INTEGER NOT NULL,
    state BLOB NOT NULL);
CREATE TABLE gate_timers (
    queue TEXT NOT NULL, gate TEXT NOT NULL, at REAL NOT NULL,
    PRIMARY KEY (queue, gate)) WITHOUT ROWID;
CREATE TABLE heartbeats (id TEXT PRIMARY KEY, at REAL NOT NULL, heartbeat BLOB NOT NULL);
CREATE TABLE job_records (
    id TEXT NOT NULL, name TEXT NOT NULL, check_at REAL NOT NULL, value BLOB NOT NULL,
    UNIQUE (id, name));
CREATE TABLE job_stats (is_report INTEGER NOT NULL, key TEXT NOT NULL, data BLOB NOT NULL,
    UNIQUE (is_report, key));
INSERT INTO "job_stats" VALUES(0,'total',X'7B227374617274223A302C226A6F6273223A7B226170702E776F726B223A7B227761697473223A5B302E32352C7B223930223A317D5D2C2272756E73223A5B312E302C7B22313036223A317D5D2C22646F6E65223A317D7D7D');
INSERT INTO "job_stats" VALUES(0,'60:0',X'7B227374617274223A313639373734393230302C226A6F6273223A7B226170702E776F726B223A7B227761697473223A5B302E32352C7B223930223A317D5D2C2272756E73223A5B312E302C7B22313036223A317D5D2C22646F6E65223A317D7D7D');
INSERT INTO "job_stats" VALUES(0,'600:126',X'7B227374617274223A313639373734393230302C226A6F6273223A7B226170702E776F726B223A7B227761697473223A5B302E32352C7B223930223A317D5D2C2272756E73223A5B312E302C7B22313036223A317D5D2C22646F6E65223A317D7D7D');
INSERT INTO "job_stats" VALUES(0,'3600:21',X'7B227374617274223A313639373734393230302C226A6F6273223A7B226170702E776F726B223A7B227761697473223A5B302E32352C7B223930223A317D5D2C2272756E73223A5B312E302C7B22313036223A317D5D2C22646F6E65223A317D7D7D');
INSERT INTO "job_stats" VALUES(1,'6630b1d4deef00c4b1790b52',X'7B227374617274223A313639373734393234372E352C226A6F6273223A7B226170702E776F726B223A7B227761697473223A5B302E32352C7B223930223A317D5D2C2272756E73223A5B322E302C7B22313134223A317D5D2C22646F6E65223A317D7D7D');
CREATE TABLE locks (
    name TEXT PRIMARY KEY, owner TEXT NOT NULL, expires REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE minor_versions (number INTEGER PRIMARY KEY);
INSERT INTO "minor_versions" VALUES(1);
INSERT INTO "minor_versions" VALUES(2);
INSERT INTO "minor_versions" VALUES(3);
INSERT INTO "minor_versions" VALUES(4);
CREATE TABLE outputs (
    seq INTEGER PRIMARY KEY, task TEXT NOT NULL, written INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE payloads (id TEXT PRIMARY KEY, payload BLOB NOT NULL);
CREATE TABLE "queued" (
    parked TEXT NOT NULL, due REAL NOT NULL, id TEXT NOT NULL, queue TEXT NOT NULL, attempt INTEGER NOT NULL, spent INTEGER NOT NULL,
    crashes INTEGER NOT NULL, bounces INTEGER NOT NULL, unique_key TEXT NOT NULL,
    gate TEXT NOT NULL, width INTEGER NOT NULL, payload BLOB NOT NULL, line TEXT NOT NULL DEFAULT '', flow TEXT NOT NULL DEFAULT '', rate INTEGER NOT NULL DEFAULT 0, period REAL NOT NULL DEFAULT 0,
    PRIMARY KEY (queue, parked, due, id)) WITHOUT ROWID;
CREATE TABLE queues (
    name TEXT PRIMARY KEY, processed INTEGER NOT NULL DEFAULT 0,
    failed INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;
CREATE TABLE requests (
    id TEXT NOT NULL, supervisor TEXT NOT NULL, sent REAL NOT NULL, request BLOB NOT NULL,
    UNIQUE (supervisor, id));
CREATE TABLE results (id TEXT PRIMARY KEY, expires REAL NOT NULL, result BLOB NOT NULL);
CREATE TABLE runs (
    seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, task TEXT NOT NULL, nth INTEGER NOT NULL,
    moment REAL NOT NULL, record BLOB NOT NULL);
CREATE TABLE samples (minute INTEGER PRIMARY KEY, sample BLOB NOT NULL);
CREATE TABLE starts (
    gate TEXT NOT NULL, nth INTEGER NOT NULL, at REAL NOT NULL, expires REAL NOT NULL,
    id TEXT NOT NULL, PRIMARY KEY (gate, at, nth)) WITHOUT ROWID;
CREATE TABLE summaries (
    task TEXT PRIMARY KEY, nth INTEGER NOT NULL, written INTEGER NOT NULL, touched REAL NOT NULL,
    summary BLOB NOT NULL) WITHOUT ROWID
;
CREATE TABLE unique_keys (key TEXT PRIMARY KEY, id TEXT NOT NULL) WITHOUT ROWID;
CREATE TRIGGER list_queue AFTER INSERT ON "queued"
    WHEN NOT EXISTS (SELECT 1 FROM queues WHERE name = new.queue)
    BEGIN INSERT INTO queues (name) VALUES (new.queue); END;
CREATE INDEX results_by_expiry ON results (expires);
CREATE INDEX locks_by_expiry ON locks (expires);
CREATE INDEX runs_by_task ON runs (task, nth);
CREATE INDEX outputs_by_task ON outputs (task, written);
CREATE TRIGGER drop_output AFTER DELETE ON runs BEGIN DELETE FROM outputs WHERE seq = old.seq; END;
CREATE VIEW waiting AS SELECT parked, due, id, queue, attempt, spent, crashes, bounces, unique_key, gate, width,
    CASE payload WHEN x''
    THEN coalesce((SELECT payload FROM payloads WHERE payloads.id = queued.id), x'')
    ELSE payload END AS payload FROM queued;
CREATE TRIGGER take_waiting INSTEAD OF DELETE ON waiting BEGIN
    DELETE FROM queued WHERE (queue, parked, due, id) = (old.queue, old.parked, old.due, old.id);
    DELETE FROM payloads WHERE id = old.id;
    END;
CREATE INDEX claims_by_gate ON claims (gate) WHERE gate > '';
CREATE INDEX queued_by_id ON queued (id);
CREATE INDEX job_records_by_check ON job_records (check_at)
;
CREATE TRIGGER forget_failed AFTER DELETE ON failed BEGIN
    DELETE FROM failed_terms WHERE id = old.id;
    END;
CREATE INDEX gate_timers_by_time ON gate_timers (queue, at);
CREATE INDEX flows_by_due ON flows (due) WHERE due NOTNULL;
CREATE VIEW waiting_jobs AS SELECT parked, due, id, queue, attempt, spent, crashes, bounces, unique_key, gate, width,
    CASE payload WHEN x''
    THEN coalesce((SELECT payload FROM payloads WHERE payloads.id = queued.id), x'')
    ELSE payload END AS payload, line, flow, rate, period FROM queued;
CREATE TRIGGER add_waiting_job INSTEAD OF INSERT ON waiting_jobs BEGIN
    REPLACE INTO payloads SELECT new.id, new.payload WHERE length(new.payload) > 1024;
    INSERT INTO queued VALUES (
        new.parked, new.due, new.id, new.queue, new.attempt, new.spent, new.crashes, new.bounces, new.unique_key, new.gate, new.width,
        CASE WHEN length(new.payload) > 1024 THEN x'' ELSE new.payload END,
        new.line, new.flow, new.rate, new.period);
    END;
CREATE TRIGGER add_waiting INSTEAD OF INSERT ON waiting BEGIN
    INSERT INTO waiting_jobs SELECT
        ifnull(line, new.parked), new.due, new.id, new.queue, new.attempt, new.spent, new.crashes, new.bounces, new.unique_key, new.gate, new.width, new.payload,
        ifnull(line, ''), ifnull(flow, ''), ifnull(rate, 0), ifnull(period, 0)
        FROM (SELECT 1) LEFT JOIN failed_terms ON id = new.id;
    UPDATE flows SET failed = failed - 1, pending = pending + 1, version = version + 1, due = 0
        WHERE id = (SELECT flow FROM failed_terms WHERE id = new.id);
    DELETE FROM flow_parts WHERE key = 'failed:' || new.id
        AND flow = (SELECT flow FROM failed_terms WHERE id = new.id);
    END;
CREATE TRIGGER park_waiting INSTEAD OF UPDATE OF parked ON waiting BEGIN
    UPDATE queued SET parked = CASE new.parked WHEN '' THEN line ELSE new.parked END
        WHERE (queue, parked, due, id) = (old.queue, old.parked, old.due, old.id);
    END;
CREATE VIEW running AS SELECT
    CASE WHEN place = 0 AND line = '' THEN owner ELSE hex(zeroblob(128)) END AS owner, streak,
    id, queue, attempt, spent, crashes, bounces, unique_key, gate, width, payload FROM claims;
CREATE TRIGGER add_running INSTEAD OF INSERT ON running BEGIN
    INSERT INTO claims (owner, place, streak, due, id, queue, attempt, spent, crashes, bounces, unique_key, gate, width, payload) VALUES (
        new.owner, 0, new.streak, (julianday('now') - 2440587.5) * 86400, new.id, new.queue, new.attempt, new.spent, new.crashes, new.bounces, new.unique_key, new.gate, new.width, new.payload);
    END;
CREATE TRIGGER keep_running INSTEAD OF UPDATE ON running BEGIN SELECT 1; END;
CREATE TRIGGER take_running INSTEAD OF DELETE ON running BEGIN
    DELETE FROM claims WHERE owner = old.owner AND place = 0;
    REPLACE INTO gate_timers SELECT name, old.gate, (julianday('now') - 2440587.5) * 86400 FROM queues
        WHERE EXISTS (SELECT 1 FROM queued WHERE queue = name AND parked = old.gate || char(9));
    END;
CREATE INDEX failed_by_time ON failed (failed_at, id);
CREATE INDEX failed_by_queue ON failed (queue, failed_at, id);
COMMIT;
PRAGMA application_id = 1953195091;
PRAGMA user_version = 1;
