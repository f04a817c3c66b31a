BEGIN TRANSACTION;
CREATE TABLE failed (
    failed_at REAL NOT NULL, error TEXT NOT NULL, traceback TEXT NOT NULL, id TEXT NOT NULL, queue TEXT NOT NULL, attempt INTEGER NOT NULL, spent INTEGER NOT NULL,
    crashes INTEGER NOT NULL, bounces INTEGER NOT NULL, unique_key TEXT NOT NULL,
    gate TEXT NOT NULL, width INTEGER NOT NULL, payload BLOB NOT NULL, UNIQUE (id));
INSERT INTO "failed" VALUES(1.79756864880259490009e+09,'ValueError: negative','Traceback (most recent call last):
  File "/srv/app/app.py", line 18, in work
    if n < 0 and not os.path.exists("mended"): raise ValueError("negative")
                                               ^^^^^^^^^^^^^^^^^^^^^^^^^^^^
ValueError: negative
','662e110b793e60f1b1584222','default',2,2,0,0,'5df5dcdd145e884031b7610875157832','app.work',1,CAST('{"v":1,"job":"app.work","args":[-1],"tries":2,"backoff":[0.0],"timeout":30.0,"keep_result":3153600000.0}' AS BLOB));
CREATE TABLE flags (name TEXT PRIMARY KEY, stamp REAL NOT NULL) WITHOUT ROWID;
INSERT INTO "flags" VALUES('paused task:done',1.79756864926277327544e+09);
CREATE TABLE heartbeats (id TEXT PRIMARY KEY, at REAL NOT NULL, heartbeat BLOB NOT NULL);
INSERT INTO "heartbeats" VALUES('example-0e4472177b9b4dcb',1.79756864859982466698e+09,CAST('{"id":"example-0e4472177b9b4dcb","host":"example","pid":10636,"role":"run","state":"running","version":"0.1.0","started_at":1797568648.3350809,"at":1797568648.5956707,"tasks":2,"memory":34402304,"running":[{"task":"done","id":"88ee7ccc67ec602b","pid":null,"phase":"waiting","due":1797568648.581,"started_at":null},{"task":"held","id":"5408c040651fc42f","pid":null,"phase":"waiting","due":1797568648.581,"started_at":null}],"workers":[{"pool":"default","pid":10641,"state":"booting","job":null,"job_id":null,"queues":["default"],"error":null}],"problems":[]}' AS BLOB));
CREATE TABLE locks (
    name TEXT PRIMARY KEY, owner TEXT NOT NULL, expires REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE outputs (
    seq INTEGER PRIMARY KEY, task TEXT NOT NULL, written INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE queues (
    name TEXT PRIMARY KEY, processed INTEGER NOT NULL DEFAULT 0,
    failed INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;
INSERT INTO "queues" VALUES('default',0,1);
CREATE TABLE requests (
    id TEXT NOT NULL, supervisor TEXT NOT NULL, sent REAL NOT NULL, request BLOB NOT NULL,
    UNIQUE (supervisor, id));
CREATE TABLE results (id TEXT PRIMARY KEY, expires REAL NOT NULL, result BLOB NOT NULL);
INSERT INTO "results" VALUES('662e110b793e60f1b1584222',4.95116864880269145956e+09,CAST('{"error":"ValueError: negative"}' AS BLOB));
CREATE TABLE running (owner TEXT PRIMARY KEY, streak INTEGER NOT NULL, id TEXT NOT NULL, queue TEXT NOT NULL, attempt INTEGER NOT NULL, spent INTEGER NOT NULL,
    crashes INTEGER NOT NULL, bounces INTEGER NOT NULL, unique_key TEXT NOT NULL,
    gate TEXT NOT NULL, width INTEGER NOT NULL, payload BLOB NOT NULL) WITHOUT ROWID;
INSERT INTO "running" VALUES('57c46858164eb655',0,'662e110c85c86056aa402067','default',1,0,0,0,'327dd2f6cfb148f22640845a107e9d71','app.work',1,CAST('{"v":1,"job":"app.work","args":[2],"tries":2,"backoff":[0.0],"timeout":30.0,"keep_result":3153600000.0}' AS BLOB));
CREATE TABLE runs (
    seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, task TEXT NOT NULL, nth INTEGER NOT NULL,
    moment REAL NOT NULL, record BLOB NOT NULL);
CREATE TABLE samples (minute INTEGER PRIMARY KEY, sample BLOB NOT NULL);
INSERT INTO "samples" VALUES(29959477,CAST('{"at":1797568648.6048708,"queues":[{"name":"default","ready":1,"delayed":0,"running":0,"failed":0,"oldest_wait":0.6584455966949463,"processed_total":0,"failed_total":0}]}' AS BLOB));
CREATE TABLE summaries (
    task TEXT PRIMARY KEY, nth INTEGER NOT NULL, written INTEGER NOT NULL, touched REAL NOT NULL,
    summary BLOB NOT NULL) WITHOUT ROWID
;
CREATE TABLE unique_keys (key TEXT PRIMARY KEY, id TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "unique_keys" VALUES('327dd2f6cfb148f22640845a107e9d71','662e110c85c86056aa402067');
INSERT INTO "unique_keys" VALUES('383727237c4c2a7baf2ce3af4d6b0402','662e110c8e0fe01c34358596');
CREATE TABLE waiting (
    parked TEXT NOT NULL, due REAL NOT NULL, id TEXT NOT NULL, queue TEXT NOT NULL, attempt INTEGER NOT NULL, spent INTEGER NOT NULL,
    crashes INTEGER NOT NULL, bounces INTEGER NOT NULL, unique_key TEXT NOT NULL,
    gate TEXT NOT NULL, width INTEGER NOT NULL, payload BLOB NOT NULL,
    PRIMARY KEY (queue, parked, due, id)) WITHOUT ROWID;
INSERT INTO "waiting" VALUES('',1.79756864902804827689e+09,'662e110c8e0fe01c34358596','default',0,0,0,0,'383727237c4c2a7baf2ce3af4d6b0402','app.work',1,CAST('{"v":1,"job":"app.work","args":[3],"kwargs":{"word":"x"},"tries":2,"backoff":[0.0],"timeout":30.0,"keep_result":3153600000.0}' AS BLOB));
CREATE INDEX failed_by_time ON failed (failed_at);
CREATE INDEX failed_by_queue ON failed (queue, failed_at);
CREATE INDEX results_by_expiry ON results (expires);
CREATE INDEX locks_by_expiry ON locks (expires);
CREATE INDEX runs_by_task ON runs (task, nth);
CREATE INDEX outputs_by_task ON outputs (task, written);
CREATE TRIGGER drop_output AFTER DELETE ON runs BEGIN DELETE FROM outputs WHERE seq = old.seq; END;
CREATE TRIGGER list_queue AFTER INSERT ON waiting
    WHEN NOT EXISTS (SELECT 1 FROM queues WHERE name = new.queue)
    BEGIN INSERT INTO queues (name) VALUES (new.queue); END;
COMMIT;
PRAGMA application_id = 1953195091;
PRAGMA user_version = 1;
