-- Bytes are in base64.
CREATE TYPE tickd.outcome AS (
    id text, place int, attempt int, kind text, spent int, crashes int, bounces int, delay float8,
    payload text, error text, traceback text, result text, keep float8, record json
);

CREATE FUNCTION tickd.write_field(job_id text, field text, data bytea, now float8) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO tickd.records VALUES (now + 60, job_id, field, data)
    ON CONFLICT (id, name) DO UPDATE SET value = data;
END $$;

CREATE FUNCTION tickd.end_job(job tickd.jobs, kind text, data bytea, keep float8, now float8)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM tickd.jobs WHERE id = job.id;
    INSERT INTO tickd.totals VALUES ((kind = 'done')::int, (kind = 'failed')::int, job.queue);
    IF job.flow IS NOT NULL AND kind IN ('failed', 'expired') THEN
        PERFORM tickd.write_part(job.flow, 'failed:' || job.id, '');
    ELSIF job.flow IS NOT NULL AND kind = 'done' AND data <> '' THEN
        PERFORM tickd.write_part(job.flow, 'result:' || job.id, data);
    END IF;
    IF keep > 0 THEN
        INSERT INTO tickd.results VALUES (now + keep, job.id, data)
        ON CONFLICT (id) DO UPDATE SET expires = now + keep, result = data;
    END IF;
END $$;

-- `flow` is set only if the job has ended. Flows are counted afterwards, to keep the order of locks.
CREATE TYPE tickd.settled AS (id text, place int, overruled bool, flow text, kind text);

-- Returns null if the worker no longer holds this claim.
CREATE FUNCTION tickd.apply(worker text, it tickd.outcome, now float8) RETURNS tickd.settled
LANGUAGE plpgsql AS $$
DECLARE
    job tickd.jobs;
    request tickd.cancels;
BEGIN
    SELECT * INTO job FROM tickd.jobs
    WHERE id = it.id AND owner IS NOT DISTINCT FROM worker AND place = it.place
        AND attempt = it.attempt
    FOR UPDATE;
    IF NOT FOUND THEN RETURN NULL; END IF;
    IF job.rate IS NOT NULL AND it.kind IN ('returned', 'expired') THEN
        PERFORM tickd.forget_start(job);
    END IF;
    IF job.is_confirmed THEN SET LOCAL synchronous_commit TO DEFAULT; END IF;
    IF it.record IS NOT NULL THEN
        PERFORM tickd.write_field(it.id, key, decode(value, 'base64'), now)
        FROM json_each_text(it.record);
    END IF;
    IF it.kind <> 'done' THEN
        DELETE FROM tickd.cancels WHERE id = it.id RETURNING * INTO request;
    END IF;
    IF request.id IS NOT NULL THEN
        it.kind := 'cancelled';
        PERFORM tickd.end_job(job, it.kind, request.result, request.keep, now);
    ELSIF it.kind = 'returned' THEN
        UPDATE tickd.jobs
        SET line = tickd.first_line(gate), owner = NULL, place = NULL, attempt = attempt - 1
        WHERE id = it.id;
        PERFORM tickd.wake(job.queue);
    ELSIF it.kind = 'again' THEN
        UPDATE tickd.jobs
        SET line = tickd.first_line(gate), owner = NULL, place = NULL, due = now + it.delay,
            spent = it.spent, crashes = it.crashes, bounces = it.bounces,
            payload = decode(it.payload, 'base64')
        WHERE id = it.id;
        PERFORM tickd.wake(job.queue);
    ELSE
        IF it.kind = 'failed' THEN
            INSERT INTO tickd.failed VALUES (
                tickd.clock(), job.attempt, it.bounces, job.width, job.id, job.queue,
                job.unique_key, job.gate, job.payload, decode(it.error, 'base64'),
                decode(it.traceback, 'base64'), job.rate, job.period, job.flow
            ) ON CONFLICT DO NOTHING;
        END IF;
        PERFORM tickd.end_job(job, it.kind, decode(it.result, 'base64'), it.keep, now);
    END IF;
    IF job.gate IS NOT NULL THEN PERFORM tickd.open_gate(job.gate, now); END IF;
    IF it.kind IN ('again', 'returned') THEN job.flow := NULL; END IF;
    RETURN (it.id, it.place, request.id IS NOT NULL, job.flow, it.kind)::tickd.settled;
END $$;

CREATE FUNCTION tickd.apply_all(worker text, outcomes tickd.outcome[], now float8)
RETURNS tickd.settled[] LANGUAGE plpgsql AS $$
DECLARE
    it tickd.outcome;
    gated tickd.outcome[] := '{}';
    applied tickd.settled[] := '{}';
BEGIN
    FOREACH it IN ARRAY outcomes LOOP
        IF gate IS NOT NULL FROM tickd.jobs WHERE id = it.id THEN
            gated := gated || it;
        ELSE
            applied := array_append(applied, tickd.apply(worker, it, now));
        END IF;
    END LOOP;
    FOREACH it IN ARRAY gated LOOP
        PERFORM tickd.lock_gates();
        applied := array_append(applied, tickd.apply(worker, it, now));
    END LOOP;
    RETURN ARRAY(SELECT one FROM unnest(applied) AS one WHERE one.id IS NOT NULL);
END $$;

CREATE FUNCTION tickd.count_endings(endings tickd.settled[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    it record;
BEGIN
    FOR it IN
        SELECT flow, count(*)::int AS ended,
            count(*) FILTER (WHERE kind IN ('failed', 'expired'))::int AS failed,
            count(*) FILTER (WHERE kind = 'cancelled')::int AS cancelled
        FROM unnest(endings) WHERE flow IS NOT NULL GROUP BY flow ORDER BY flow COLLATE "C"
    LOOP
        PERFORM tickd.count_members(it.flow, 0, -it.ended, it.failed, it.cancelled);
    END LOOP;
END $$;

CREATE FUNCTION tickd.outcomes_in(outcomes json) RETURNS tickd.outcome[] LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(SELECT it FROM json_populate_recordset(NULL::tickd.outcome, outcomes) AS it);
END $$;

CREATE FUNCTION tickd.settle(worker text, outcomes json, if_abandoned bool)
RETURNS TABLE (job_id text, overruled bool) LANGUAGE plpgsql
{settings} AS $$
DECLARE
    applied tickd.settled[];
BEGIN
    PERFORM pg_advisory_xact_lock(tickd.lock_key(worker), 10);
    IF if_abandoned THEN
        IF expires > tickd.clock() FROM tickd.leases WHERE owner = worker FOR UPDATE THEN
            RETURN;
        END IF;
    END IF;
    applied := tickd.apply_all(worker, tickd.outcomes_in(outcomes), tickd.clock());
    PERFORM tickd.count_endings(applied);
    RETURN QUERY SELECT one.id, one.overruled FROM unnest(applied) AS one;
END $$;
