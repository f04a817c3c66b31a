-- These replace functions of version 1, and do the same for a caller that asks for nothing new.

ALTER TYPE tickd.outcome ADD ATTRIBUTE renewed tickd.new_job;

-- New: a member that is revived loses the result which says that it was cancelled.
CREATE OR REPLACE FUNCTION tickd.write_part(its_flow text, its_key text, data bytea) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF data IS NULL THEN
        DELETE FROM tickd.flow_parts WHERE flow = its_flow AND key = its_key;
        IF its_key LIKE 'stopped:%' THEN
            DELETE FROM tickd.results WHERE id = split_part(its_key, ':', 2);
        END IF;
    ELSE
        INSERT INTO tickd.flow_parts SELECT id, its_key, data FROM tickd.flows WHERE id = its_flow
        ON CONFLICT (flow, key) DO UPDATE SET value = data;
    END IF;
END $$;

-- New: a cancelled member whose result says so is kept as a part of its flow.
CREATE OR REPLACE FUNCTION tickd.end_job(
    job tickd.jobs, kind text, data bytea, keep float8, now float8
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM tickd.jobs WHERE id = job.id;
    INSERT INTO tickd.totals VALUES ((kind = 'done')::int, (kind = 'failed')::int, job.queue);
    IF job.flow IS NOT NULL THEN
        IF kind IN ('failed', 'expired') THEN
            PERFORM tickd.write_part(job.flow, 'failed:' || job.id, '');
        ELSIF kind = 'done' AND data <> '' THEN
            PERFORM tickd.write_part(job.flow, 'result:' || job.id, data);
        ELSIF kind = 'cancelled' AND data LIKE '%,"revivable":true}' THEN
            PERFORM tickd.write_part(job.flow, 'stopped:' || job.id, convert_to(
                json_build_array(
                    job.queue, coalesce(job.gate, ''), job.width, coalesce(job.rate, 0),
                    coalesce(job.period, 0), job.due
                )::text || chr(10), 'UTF8') || job.payload);
        END IF;
    END IF;
    IF keep > 0 THEN
        INSERT INTO tickd.results VALUES (now + keep, job.id, data)
        ON CONFLICT (id) DO UPDATE SET expires = now + keep, result = data;
    END IF;
END $$;

-- New: a job may be renewed, and a failure may bring the payload to keep.
CREATE OR REPLACE FUNCTION tickd.apply(worker text, it tickd.outcome, now float8)
RETURNS tickd.settled LANGUAGE plpgsql AS $$
DECLARE
    job tickd.jobs;
    request tickd.cancels;
    renewed tickd.new_job := it.renewed;
BEGIN
    SELECT * INTO job FROM tickd.jobs
    WHERE id = it.id AND owner IS NOT DISTINCT FROM worker AND place = it.place
        AND attempt = it.attempt
    FOR UPDATE;
    IF NOT FOUND THEN RETURN NULL; END IF;
    IF renewed.id IS NOT NULL THEN it.kind := 'returned'; END IF;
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
    ELSIF renewed.id IS NOT NULL THEN
        UPDATE tickd.jobs
        SET line = tickd.first_line(renewed.gate), owner = NULL, place = NULL,
            attempt = attempt - 1, queue = renewed.queue, gate = renewed.gate,
            width = coalesce(renewed.width, 0), rate = renewed.rate, period = renewed.period,
            payload = decode(renewed.payload, 'base64')
        WHERE id = it.id;
        PERFORM tickd.wake(renewed.queue);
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
                job.unique_key, job.gate, coalesce(decode(it.payload, 'base64'), job.payload),
                decode(it.error, 'base64'), decode(it.traceback, 'base64'), job.rate, job.period,
                job.flow
            ) ON CONFLICT DO NOTHING;
        END IF;
        PERFORM tickd.end_job(job, it.kind, decode(it.result, 'base64'), it.keep, now);
    END IF;
    IF job.gate IS NOT NULL THEN PERFORM tickd.open_gate(job.gate, now); END IF;
    IF it.kind IN ('again', 'returned') THEN job.flow := NULL; END IF;
    RETURN (it.id, it.place, request.id IS NOT NULL, job.flow, it.kind)::tickd.settled;
END $$;

-- New: a running job gives up its unique key, so that no later dispatch joins it.
CREATE OR REPLACE FUNCTION tickd.cancel_one(job tickd.jobs, data bytea, keep_for float8, now float8)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF job.line IS NULL THEN
        INSERT INTO tickd.cancels VALUES (keep_for, job.id, data)
        ON CONFLICT (id) DO UPDATE SET keep = keep_for, result = data;
        UPDATE tickd.jobs SET unique_key = NULL WHERE id = job.id AND unique_key IS NOT NULL;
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
