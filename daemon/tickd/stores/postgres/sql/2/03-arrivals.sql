-- Taking a unique or debounce key in an app's transaction would make others wait for its end. So
-- such a job only *arrives*: it waits in the line '+', which no worker reads, and is *placed* after
-- the commit. A timer for the gate '+' makes the next step of a worker, of any release, do that.

CREATE TABLE tickd.arrivals (
    at float8 NOT NULL,
    xid xid8,
    longest_delay float8,
    is_debounced bool,
    key text COLLATE "C",
    id text COLLATE "C" NOT NULL,
    told text COLLATE "C" NOT NULL,  -- The id that the app got: this job's, or a twin's.
    behind text COLLATE "C",  -- A twin that was running, and so may have missed the commit.
    PRIMARY KEY (key, is_debounced, xid)
);
CREATE INDEX arrivals_by_time ON tickd.arrivals (at);

-- The job that does the work of a dispatch, if the app was told another id.
CREATE TABLE tickd.aliases (id text COLLATE "C" PRIMARY KEY, job text COLLATE "C" NOT NULL);
CREATE INDEX aliases_by_job ON tickd.aliases (job);

-- Unlike a join, this takes the index whatever the statistics say.
CREATE FUNCTION tickd.job_with(its_id text) RETURNS SETOF tickd.jobs LANGUAGE sql STABLE AS $$
    SELECT * FROM tickd.jobs WHERE id = its_id LIMIT 1
$$;

-- As `has_expired` in job_outcomes.py. A \u escape is defused, since the server refuses some.
CREATE FUNCTION tickd.has_expired(job tickd.jobs, now float8) RETURNS bool LANGUAGE plpgsql AS $$
DECLARE
    fields json;
BEGIN
    IF job.line IS NULL OR job.attempt > job.bounces OR position('"expires' IN job.payload) = 0 THEN
        RETURN false;
    END IF;
    fields := replace(convert_from(job.payload, 'SQL_ASCII'), chr(92) || 'u', chr(92) || 'n');
    IF fields->>'afresh' IS NOT NULL THEN RETURN false; END IF;
    IF fields->>'expires' IS NOT NULL AND (job.bounces = 0 OR fields->>'expires_at' IS NULL) THEN
        RETURN now - job.due > (fields->>'expires')::float8;
    END IF;
    RETURN coalesce(now > (fields->>'expires_at')::float8, false);
END $$;

-- The id of an equal job that this transaction can see. Two serializable transactions fail if each
-- reads an index that the other adds to, so those look only at the index of the keys that are taken.
CREATE FUNCTION tickd.visible_twin(new tickd.new_job, now float8) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    twin text;
BEGIN
    IF current_setting('transaction_isolation') <> 'serializable' THEN
        SELECT told INTO twin FROM tickd.arrivals, tickd.job_with(arrivals.id) AS job
        WHERE key = coalesce(new."unique", new.debounce)
            AND is_debounced = (new.debounce IS NOT NULL) AND NOT tickd.has_expired(job, now)
        LIMIT 1;
        IF twin IS NULL AND new.debounce IS NOT NULL THEN
            SELECT job.id INTO twin FROM tickd.debounces, tickd.job_with(debounces.id) AS job
            WHERE key = new.debounce AND attempt = 0;
        END IF;
    END IF;
    IF twin IS NULL AND new."unique" IS NOT NULL THEN
        SELECT id INTO twin FROM tickd.jobs
        WHERE unique_key = new."unique" AND NOT tickd.has_expired(jobs, now);
    END IF;
    RETURN twin;
END $$;

-- Writes only rows of this transaction's own. Returns the id to tell the app.
CREATE FUNCTION tickd.arrive(new tickd.new_job, dispatcher text, now float8) RETURNS text
LANGUAGE plpgsql
{settings} AS $$
DECLARE
    twin text := tickd.visible_twin(new, now);
    arrival tickd.arrivals;
