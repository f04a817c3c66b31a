CREATE FUNCTION tickd.cancel_one(job_id text, data bytea, keep_for float8, now float8) RETURNS bool
LANGUAGE plpgsql AS $$
DECLARE
    job tickd.jobs;
BEGIN
    SELECT * INTO job FROM tickd.jobs WHERE id = job_id FOR UPDATE;
    IF NOT FOUND THEN
        RETURN EXISTS (SELECT FROM tickd.results WHERE id = job_id AND result = data);
    ELSIF job.line IS NULL THEN
        INSERT INTO tickd.cancels VALUES (keep_for, job_id, data)
        ON CONFLICT (id) DO UPDATE SET keep = keep_for, result = data;
    ELSE
        PERFORM tickd.end_job(job, 'cancelled', data, keep_for, now);
        IF job.line = '?' THEN  -- It may have had its gate's turn, and no release would come.
            PERFORM tickd.open_gate(job.gate, job.width, now);
        END IF;
    END IF;
    IF job.attempt > 0 THEN
        PERFORM tickd.write_field(job_id, 'attempt', job.attempt::text::bytea, now);
    END IF;
    RETURN true;
END $$;

CREATE FUNCTION tickd.cancel(results json, keep_for float8) RETURNS SETOF text LANGUAGE plpgsql
{settings} AS $$
DECLARE
    now float8 := tickd.clock();
    it record;
BEGIN
    FOR it IN
        SELECT key, decode(value, 'base64') AS data,
            (SELECT gate IS NOT NULL FROM tickd.jobs WHERE id = key) AS is_gated
        FROM json_each_text(results) ORDER BY is_gated, key COLLATE "C"
    LOOP
        IF it.is_gated THEN PERFORM tickd.lock_gates(); END IF;
        IF tickd.cancel_one(it.key, it.data, keep_for, now) THEN RETURN NEXT it.key; END IF;
    END LOOP;
END $$;

CREATE FUNCTION tickd.write_record(
    worker text, job_id text, its_place int, its_attempt int, fields json
) RETURNS bool LANGUAGE plpgsql
{settings} AS $$
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true),
        pg_advisory_xact_lock(tickd.lock_key(worker), 10);
    PERFORM FROM tickd.jobs
    WHERE id = job_id AND owner IS NOT DISTINCT FROM worker AND place = its_place
        AND attempt = its_attempt;
    IF NOT FOUND THEN RETURN false; END IF;
    PERFORM tickd.write_field(job_id, key, decode(value, 'base64'), tickd.clock())
    FROM json_each_text(fields);
    RETURN true;
END $$;
