CREATE FUNCTION tickd.cancel_one(job tickd.jobs, data bytea, keep_for float8, now float8)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF job.line IS NULL THEN
        INSERT INTO tickd.cancels VALUES (keep_for, job.id, data)
        ON CONFLICT (id) DO UPDATE SET keep = keep_for, result = data;
    ELSE
        PERFORM tickd.end_job(job, 'cancelled', data, keep_for, now);
        IF job.line = '?' THEN  -- It may have been the next to try its gate, so unpark another.
            PERFORM tickd.open_gate(job.gate, now);
        END IF;
    END IF;
    IF job.attempt > 0 THEN
        PERFORM tickd.write_field(job.id, 'attempt', job.attempt::text::bytea, now);
    END IF;
END $$;

CREATE FUNCTION tickd.cancel(results json, keep_for float8, only_unstarted bool)
RETURNS SETOF text LANGUAGE plpgsql
{settings} AS $$
DECLARE
    now float8 := tickd.clock();
    it record;
    job tickd.jobs;
    endings tickd.settled[] := '{}';
BEGIN
    FOR it IN
        SELECT key, decode(value, 'base64') AS data,
            (SELECT gate IS NOT NULL FROM tickd.jobs WHERE id = key) AS is_gated
        FROM json_each_text(results) ORDER BY is_gated, key COLLATE "C"
    LOOP
        IF it.is_gated THEN PERFORM tickd.lock_gates(); END IF;
        -- Wait only briefly for a transaction that replaces the job: workers need the gates' lock.
        IF it.is_gated THEN SET LOCAL lock_timeout = '100ms'; END IF;
        SELECT * INTO job FROM tickd.jobs
        WHERE id = it.key AND (NOT only_unstarted OR attempt <= bounces) FOR UPDATE;
        IF it.is_gated THEN SET LOCAL lock_timeout = '3s'; END IF;
        IF job.id IS NOT NULL THEN
            PERFORM tickd.cancel_one(job, it.data, keep_for, now);
            IF job.line IS NOT NULL AND job.flow IS NOT NULL THEN
                endings := endings || (NULL, NULL, NULL, job.flow, 'cancelled')::tickd.settled;
            END IF;
            RETURN NEXT it.key;
        ELSIF EXISTS (SELECT FROM tickd.results WHERE id = it.key AND result = it.data) THEN
            RETURN NEXT it.key;
        END IF;
    END LOOP;
    PERFORM tickd.count_endings(endings);
END $$;

CREATE FUNCTION tickd.write_record(
    worker text, job_id text, its_place int, its_attempt int, fields json, durable bool
) RETURNS bool LANGUAGE plpgsql
{settings} AS $$
BEGIN
    IF NOT durable THEN PERFORM set_config('synchronous_commit', 'off', true); END IF;
    PERFORM pg_advisory_xact_lock(tickd.lock_key(worker), 10);
    PERFORM FROM tickd.jobs
    WHERE id = job_id AND owner IS NOT DISTINCT FROM worker AND place = its_place
        AND attempt = its_attempt;
    IF NOT FOUND THEN RETURN false; END IF;
    PERFORM tickd.write_field(job_id, key, decode(value, 'base64'), tickd.clock())
    FROM json_each_text(fields);
    RETURN true;
END $$;