BEGIN
    -- A unique job that dispatches itself would otherwise run again and again.
    IF twin = dispatcher THEN RETURN twin; END IF;
    INSERT INTO tickd.arrivals VALUES (
        now, pg_current_xact_id(), new.longest_delay, new.debounce IS NOT NULL,
        coalesce(new."unique", new.debounce), new.id, coalesce(twin, new.id)
    ) ON CONFLICT (key, is_debounced, xid) DO UPDATE SET at = now RETURNING * INTO arrival;
    IF arrival.id = new.id OR arrival.is_debounced THEN
        INSERT INTO tickd.jobs (due, width, id, queue, gate, payload, rate, period, line) VALUES (
            now + coalesce(new.delay, 0), coalesce(new.width, 0), arrival.id, new.queue, new.gate,
            decode(new.payload, 'base64'), new.rate, new.period, '+'
        ) ON CONFLICT (id) DO UPDATE SET
            due = excluded.due, width = excluded.width, queue = excluded.queue, gate = excluded.gate,
            payload = excluded.payload, rate = excluded.rate, period = excluded.period;
    END IF;
    RETURN arrival.told;
END $$;

-- Returns the job that now stands for the arrival. An arrival that must wait stays as it is: behind
-- a running twin, or for a row that is locked, since its locker may be waiting for the gates' lock.
CREATE FUNCTION tickd.place(arrival tickd.arrivals) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    own tickd.jobs;
    twin tickd.jobs;
    new tickd.new_job;
    survivor text;
BEGIN
    SELECT * INTO own FROM tickd.jobs WHERE id = arrival.id FOR UPDATE SKIP LOCKED;
    IF NOT FOUND THEN RETURN arrival.id; END IF;
    IF arrival.is_debounced THEN
        new.debounce := arrival.key;
        SELECT job.* INTO twin FROM tickd.debounces, tickd.job_with(debounces.id) AS job
        WHERE key = arrival.key AND attempt = 0;
    ELSE
        new."unique" := arrival.key;
        SELECT * INTO twin FROM tickd.jobs WHERE unique_key = arrival.key;
    END IF;

    IF twin.owner IS NOT NULL THEN
        SELECT job.id INTO survivor FROM tickd.arrivals, tickd.job_with(arrivals.id) AS job
        WHERE key = arrival.key AND behind = twin.id AND job.id <> own.id LIMIT 1;
        IF NOT FOUND THEN
            UPDATE tickd.arrivals SET behind = twin.id WHERE key = arrival.key AND id = own.id;
            RETURN own.id;
        END IF;
    ELSIF twin.id IS NOT NULL AND (arrival.is_debounced OR tickd.has_expired(twin, tickd.clock())) THEN
        PERFORM FROM tickd.jobs WHERE id = twin.id FOR UPDATE SKIP LOCKED;
        IF NOT FOUND THEN RETURN own.id; END IF;
        UPDATE tickd.jobs SET unique_key = NULL WHERE id = twin.id AND NOT arrival.is_debounced;
    END IF;

    DELETE FROM tickd.jobs WHERE id = own.id;
    IF survivor IS NOT NULL THEN RETURN survivor; END IF;
    SELECT own.id, own.queue, encode(own.payload, 'base64'), own.due - arrival.at, own.gate,
        own.width, own.rate, own.period, coalesce(arrival.longest_delay, 0)
    INTO new.id, new.queue, new.payload, new.delay, new.gate,
        new.width, new.rate, new.period, new.longest_delay;
    IF arrival.is_debounced THEN RETURN tickd.add_debounced(new, arrival.at, false); END IF;
    RETURN tickd.add_unique(new, arrival.at, false);
END $$;

CREATE FUNCTION tickd.is_running(job_id text) RETURNS bool LANGUAGE sql STABLE AS $$
    SELECT job_id IS NOT NULL AND EXISTS (SELECT FROM tickd.jobs WHERE id = job_id AND line IS NULL)
$$;

-- Places a portion of the committed arrivals, oldest first. Returns true if more may be left.
CREATE FUNCTION tickd.place_arrivals() RETURNS bool LANGUAGE plpgsql
{settings} AS $$
DECLARE
    portion CONSTANT int := 500;
    arrival tickd.arrivals;
    survivor text;
    placed int := 0;
