CREATE TYPE tickd.new_job AS (
    id text, queue text, payload text, delay float8, "unique" text, gate text, width int, rate int,
    period float8, debounce text, longest_delay float8, flow text, is_parked bool
);

CREATE FUNCTION tickd.first_line(gate text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN gate IS NULL THEN '' ELSE '?' END
$$;

CREATE FUNCTION tickd.parking(gate text, rate int) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT '=' || gate || CASE WHEN rate IS NULL THEN '' ELSE chr(9) END
$$;

-- Skips a job whose unique key is taken. Returns whether any job was added.
CREATE FUNCTION tickd.add_jobs(jobs tickd.new_job[], now float8) RETURNS bool
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO tickd.jobs
        (due, width, id, queue, unique_key, gate, payload, rate, period, flow, line)
    SELECT now + coalesce(delay, 0), coalesce(width, 0), id, queue, "unique", gate,
        decode(payload, 'base64'), rate, period, flow,
        CASE WHEN is_parked THEN tickd.parking(gate, rate) ELSE tickd.first_line(gate) END
    FROM unnest(jobs)
    ON CONFLICT (unique_key) WHERE unique_key IS NOT NULL DO NOTHING;
    RETURN FOUND;
END $$;

CREATE FUNCTION tickd.add_unique(job tickd.new_job, now float8, is_repeated bool) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    holder text;
BEGIN
    LOOP  -- The holder may end between the two statements.
        IF NOT is_repeated THEN
            IF tickd.add_jobs(ARRAY[job], now) THEN RETURN job.id; END IF;
        END IF;
        holder := tickd.holder_of(job."unique");
        IF holder IS NOT NULL OR is_repeated THEN RETURN coalesce(holder, job.id); END IF;
    END LOOP;
END $$;

-- Workers skip the job that is being replaced, until this transaction ends.
CREATE FUNCTION tickd.add_debounced(job tickd.new_job, now float8, is_repeated bool) RETURNS text
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
    last tickd.debounces;
    replaced tickd.jobs;
BEGIN
    INSERT INTO tickd.debounces AS own VALUES (now + job.longest_delay, job.debounce, job.id)
    ON CONFLICT (key) DO UPDATE SET id = own.id RETURNING * INTO last;
    IF is_repeated THEN RETURN last.id; END IF;
    DELETE FROM tickd.jobs WHERE id = last.id AND attempt = 0 RETURNING * INTO replaced;
    IF FOUND THEN
        job.id := last.id;
        job.delay := least(job.delay, last.latest - now);
        IF replaced.gate IS NOT NULL THEN  -- It may have been the next to try its gate.
            INSERT INTO tickd.gate_timers VALUES (now, replaced.queue, replaced.gate);
        END IF;
    ELSIF last.id <> job.id THEN
        UPDATE tickd.debounces SET id = job.id, latest = now + job.longest_delay
        WHERE key = job.debounce;
    END IF;
    PERFORM tickd.add_jobs(ARRAY[job], now);
    RETURN job.id;
END $$;

-- Takes JSON arrays and returns text, since every driver can pass those. `keyed` has the unique and
-- debounced jobs. For each of them, the result has the id of the job that holds its key.
-- This may run in an app's transaction, so it must not change a setting or raise on a conflict.
CREATE FUNCTION tickd.push(plain text, keyed text, queues text, is_repeated bool)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    now float8 := tickd.clock();
    job tickd.new_job;
    holders text[] := '{}';
BEGIN
    IF plain <> '[]' AND NOT is_repeated THEN
        PERFORM tickd.add_jobs(
            ARRAY(SELECT it FROM json_populate_recordset(NULL::tickd.new_job, plain::json) AS it),
            now
        );
    END IF;
    IF keyed <> '[]' THEN
        FOR job IN SELECT * FROM json_populate_recordset(NULL::tickd.new_job, keyed::json) LOOP
            holders := holders || CASE WHEN job.debounce IS NULL
                THEN tickd.add_unique(job, now, is_repeated)
                ELSE tickd.add_debounced(job, now, is_repeated) END;
        END LOOP;
    END IF;
    PERFORM tickd.wake(value) FROM json_array_elements_text(queues::json);
    RETURN array_to_string(holders, ' ');
END $$;

CREATE FUNCTION tickd.push_once(plain text, keyed text, queues text, token text, remember float8)
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO tickd.receipts VALUES (tickd.clock() + remember, token) ON CONFLICT DO NOTHING;
    RETURN tickd.push(plain, keyed, queues, NOT FOUND);
END $$;

-- Returns null if an open transaction has taken one of the keys. Waiting for that transaction would
-- block the connection, which the rest of the process shares.
CREATE FUNCTION tickd.try_push_once(
    plain text, keyed text, queues text, token text, remember float8
) RETURNS text LANGUAGE plpgsql SET lock_timeout = '20ms' AS $$
BEGIN
    RETURN tickd.push_once(plain, keyed, queues, token, remember);
EXCEPTION WHEN lock_not_available THEN
    RETURN NULL;
END $$;

-- Changes nothing, but makes the commit wait for the disk. Returns false if there is no such receipt.
CREATE FUNCTION tickd.rewrite_receipt(its_token text) RETURNS bool LANGUAGE plpgsql
{settings} AS $$
BEGIN
    UPDATE tickd.receipts SET expires = expires WHERE token = its_token;
    RETURN FOUND;
END $$;

CREATE FUNCTION tickd.holder_of(key text) RETURNS text LANGUAGE plpgsql
{settings} AS $$
BEGIN
    RETURN (SELECT id FROM tickd.jobs WHERE unique_key = key);
END $$;

-- Returns how many jobs were queued. Of several with one unique key, only the oldest is.
CREATE FUNCTION tickd.retry(ids text[]) RETURNS int LANGUAGE plpgsql
{settings} AS $$
DECLARE
    now float8 := tickd.clock();
    queued text[];
    members text[];
    queues text[];
    it record;
BEGIN
    WITH taken AS (SELECT * FROM tickd.failed WHERE id = ANY (ids) ORDER BY id FOR UPDATE),
    added AS (
        INSERT INTO tickd.jobs
            (due, width, id, queue, line, unique_key, gate, payload, rate, period, flow)
        SELECT now, width, id, queue, tickd.first_line(gate), unique_key, gate, payload, rate,
            period, flow
        FROM taken ORDER BY unique_key, failed_at
        ON CONFLICT DO NOTHING RETURNING id, queue, flow)
    SELECT array_agg(id), array_agg(id) FILTER (WHERE flow IS NOT NULL), array_agg(DISTINCT queue)
    INTO queued, members, queues FROM added;
    DELETE FROM tickd.failed WHERE id = ANY (queued);
    DELETE FROM tickd.results WHERE id = ANY (queued);
    FOR it IN
        SELECT flow, array_agg(id) AS ids, count(*)::int AS count
        FROM tickd.jobs WHERE id = ANY (members) GROUP BY flow ORDER BY flow
    LOOP
        PERFORM tickd.write_part(it.flow, 'failed:' || id, NULL) FROM unnest(it.ids) AS id;
        PERFORM tickd.count_members(it.flow, 0, it.count, -it.count, 0);
    END LOOP;
    PERFORM tickd.wake(queue) FROM unnest(queues) AS queue;
    RETURN coalesce(cardinality(queued), 0);
END $$;
