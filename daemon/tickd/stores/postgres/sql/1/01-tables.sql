-- Times are Unix seconds by the server's clock. Whatever may hold a NUL is bytea.

-- A job that waits or runs. `line` says where it waits: '' is the ordinary line of its queue, '?'
-- is for a job that has a gate to pass, and what `parking` gives for one that is parked there.
-- A running job has no line, and has an owner and a place instead.
CREATE TABLE tickd.jobs (
    due float8 NOT NULL,
    attempt int NOT NULL DEFAULT 0,
    spent int NOT NULL DEFAULT 0,
    crashes int NOT NULL DEFAULT 0,
    bounces int NOT NULL DEFAULT 0,
    width int NOT NULL,
    place int,
    is_confirmed bool NOT NULL DEFAULT false,  -- Its outcome's commit is to be waited for.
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
    -- By default a long queue would be cleaned only once a fifth of it was dead.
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
-- It has no key, and a publication of all tables would otherwise forbid deleting from it.
ALTER TABLE tickd.totals REPLICA IDENTITY FULL;

-- The pushes that are not to be stored again if they are repeated.
CREATE TABLE tickd.receipts (expires float8 NOT NULL, token text COLLATE "C" PRIMARY KEY);

CREATE TABLE tickd.leases (expires float8 NOT NULL, owner text COLLATE "C" PRIMARY KEY);

-- One row: when a supervisor last asked for abandoned jobs, and first did so after a silence.
CREATE TABLE tickd.sweep (asked float8 NOT NULL, resumed float8 NOT NULL, one bool PRIMARY KEY);

-- Whose turn it is at a gate. `patience` is how long a queue's next offer lasts.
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

-- The last job with each key, and when one in its place is due at the latest.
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
) WITH (fillfactor = 70);  -- Room for a count's next version, which then needs no index entry.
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
--   0-7 a queue's watchers, 8 any of them, 9 a push that told nobody; see `wake`
--   10 an owner's steps, 11 all gates, 12 history, 13 tidying, 14 migrating, 15 making a flow
-- To rule out deadlocks, they are taken in this order: an owner's lock, its lease, jobs without a
-- gate, the gates' lock, jobs with a gate, flows by id.
CREATE FUNCTION tickd.lock_key(name text) RETURNS int LANGUAGE sql IMMUTABLE AS $$
    SELECT hashtext('tickd.' || name)
$$;