BEGIN
    PERFORM FROM tickd.arrivals WHERE NOT tickd.is_running(behind) ORDER BY at LIMIT 1;
    IF NOT FOUND OR current_setting('transaction_read_only')::bool THEN RETURN false; END IF;
    PERFORM tickd.lock_gates();
    FOR arrival IN
        SELECT * FROM tickd.arrivals WHERE NOT tickd.is_running(behind) ORDER BY at LIMIT portion
    LOOP
        survivor := tickd.place(arrival);
        IF survivor <> arrival.id THEN
            UPDATE tickd.aliases SET job = survivor WHERE job = arrival.id;
        END IF;
        IF survivor <> arrival.told THEN
            INSERT INTO tickd.aliases VALUES (arrival.told, survivor)
            ON CONFLICT (id) DO UPDATE SET job = survivor;
        END IF;
        DELETE FROM tickd.arrivals
        WHERE (key, is_debounced, xid) = (arrival.key, arrival.is_debounced, arrival.xid)
            AND (SELECT line FROM tickd.jobs WHERE id = arrival.id) IS DISTINCT FROM '+';
        placed := placed + FOUND::int;
    END LOOP;
    RETURN placed > portion / 2;
END $$;

-- The timer of the gate '+' comes back for as long as its queue has arrivals.
CREATE OR REPLACE FUNCTION tickd.fire_timers(its_queue text, now float8) RETURNS bool
LANGUAGE plpgsql AS $$
DECLARE
    its_gate text;
    any_was_due bool := false;
    pause float8;
BEGIN
    FOR its_gate IN
        SELECT gate FROM tickd.gate_timers WHERE queue = its_queue AND at <= now ORDER BY at LIMIT 10
    LOOP
        IF NOT any_was_due THEN PERFORM tickd.lock_gates(); END IF;
        any_was_due := true;
        DELETE FROM tickd.gate_timers WHERE gate = its_gate AND queue = its_queue AND at <= now;
        CONTINUE WHEN NOT FOUND;
        IF its_gate <> '+' THEN
            PERFORM tickd.open_gate(its_gate, now);
        ELSE
            pause := CASE WHEN tickd.place_arrivals() THEN 0 ELSE 0.25 END;
            INSERT INTO tickd.gate_timers SELECT tickd.clock() + pause, its_queue, '+'
            WHERE EXISTS (SELECT FROM tickd.jobs WHERE line = '+' AND queue = its_queue);
        END IF;
    END LOOP;
    RETURN any_was_due;
END $$;

-- An app's transaction calls `push`, and tickd's own connection calls `push_once`.
ALTER FUNCTION tickd.push RENAME TO push_and_take_keys;

CREATE FUNCTION tickd.push(plain text, keyed text, queues text, is_repeated bool)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    now float8;
    job json;
    told text[] := '{}';
BEGIN
    IF keyed <> '[]' THEN
        now := tickd.clock();
        FOR job IN SELECT json_array_elements(keyed::json) LOOP
            told := told || tickd.arrive(
                json_populate_record(NULL::tickd.new_job, job), job->>'dispatcher', now);
        END LOOP;
        INSERT INTO tickd.gate_timers SELECT now, value, '+' FROM json_array_elements_text(queues::json);
    END IF;
    PERFORM tickd.push_and_take_keys(plain, '[]', queues, is_repeated);
    RETURN array_to_string(told, ' ');
END $$;

CREATE OR REPLACE FUNCTION tickd.push_once(
    plain text, keyed text, queues text, token text, remember float8
) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    IF keyed <> '[]' THEN PERFORM tickd.place_arrivals(); END IF;  -- They were dispatched first.
    INSERT INTO tickd.receipts VALUES (tickd.clock() + remember, token) ON CONFLICT DO NOTHING;
    RETURN tickd.push_and_take_keys(plain, keyed, queues, NOT FOUND);
END $$;

-- Also removes the timers of queues that have no worker to fire them.
CREATE FUNCTION tickd.tidy_arrivals() RETURNS void LANGUAGE plpgsql
{settings} AS $$
BEGIN
    DELETE FROM tickd.gate_timers WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.gate_timers AS timer WHERE gate = '+' AND at < tickd.clock() - 60
            AND NOT EXISTS (SELECT FROM tickd.jobs WHERE line = '+' AND queue = timer.queue)
        FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd.aliases WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.aliases
        WHERE (SELECT 1 FROM tickd.jobs WHERE id = job) IS NULL
            AND (SELECT 1 FROM tickd.failed WHERE id = job) IS NULL
            AND (SELECT 1 FROM tickd.results WHERE id = job) IS NULL
        FOR UPDATE SKIP LOCKED));
END $$;
