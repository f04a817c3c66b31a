BEGIN TRANSACTION;
CREATE TABLE live (
    id TEXT PRIMARY KEY, boot TEXT NOT NULL, pid INTEGER NOT NULL, started INTEGER NOT NULL,
    lock TEXT NOT NULL, state BLOB NOT NULL) WITHOUT ROWID;
INSERT INTO "live" VALUES('5408c040651fc42f','an-earlier-boot',10636,629430,'held',CAST('{"id":"5408c040651fc42f","task":{"name":"held","action":{"kind":"exec","words":[""]},"overlap":"skip"},"due":1797568648.581,"cause":"start","phase":"running","since":1797568648.6003902,"child":{"process":[10649,629493],"started":6294.935263073,"mark":"5408c040651fc42f","timeout":0.0,"kill_after":5.0,"measured":true},"spool":{"path":"/srv/app/.tickd/spool/5408c040651fc42f.out","event":"task.output","labels":{"task":"held","run":"5408c040651fc42f"}},"holds_lock":true,"attempts":1,"started_at":1797568648.6025038,"started":6294.935262532}' AS BLOB));
CREATE TABLE marks (
    task TEXT PRIMARY KEY, until REAL NOT NULL, signature TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "marks" VALUES('done',1.79756864858011841776e+09,'0 0 29 2 *||UTC||');
CREATE TABLE notes (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID
;
INSERT INTO "notes" VALUES('flags',CAST('{"paused":false,"down":false,"paused_tasks":["done"],"paused_queues":[],"restart":0.0,"resumed":0.0}' AS BLOB));
CREATE TABLE outputs (
    seq INTEGER PRIMARY KEY, task TEXT NOT NULL, written INTEGER NOT NULL, data BLOB NOT NULL);
INSERT INTO "outputs" VALUES(1,'done',5,CAST('said
' AS BLOB));
CREATE TABLE runs (
    seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, task TEXT NOT NULL, nth INTEGER NOT NULL,
    moment REAL NOT NULL, record BLOB NOT NULL);
INSERT INTO "runs" VALUES(1,'88ee7ccc67ec602b','done',1,1.79756864860121417038e+09,CAST('{"id":"88ee7ccc67ec602b","task":"done","host":"example","due":1797568648.581,"status":"ok","cause":"start","started_at":1797568648.6012142,"duration":0.00428,"exit_code":0,"attempts":1}' AS BLOB));
INSERT INTO "runs" VALUES(2,'5408c040651fc42f','held',1,1.79756864860250377652e+09,CAST('{"id":"5408c040651fc42f","task":"held","host":"example","due":1797568648.581,"status":"running","cause":"start","started_at":1797568648.6025038,"attempts":1}' AS BLOB));
CREATE TABLE summaries (
    task TEXT PRIMARY KEY, nth INTEGER NOT NULL, written INTEGER NOT NULL, touched REAL NOT NULL,
    summary BLOB NOT NULL) WITHOUT ROWID
;
INSERT INTO "summaries" VALUES('done',1,5,1.79756864860603952404e+09,CAST('{"counts":{"ok":1},"last_run":{"id":"88ee7ccc67ec602b","task":"done","host":"example","due":1797568648.581,"status":"ok","cause":"start","started_at":1797568648.6012142,"duration":0.00428,"exit_code":0,"attempts":1},"last_success":1797568648.6054943}' AS BLOB));
INSERT INTO "summaries" VALUES('held',1,0,1.79756864860442638399e+09,CAST('{"counts":{},"last_run":null,"last_success":null}' AS BLOB));
CREATE INDEX live_by_lock ON live (lock) WHERE lock != '';
CREATE INDEX runs_by_task ON runs (task, nth);
CREATE INDEX outputs_by_task ON outputs (task, written);
CREATE TRIGGER drop_output AFTER DELETE ON runs BEGIN DELETE FROM outputs WHERE seq = old.seq; END;
COMMIT;
PRAGMA application_id = 1953195082;
PRAGMA user_version = 1;
