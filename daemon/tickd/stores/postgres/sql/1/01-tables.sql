-- Times are Unix seconds by the server's clock. A column that may hold a NUL is bytea.

-- A job that waits or runs. `line` says where in its queue it waits:
--   ''               it has no gate
--   '?'              it has yet to try its gate
--   `parking(...)`   it is parked at a full gate
--   null             it is running, and has an owner and a place
CREATE TABLE tickd.jobs (
    due float8 NOT NULL,
    attempt int NOT NULL DEFAULT 0,
    spent int NOT NULL DEFAULT 0,
    crashes int NOT NULL DEFAULT 0,
    bounces int NOT NULL DEFAULT 0,
    width int NOT NULL,
    place int,
    is_confirmed bool NOT NULL DEFAULT false,  -- Its outcome must be synced to disk.
    id text COLLATE "C" PRIMARY KEY,
    queue text COLLATE "C" NOT NULL,
    line text COLLATE "C",
    owner text COLLATE "C",
    unique_key text COLLATE "C",
    gate text COLLATE "C",
    payload bytea NOT NULL,
    rate int,
    period float8,
    flow text COLLATE "C"
) WITH (
    -- By default, vacuum would wait until a fifth of a long queue's rows were dead.
    autovacuum_vacuum_scale_factor = 0.01,
    autovacuum_vacuum_threshold = 1000,
    autovacuum_vacuum_cost_delay = 0
);
CREATE INDEX jobs_waiting ON tickd.jobs (line, queue, due, id) WHERE line IS NOT NULL;
CREATE INDEX jobs_running ON tickd.jobs (owner, place) WHERE owner IS NOT NULL;
CREATE INDEX jobs_inside_gates ON tickd.jobs (gate) WHERE line IS NULL AND gate IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_key ON tickd.jobs (unique_key) WHERE unique_key IS NOT NULL;

CREATE TABLE tickd.failed (
    failed_at float8 NOT NULL,
    attempt int NOT NULL,
    bounces int NOT NULL,
    width int NOT NULL,
    id text COLLATE "C" PRIMARY KEY,
    queue text COLLATE "C" NOT NULL,
    unique_key text COLLATE "C",
    gate text COLLATE "C",
    payload bytea NOT NULL,
    error bytea NOT NULL,
    traceback bytea NOT NULL,
    rate int,
    period float8,
    flow text COLLATE "C"
);
CREATE INDEX failed_by_time ON tickd.failed (failed_at, id);
CREATE INDEX failed_by_queue ON tickd.failed (queue, failed_at, id);

CREATE TABLE tickd.results (
    expires float8 NOT NULL,
    id text COLLATE "C" PRIMARY KEY,
    result bytea NOT NULL
);
CREATE INDEX results_by_expiry ON tickd.results (expires);

CREATE TABLE tickd.records (
    check_at float8 NOT NULL,
    id text COLLATE "C",
    name text COLLATE "C",
    value bytea NOT NULL,
    PRIMARY KEY (id, name)
);
CREATE INDEX records_by_check ON tickd.records (check_at);

-- Requests to cancel jobs that are running.
CREATE TABLE tickd.cancels (
    keep float8 NOT NULL,
    id text COLLATE "C" PRIMARY KEY,
    result bytea NOT NULL
);

-- Steps only add rows, so that no worker waits for another's counter. `tidy` sums them up.
CREATE TABLE tickd.totals (
    processed bigint NOT NULL,
    failed bigint NOT NULL,
    queue text COLLATE "C" NOT NULL
);
-- Without a key or this, a logical publication of all tables would forbid deleting from it.
ALTER TABLE tickd.totals REPLICA IDENTITY FULL;

-- The tokens of recent pushes, so that a repeated push stores nothing.
CREATE TABLE tickd.receipts (expires float8 NOT NULL, token text COLLATE "C" PRIMARY KEY);

CREATE TABLE tickd.leases (expires float8 NOT NULL, owner text COLLATE "C" PRIMARY KEY);

-- One row, for `abandoned`: when it was last called, and when calls resumed after a gap.
CREATE TABLE tickd.sweep (asked float8 NOT NULL, resumed float8 NOT NULL, one bool PRIMARY KEY);

-- The queues that wait at each gate. `patience` is how many seconds a queue's next offer lasts.
CREATE TABLE tickd.gate_queues (
    patience float8 NOT NULL,
    touched float8 NOT NULL,
    gate text COLLATE "C",
    queue text COLLATE "C",
    PRIMARY KEY (gate, queue)
);
CREATE TABLE tickd.offers (
    due float8 NOT NULL,
    lapses float8 NOT NULL,
    gate text COLLATE "C",
    queue text COLLATE "C",
    id text COLLATE "C",
    PRIMARY KEY (gate, queue, id)
);

-- When a gate is to be tried again. Rows are only added and removed, so that an app's transaction can
-- add one without waiting for anybody.
CREATE TABLE tickd.gate_timers (
    at float8 NOT NULL,
    queue text COLLATE "C" NOT NULL,
    gate text COLLATE "C" NOT NULL
);
CREATE INDEX gate_timers_by_time ON tickd.gate_timers (queue, at);
CREATE INDEX gate_timers_by_gate ON tickd.gate_timers (gate, queue, at);
ALTER TABLE tickd.gate_timers REPLICA IDENTITY FULL;

-- A gate's recent starts. They are numbered, so that counting them reads two rows.
CREATE TABLE tickd.starts (
    at float8,
    nth bigint,
    expires float8 NOT NULL,
    gate text COLLATE "C",
    id text COLLATE "C" NOT NULL
);
CREATE INDEX starts_in_order ON tickd.starts (gate, at, nth);
ALTER TABLE tickd.starts REPLICA IDENTITY FULL;

-- The last job with each debounce key. A job that replaces it is due by `latest`.
CREATE TABLE tickd.debounces (
    latest float8 NOT NULL,
    key text COLLATE "C" PRIMARY KEY,
    id text COLLATE "C" NOT NULL
);

CREATE TABLE tickd.flows (
    due float8,
    version int NOT NULL,
    total int NOT NULL,
    pending int NOT NULL,
    failed int NOT NULL,
    cancelled int NOT NULL,
    id text COLLATE "C" PRIMARY KEY,
    state bytea NOT NULL
) WITH (fillfactor = 70);  -- Leaves room in each page, so that updating a count touches no index.
CREATE INDEX flows_by_due ON tickd.flows (due) WHERE due IS NOT NULL;

CREATE TABLE tickd.flow_parts (
    flow text COLLATE "C",
    key text COLLATE "C",
    value bytea NOT NULL,
    PRIMARY KEY (flow, key)
);

CREATE TABLE tickd.samples (minute bigint PRIMARY KEY, sample bytea NOT NULL);

-- Workers' reports on their jobs, and the sums that those are merged into.
CREATE TABLE tickd.job_stats (
    is_report bool,
    key text COLLATE "C",
    data bytea NOT NULL,
    PRIMARY KEY (is_report, key)
);

CREATE TABLE tickd.locks (
    expires float8 NOT NULL,
    name text COLLATE "C" PRIMARY KEY,
    owner text NOT NULL
);

CREATE TABLE tickd.flags (stamp float8 NOT NULL, name text COLLATE "C" PRIMARY KEY);

CREATE TABLE tickd.requests (
    sent float8 NOT NULL,
    supervisor text COLLATE "C",
    id text COLLATE "C",
    request bytea NOT NULL,
    PRIMARY KEY (supervisor, id)
);

CREATE TABLE tickd.heartbeats (
    at float8 NOT NULL,
    id text COLLATE "C" PRIMARY KEY,
    heartbeat bytea NOT NULL
);

-- History. A task's runs and outputs are numbered, so that pruning is one range of an index.
CREATE TABLE tickd.runs (
    seq bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    nth bigint NOT NULL,
    moment float8 NOT NULL,
    counted bigint NOT NULL,
    id text COLLATE "C" PRIMARY KEY,
    task text COLLATE "C" NOT NULL,
    record bytea NOT NULL
);
CREATE INDEX runs_by_task ON tickd.runs (task, nth);
CREATE INDEX runs_by_time ON tickd.runs (moment);

CREATE TABLE tickd.outputs (
    nth bigint NOT NULL,
    id text COLLATE "C" PRIMARY KEY REFERENCES tickd.runs ON DELETE CASCADE,
    task text COLLATE "C" NOT NULL,
    output bytea NOT NULL
);
CREATE INDEX outputs_by_task ON tickd.outputs (task, nth);

CREATE TABLE tickd.summaries (
    runs bigint NOT NULL DEFAULT 0,
    outputs bigint NOT NULL DEFAULT 0,
    touched float8 NOT NULL,
    last_success float8,
    task text COLLATE "C" PRIMARY KEY,
    counts jsonb NOT NULL DEFAULT '{}',
    last_run bytea
);

CREATE FUNCTION tickd.clock() RETURNS float8 LANGUAGE sql AS $$
    SELECT date_part('epoch', clock_timestamp())
$$;

-- Advisory locks are named by a hash and one of these numbers:
--   0-7 a queue's watchers, 8 any of them, 9 a push that did not notify; see `wake`
--   10 an owner's steps, 11 all gates, 12 history, 13 tidying, 14 migrating, 15 making a flow
-- To rule out deadlocks, they are taken in this order: an owner's lock, its lease, jobs without a
-- gate, the gates' lock, jobs with a gate, flows by id.
CREATE FUNCTION tickd.lock_key(name text) RETURNS int LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtext('tickd.' || name)
$$;
