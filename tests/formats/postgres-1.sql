SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

CREATE SCHEMA tickd_production;

CREATE TYPE tickd_production.claim AS (
	id text,
	queue text,
	payload bytea,
	attempt integer,
	spent integer,
	crashes integer,
	bounces integer,
	place integer,
	due double precision
);

CREATE TYPE tickd_production.entry AS (
	id text,
	task text,
	moment double precision,
	status text,
	counted bigint,
	success double precision,
	record text,
	output text
);

CREATE TYPE tickd_production.new_job AS (
	id text,
	queue text,
	payload text,
	delay double precision,
	"unique" text,
	gate text,
	width integer
);

CREATE TYPE tickd_production.outcome AS (
	id text,
	place integer,
	attempt integer,
	kind text,
	spent integer,
	crashes integer,
	bounces integer,
	delay double precision,
	payload text,
	error text,
	traceback text,
	result text,
	keep double precision,
	record json
);

CREATE FUNCTION tickd_production.abandoned(grace double precision) RETURNS text[]
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
DECLARE
    now float8 := tickd_production.clock();
    is_too_soon bool;
    owners text[];
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    INSERT INTO tickd_production.sweep AS last VALUES (now, 0, true) ON CONFLICT (one) DO UPDATE
    SET asked = now, resumed = CASE WHEN now - last.asked > grace THEN now ELSE last.resumed END
    RETURNING abs(now - resumed) < grace INTO is_too_soon;
    owners := ARRAY(
        SELECT owner FROM tickd_production.leases, LATERAL (
            SELECT FROM tickd_production.jobs WHERE jobs.owner = leases.owner LIMIT 1
        ) AS held
        WHERE expires <= now LIMIT 500
    );
    RETURN CASE WHEN owners = '{}' OR NOT is_too_soon THEN owners END;
END $$;

CREATE FUNCTION tickd_production.apply(worker text, it tickd_production.outcome, now double precision) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
DECLARE
    job tickd_production.jobs;
    request tickd_production.cancels;
BEGIN
    SELECT * INTO job FROM tickd_production.jobs
    WHERE id = it.id AND owner IS NOT DISTINCT FROM worker AND place = it.place
        AND attempt = it.attempt
    FOR UPDATE;
    IF NOT FOUND THEN RETURN NULL; END IF;
    IF job.is_confirmed THEN SET LOCAL synchronous_commit TO DEFAULT; END IF;
    IF it.record IS NOT NULL THEN
        PERFORM tickd_production.write_field(it.id, key, decode(value, 'base64'), now)
        FROM json_each_text(it.record);
    END IF;
    IF it.kind <> 'done' THEN
        DELETE FROM tickd_production.cancels WHERE id = it.id RETURNING * INTO request;
    END IF;
    IF request.id IS NOT NULL THEN
        PERFORM tickd_production.end_job(job, 'cancelled', request.result, request.keep, now);
    ELSIF it.kind = 'returned' THEN
        UPDATE tickd_production.jobs
        SET line = tickd_production.first_line(gate), owner = NULL, place = NULL, attempt = attempt - 1
        WHERE id = it.id;
        PERFORM tickd_production.wake(job.queue);
    ELSIF it.kind = 'again' THEN
        UPDATE tickd_production.jobs
        SET line = tickd_production.first_line(gate), owner = NULL, place = NULL, due = now + it.delay,
            spent = it.spent, crashes = it.crashes, bounces = it.bounces,
            payload = decode(it.payload, 'base64')
        WHERE id = it.id;
        PERFORM tickd_production.wake(job.queue);
    ELSE
        IF it.kind = 'failed' THEN
            INSERT INTO tickd_production.failed VALUES (
                tickd_production.clock(), job.attempt, it.bounces, job.width, job.id, job.queue,
                job.unique_key, job.gate, job.payload, decode(it.error, 'base64'),
                decode(it.traceback, 'base64')
            ) ON CONFLICT DO NOTHING;
        END IF;
        PERFORM tickd_production.end_job(job, it.kind, decode(it.result, 'base64'), it.keep, now);
    END IF;
    IF job.gate IS NOT NULL THEN PERFORM tickd_production.open_gate(job.gate, job.width, now); END IF;
    RETURN request.id IS NOT NULL;
END $$;

CREATE FUNCTION tickd_production.apply_all(worker text, outcomes tickd_production.outcome[], now double precision) RETURNS TABLE(job_id text, its_place integer, overruled boolean)
    LANGUAGE plpgsql
    AS $$
DECLARE
    it tickd_production.outcome;
    gated tickd_production.outcome[] := '{}';
BEGIN
    FOREACH it IN ARRAY outcomes LOOP
        IF gate IS NOT NULL FROM tickd_production.jobs WHERE id = it.id THEN
            gated := gated || it;
        ELSE
            job_id := it.id; its_place := it.place; overruled := tickd_production.apply(worker, it, now);
            IF overruled IS NOT NULL THEN RETURN NEXT; END IF;
        END IF;
    END LOOP;
    FOREACH it IN ARRAY gated LOOP
        PERFORM tickd_production.lock_gates();
        job_id := it.id; its_place := it.place; overruled := tickd_production.apply(worker, it, now);
        IF overruled IS NOT NULL THEN RETURN NEXT; END IF;
    END LOOP;
END $$;

CREATE FUNCTION tickd_production.cancel(results json, keep_for double precision) RETURNS SETOF text
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
DECLARE
    now float8 := tickd_production.clock();
    it record;
BEGIN
    FOR it IN
        SELECT key, decode(value, 'base64') AS data,
            (SELECT gate IS NOT NULL FROM tickd_production.jobs WHERE id = key) AS is_gated
        FROM json_each_text(results) ORDER BY is_gated, key COLLATE "C"
    LOOP
        IF it.is_gated THEN PERFORM tickd_production.lock_gates(); END IF;
        IF tickd_production.cancel_one(it.key, it.data, keep_for, now) THEN RETURN NEXT it.key; END IF;
    END LOOP;
END $$;

CREATE FUNCTION tickd_production.cancel_one(job_id text, data bytea, keep_for double precision, now double precision) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
DECLARE
    job tickd_production.jobs;
BEGIN
    SELECT * INTO job FROM tickd_production.jobs WHERE id = job_id FOR UPDATE;
    IF NOT FOUND THEN
        RETURN EXISTS (SELECT FROM tickd_production.results WHERE id = job_id AND result = data);
    ELSIF job.line IS NULL THEN
        INSERT INTO tickd_production.cancels VALUES (keep_for, job_id, data)
        ON CONFLICT (id) DO UPDATE SET keep = keep_for, result = data;
    ELSE
        PERFORM tickd_production.end_job(job, 'cancelled', data, keep_for, now);
        IF job.line = '?' THEN  -- It may have had its gate's turn, and no release would come.
            PERFORM tickd_production.open_gate(job.gate, job.width, now);
        END IF;
    END IF;
    IF job.attempt > 0 THEN
        PERFORM tickd_production.write_field(job_id, 'attempt', job.attempt::text::bytea, now);
    END IF;
    RETURN true;
END $$;

CREATE FUNCTION tickd_production.clock() RETURNS double precision
    LANGUAGE sql
    AS $$
    SELECT date_part('epoch', clock_timestamp())
$$;

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE tickd_production.jobs (
    due double precision NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    spent integer DEFAULT 0 NOT NULL,
    crashes integer DEFAULT 0 NOT NULL,
    bounces integer DEFAULT 0 NOT NULL,
    width integer NOT NULL,
    place integer,
    is_confirmed boolean DEFAULT false NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    queue text NOT NULL COLLATE pg_catalog."C",
    line text COLLATE pg_catalog."C",
    owner text COLLATE pg_catalog."C",
    unique_key text COLLATE pg_catalog."C",
    gate text COLLATE pg_catalog."C",
    payload bytea NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='1000', autovacuum_vacuum_cost_delay='0');

CREATE FUNCTION tickd_production.end_job(job tickd_production.jobs, kind text, data bytea, keep double precision, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    DELETE FROM tickd_production.jobs WHERE id = job.id;
    INSERT INTO tickd_production.totals VALUES ((kind = 'done')::int, (kind = 'failed')::int, job.queue);
    IF keep > 0 THEN
        INSERT INTO tickd_production.results VALUES (now + keep, job.id, data)
        ON CONFLICT (id) DO UPDATE SET expires = now + keep, result = data;
    END IF;
END $$;

CREATE FUNCTION tickd_production.expire_history(keep_for double precision, forget_after double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    now float8 := tickd_production.clock();
BEGIN
    PERFORM pg_advisory_xact_lock(tickd_production.lock_key(''), 12);
    DELETE FROM tickd_production.runs WHERE id = ANY (ARRAY(
        SELECT id FROM tickd_production.runs WHERE keep_for > 0 AND moment < now - keep_for
        ORDER BY moment LIMIT 5000
    ));
    WITH forgotten AS (DELETE FROM tickd_production.summaries WHERE touched < now - forget_after RETURNING task)
    DELETE FROM tickd_production.runs WHERE task = ANY (ARRAY(SELECT task FROM forgotten));
END $$;

CREATE FUNCTION tickd_production.first_line(gate text) RETURNS text
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT CASE WHEN gate IS NULL THEN '' ELSE '?' END
$$;

CREATE FUNCTION tickd_production.held(worker text) RETURNS SETOF tickd_production.claim
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(tickd_production.lock_key(worker), 10);
    RETURN QUERY SELECT id, queue, payload, attempt, spent, crashes, bounces, place, due
    FROM tickd_production.jobs WHERE owner = worker ORDER BY place;
END $$;

CREATE FUNCTION tickd_production.holder_of(key text) RETURNS text
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
BEGIN
    RETURN (SELECT id FROM tickd_production.jobs WHERE unique_key = key);
END $$;

CREATE FUNCTION tickd_production.is_locked(key integer, kind integer) RETURNS boolean
    LANGUAGE sql
    AS $$
    SELECT CASE WHEN pg_try_advisory_lock(key, kind) THEN NOT pg_advisory_unlock(key, kind)
        ELSE true END
$$;

CREATE FUNCTION tickd_production.lock_gates() RETURNS void
    LANGUAGE sql
    AS $$
    SELECT pg_advisory_xact_lock(tickd_production.lock_key(''), 11)
$$;

CREATE FUNCTION tickd_production.lock_key(name text) RETURNS integer
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT hashtext('tickd_production.' || name)
$$;

CREATE FUNCTION tickd_production.offer(job tickd_production.jobs, start double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    lasts float8;
BEGIN
    INSERT INTO tickd_production.gate_queues VALUES (1, start, job.gate, job.queue)
    ON CONFLICT (gate, queue) DO UPDATE SET touched = start RETURNING patience INTO lasts;
    INSERT INTO tickd_production.offers VALUES (job.due, start + lasts, job.gate, job.queue, job.id)
    ON CONFLICT (gate, queue, id) DO UPDATE SET due = job.due, lapses = start + lasts;
END $$;

CREATE FUNCTION tickd_production.open_gate(its_gate text, width integer, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    its_queue text := '';
BEGIN
    LOOP
        SELECT queue INTO its_queue FROM tickd_production.jobs
        WHERE line = '=' || its_gate AND queue > its_queue ORDER BY queue LIMIT 1;
        EXIT WHEN NOT FOUND;
        PERFORM tickd_production.unpark(its_gate, its_queue, width, now);
    END LOOP;
    PERFORM tickd_production.wake(queue) FROM tickd_production.gate_queues WHERE gate = its_gate;
END $$;

CREATE FUNCTION tickd_production.outcomes_in(outcomes json) RETURNS tickd_production.outcome[]
    LANGUAGE plpgsql
    AS $$
BEGIN
    RETURN ARRAY(SELECT it FROM json_populate_recordset(NULL::tickd_production.outcome, outcomes) AS it);
END $$;

CREATE FUNCTION tickd_production.push(plain text, keyed text, queues text, is_repeated boolean) RETURNS text
    LANGUAGE plpgsql
    AS $$
DECLARE
    now float8 := tickd_production.clock();
    job tickd_production.new_job;
    holder text;
    holders text[] := '{}';
BEGIN
    IF NOT is_repeated THEN
        INSERT INTO tickd_production.jobs (due, width, id, queue, line, gate, payload)
        SELECT now + coalesce(delay, 0), coalesce(width, 0), id, queue, tickd_production.first_line(gate),
            gate, decode(payload, 'base64')
        FROM json_populate_recordset(NULL::tickd_production.new_job, plain::json);
    END IF;
    IF keyed <> '[]' THEN
        FOR job IN SELECT * FROM json_populate_recordset(NULL::tickd_production.new_job, keyed::json) LOOP
            LOOP  -- The holder may end between the two statements.
                IF NOT is_repeated THEN
                    INSERT INTO tickd_production.jobs (due, width, id, queue, line, unique_key, gate, payload)
                    VALUES (
                        now + coalesce(job.delay, 0), coalesce(job.width, 0), job.id, job.queue,
                        tickd_production.first_line(job.gate), job."unique", job.gate,
                        decode(job.payload, 'base64')
                    )
                    ON CONFLICT (unique_key) WHERE unique_key IS NOT NULL DO NOTHING;
                    holder := job.id;
                    EXIT WHEN FOUND;
                END IF;
                holder := tickd_production.holder_of(job."unique");
                EXIT WHEN holder IS NOT NULL OR is_repeated;
            END LOOP;
            holders := holders || coalesce(holder, job.id);
        END LOOP;
    END IF;
    PERFORM tickd_production.wake(value) FROM json_array_elements_text(queues::json);
    RETURN array_to_string(holders, ' ');
END $$;

CREATE FUNCTION tickd_production.push_once(plain text, keyed text, queues text, token text, remember double precision) RETURNS text
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO tickd_production.receipts VALUES (tickd_production.clock() + remember, token) ON CONFLICT DO NOTHING;
    RETURN tickd_production.push(plain, keyed, queues, NOT FOUND);
END $$;

CREATE FUNCTION tickd_production.retry(job_id text) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
DECLARE
    job tickd_production.failed;
BEGIN
    SELECT * INTO job FROM tickd_production.failed WHERE id = job_id FOR UPDATE;
    IF NOT FOUND THEN RETURN false; END IF;
    INSERT INTO tickd_production.jobs (due, width, id, queue, line, unique_key, gate, payload)
    VALUES (
        tickd_production.clock(), job.width, job.id, job.queue, tickd_production.first_line(job.gate), job.unique_key,
        job.gate, job.payload
    )
    ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN RETURN false; END IF;
    DELETE FROM tickd_production.failed WHERE id = job_id;
    DELETE FROM tickd_production.results WHERE id = job_id;
    PERFORM tickd_production.wake(job.queue);
    RETURN true;
END $$;

CREATE FUNCTION tickd_production.rewrite_receipt(its_token text) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
BEGIN
    UPDATE tickd_production.receipts SET expires = expires WHERE token = its_token;
    RETURN FOUND;
END $$;

CREATE FUNCTION tickd_production.save_history(entries json, keep_runs bigint, keep_outputs bigint) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
DECLARE
    it tickd_production.entry;
    before bigint;
    summary tickd_production.summaries;
    data bytea;
BEGIN
    PERFORM pg_advisory_xact_lock(tickd_production.lock_key(''), 12);
    FOR it IN SELECT * FROM json_populate_recordset(NULL::tickd_production.entry, entries) LOOP
        SELECT counted INTO before FROM tickd_production.runs WHERE id = it.id;
        CONTINUE WHEN it.counted < before;  -- A late copy of an earlier state.
        data := decode(it.record, 'base64');
        INSERT INTO tickd_production.summaries (touched, task) VALUES (0, it.task) ON CONFLICT DO NOTHING;
        UPDATE tickd_production.summaries SET
            touched = tickd_production.clock(),
            runs = runs + (before IS NULL)::int,
            outputs = outputs
                + (it.output <> '' AND NOT EXISTS (SELECT FROM tickd_production.outputs WHERE id = it.id))::int,
            counts = CASE WHEN it.counted = coalesce(before, 0) THEN counts ELSE
                counts || jsonb_build_object(
                    it.status,
                    coalesce((counts ->> it.status)::bigint, 0) + it.counted - coalesce(before, 0)
                ) END,
            last_run = CASE WHEN it.status IN ('running', 'skipped') THEN last_run ELSE data END,
            last_success = coalesce(it.success, last_success)
        WHERE task = it.task RETURNING * INTO summary;
        INSERT INTO tickd_production.runs (nth, moment, counted, id, task, record)
        VALUES (summary.runs, it.moment, it.counted, it.id, it.task, data)
        ON CONFLICT (id) DO UPDATE SET moment = it.moment, counted = it.counted, record = data;
        IF it.output <> '' THEN
            INSERT INTO tickd_production.outputs
            VALUES (summary.outputs, it.id, it.task, decode(it.output, 'base64'))
            ON CONFLICT (id) DO UPDATE SET output = excluded.output;
            DELETE FROM tickd_production.outputs WHERE task = it.task AND nth <= summary.outputs - keep_outputs;
        END IF;
        IF keep_runs > 0 THEN
            DELETE FROM tickd_production.runs WHERE task = it.task AND nth <= summary.runs - keep_runs;
        END IF;
    END LOOP;
END $$;

CREATE FUNCTION tickd_production.settle(worker text, outcomes json, if_abandoned boolean) RETURNS TABLE(job_id text, overruled boolean)
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(tickd_production.lock_key(worker), 10);
    IF if_abandoned THEN
        IF expires > tickd_production.clock() FROM tickd_production.leases WHERE owner = worker FOR UPDATE THEN
            RETURN;
        END IF;
    END IF;
    RETURN QUERY SELECT applied.job_id, applied.overruled
    FROM tickd_production.apply_all(worker, tickd_production.outcomes_in(outcomes), tickd_production.clock()) AS applied;
END $$;

CREATE FUNCTION tickd_production.stands(lapses double precision, now double precision) RETURNS boolean
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT now < lapses AND lapses <= now + 16
$$;

CREATE FUNCTION tickd_production.step(worker text, lease double precision, done_ids text[], done_places integer[], done_attempts integer[], others json, places integer[], queues text[], after_dues double precision[], after_ids text[], watching boolean) RETURNS SETOF tickd_production.claim
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
DECLARE
    now float8;
    claim tickd_production.claim;
    applied record;
    outcomes tickd_production.outcome[] := '{}';
    freed int[];
    free int[] := places;
    cancelled text[] := '{}';
    taken tid[];
    gated tickd_production.jobs;
    gated_at tid;
    holds_gates bool := false;
    parked int := 0;
    kept_until float8;
    gave_way text[] := '{}';
    kept_gates text[];
    soonest float8;
BEGIN
    -- Only here is a commit not waited for: if a crash takes it back, jobs run again. The lock is
    -- for a step that is repeated while its first sending is still at work.
    PERFORM set_config('synchronous_commit', 'off', true),
        pg_advisory_xact_lock(tickd_production.lock_key(worker), 10);
    now := tickd_production.clock();
    IF lease IS NOT NULL THEN
        INSERT INTO tickd_production.leases VALUES (now + lease, worker)
        ON CONFLICT (owner) DO UPDATE SET expires = now + lease;
    END IF;

    IF done_ids <> '{}' THEN
        WITH ended AS (
            DELETE FROM tickd_production.jobs
            WHERE id = ANY (done_ids) AND owner IS NOT DISTINCT FROM worker
                AND gate IS NULL AND NOT is_confirmed
                AND attempt = done_attempts[array_position(done_places, place)]
            RETURNING queue, place
        ), counted AS (
            INSERT INTO tickd_production.totals SELECT count(*), 0, queue FROM ended GROUP BY queue
        )
        SELECT ARRAY(SELECT place FROM ended) INTO freed;
        IF cardinality(freed) < cardinality(done_ids) THEN  -- The long way for the rest.
            outcomes := tickd_production.outcomes_in(json_agg(it))
            FROM (
                SELECT *, 'done' AS kind
                FROM unnest(done_ids, done_places, done_attempts) AS done (id, place, attempt)
                WHERE place <> ALL (freed)
            ) AS it;
        END IF;
    END IF;
    IF others IS NOT NULL THEN outcomes := outcomes || tickd_production.outcomes_in(others); END IF;
    IF cardinality(outcomes) > 0 THEN
        FOR applied IN SELECT * FROM tickd_production.apply_all(worker, outcomes, now) LOOP
            freed := freed || applied.its_place;
            IF applied.overruled THEN cancelled := cancelled || applied.job_id; END IF;
        END LOOP;
    END IF;

    IF NOT places <@ coalesce(freed, '{}') THEN
        FOR claim IN
            SELECT id, queue, payload, attempt, spent, crashes, bounces, place, due
            FROM tickd_production.jobs WHERE owner = worker AND place = ANY (places)
        LOOP
            free := array_remove(free, claim.place);
            RETURN NEXT claim;
        END LOOP;
    END IF;

    -- Each round takes the plain jobs that are older than the first with a gate, and then that one.
    FOR nth IN 1..cardinality(queues) LOOP
        kept_gates := '{}';
        WHILE free <> '{}' AND parked < 500 LOOP
            gated := NULL;
            SELECT ctid INTO gated_at FROM tickd_production.jobs
            WHERE line = '?' AND queue = queues[nth] AND due <= now AND id <> ALL (gave_way)
            ORDER BY due, id LIMIT 1;
            IF FOUND AND NOT holds_gates THEN
                PERFORM tickd_production.lock_gates();
                holds_gates := true;
                CONTINUE;
            ELSIF FOUND THEN
                SELECT * INTO gated FROM tickd_production.jobs WHERE ctid = gated_at;
            END IF;
            taken := ARRAY(
                SELECT ctid FROM tickd_production.jobs
                WHERE line = '' AND queue = queues[nth]
                    AND (due, id) > (coalesce(after_dues[nth], 0), coalesce(after_ids[nth], ''))
                    AND (due, id) < (coalesce(gated.due, now), coalesce(gated.id, '~'))
                ORDER BY due, id LIMIT cardinality(free) FOR UPDATE SKIP LOCKED
            );
            IF gated.id IS NOT NULL AND cardinality(taken) < cardinality(free) THEN
                kept_until := tickd_production.try_gate(gated, queues, gated.gate = ANY (kept_gates), now);
                IF kept_until IS NULL THEN
                    parked := parked + 1;
                ELSIF kept_until = 0 THEN
                    taken := taken || gated_at;
                ELSE
                    gave_way := gave_way || gated.id;
                    kept_gates := kept_gates || gated.gate;
                    soonest := least(soonest, kept_until);
                END IF;
            END IF;
            IF taken <> '{}' THEN
                RETURN QUERY UPDATE tickd_production.jobs
                SET line = NULL, owner = worker, place = free[array_position(taken, ctid)],
                    attempt = attempt + 1
                WHERE ctid = ANY (taken)
                RETURNING id, queue, payload, attempt, spent, crashes, bounces, place, due;
                free := free[cardinality(taken) + 1:];
            END IF;
            EXIT WHEN gated.id IS NULL;
        END LOOP;
    END LOOP;

    claim := NULL;
    claim.due := now;
    IF free <> '{}' AND parked < 500 THEN
        SELECT least(soonest, min(next.due), 'infinity') INTO soonest
        FROM unnest(queues) AS its_queue, unnest('{"",?}'::text[]) AS its_line, LATERAL (
            SELECT due FROM tickd_production.jobs WHERE line = its_line AND queue = its_queue AND due > now
            ORDER BY due LIMIT 1
        ) AS next;
        claim.queue := json_build_array(soonest - now, gave_way <> '{}', cancelled, holds_gates);
    ELSIF cancelled <> '{}' OR holds_gates THEN
        claim.queue := json_build_array(0, false, cancelled, holds_gates);
    END IF;
    IF watching AND free = '{}' THEN PERFORM tickd_production.unwatch(); END IF;
    RETURN NEXT claim;
END $$;

CREATE FUNCTION tickd_production.tidy(request_life double precision, heartbeat_life double precision, sample_life double precision, offer_memory double precision, record_check_every double precision) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
DECLARE
    now float8 := tickd_production.clock();
    portion CONSTANT int := 10000;
    expired tid[];
    checked tid[];
BEGIN
    IF NOT pg_try_advisory_xact_lock(tickd_production.lock_key(''), 13) THEN RETURN false; END IF;
    WITH parts AS (DELETE FROM tickd_production.totals RETURNING *)
    INSERT INTO tickd_production.totals SELECT sum(processed), sum(failed), queue FROM parts GROUP BY queue;
    DELETE FROM tickd_production.receipts WHERE expires <= now;
    DELETE FROM tickd_production.samples WHERE minute <= (now - sample_life) / 60;

    -- Others write these too, and a row that is in use is left for the next time.
    DELETE FROM tickd_production.locks WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.locks WHERE expires <= now FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd_production.requests WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.requests WHERE sent <= now - request_life FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd_production.heartbeats WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.heartbeats WHERE at <= now - heartbeat_life FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd_production.gate_queues WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.gate_queues WHERE touched <= now - offer_memory
        FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd_production.offers WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.offers WHERE lapses <= now - offer_memory FOR UPDATE SKIP LOCKED));
    -- A lease outlasts its end by a while, as a step that was on its way may yet claim under it.
    DELETE FROM tickd_production.leases WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.leases
        WHERE expires <= now - 300
            AND (SELECT 1 FROM tickd_production.jobs WHERE owner = leases.owner LIMIT 1) IS NULL
        FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd_production.cancels WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.cancels
        WHERE (SELECT 1 FROM tickd_production.jobs WHERE id = cancels.id) IS NULL FOR UPDATE SKIP LOCKED));

    expired := ARRAY(
        SELECT ctid FROM tickd_production.results WHERE expires <= now LIMIT portion FOR UPDATE SKIP LOCKED);
    DELETE FROM tickd_production.results WHERE ctid = ANY (expired);
    checked := ARRAY(
        SELECT ctid FROM tickd_production.records WHERE check_at <= now LIMIT portion FOR UPDATE SKIP LOCKED);
    DELETE FROM tickd_production.records WHERE ctid = ANY (checked)
        AND (SELECT 1 FROM tickd_production.jobs WHERE id = records.id) IS NULL
        AND (SELECT 1 FROM tickd_production.failed WHERE id = records.id) IS NULL
        AND (SELECT 1 FROM tickd_production.results WHERE id = records.id) IS NULL;
    UPDATE tickd_production.records SET check_at = now + record_check_every WHERE ctid = ANY (checked);
    RETURN portion IN (cardinality(expired), cardinality(checked));
END $$;

CREATE FUNCTION tickd_production.try_gate(job tickd_production.jobs, own_queues text[], behind boolean, now double precision) RETURNS double precision
    LANGUAGE plpgsql
    AS $$
DECLARE
    room int;
    was_late bool;
    kept_until float8;
BEGIN
    SELECT job.width - count(*) INTO room FROM tickd_production.jobs WHERE line IS NULL AND gate = job.gate;
    WITH answered AS (
        DELETE FROM tickd_production.offers
        WHERE gate = job.gate AND queue = job.queue
            AND (id = job.id OR NOT tickd_production.stands(lapses, now))
        RETURNING lapses
    )
    SELECT bool_or(NOT tickd_production.stands(lapses, now)) INTO was_late FROM answered;
    IF room <= 0 OR behind THEN
        IF was_late THEN
            UPDATE tickd_production.gate_queues SET patience = least(2 * patience, 8)
            WHERE gate = job.gate AND queue = job.queue;
        END IF;
        UPDATE tickd_production.jobs SET line = '=' || gate WHERE id = job.id;
        RETURN NULL;
    END IF;
    SELECT min(lapses) INTO kept_until FROM tickd_production.offers
    WHERE gate = job.gate AND queue <> ALL (own_queues) AND due < job.due
        AND tickd_production.stands(lapses, now)
    HAVING count(*) >= room;
    IF FOUND THEN
        PERFORM tickd_production.offer(job, least(kept_until, now + 8));
        RETURN kept_until;
    END IF;
    IF EXISTS (SELECT FROM tickd_production.offers WHERE gate = job.gate AND queue = job.queue) THEN
        UPDATE tickd_production.gate_queues SET patience = 1 WHERE gate = job.gate AND queue = job.queue;
    ELSE
        DELETE FROM tickd_production.gate_queues WHERE gate = job.gate AND queue = job.queue;
    END IF;
    IF room > 1 THEN PERFORM tickd_production.unpark(job.gate, job.queue, job.width, now); END IF;
    RETURN 0;
END $$;

CREATE FUNCTION tickd_production.try_push_once(plain text, keyed text, queues text, token text, remember double precision) RETURNS text
    LANGUAGE plpgsql
    SET lock_timeout TO '20ms'
    AS $$
BEGIN
    RETURN tickd_production.push_once(plain, keyed, queues, token, remember);
EXCEPTION WHEN lock_not_available THEN
    RETURN NULL;
END $$;

CREATE FUNCTION tickd_production.unpark(its_gate text, its_queue text, width integer, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    job tickd_production.jobs;
BEGIN
    UPDATE tickd_production.jobs SET line = '?' WHERE ctid = (
        SELECT ctid FROM tickd_production.jobs WHERE line = '=' || its_gate AND queue = its_queue
        ORDER BY due, id LIMIT 1
    ) RETURNING * INTO job;
    IF NOT FOUND THEN RETURN; END IF;
    IF count(*) < width AND count(*) = count(*) FILTER (WHERE tickd_production.stands(lapses, now))
        FROM tickd_production.offers WHERE gate = its_gate AND queue = its_queue
    THEN
        PERFORM tickd_production.offer(job, now);
    END IF;
    PERFORM tickd_production.wake(its_queue);
END $$;

CREATE FUNCTION tickd_production.unwatch() RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    UNLISTEN *;
    PERFORM pg_advisory_unlock_all();
END $$;

CREATE FUNCTION tickd_production.wake(queue text) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
DECLARE
    key int := tickd_production.lock_key(queue);
    first int := 0;
BEGIN
    IF tickd_production.is_locked(key, 8) OR NOT pg_try_advisory_xact_lock_shared(key, 9)
        OR tickd_production.is_locked(key, 8)
    THEN
        WHILE first < 7 AND NOT tickd_production.is_locked(key, first) LOOP first := first + 1; END LOOP;
        PERFORM pg_notify('tickd_' || key, key || ':' || first);
        RETURN true;
    END IF;
    RETURN false;
END $$;

CREATE FUNCTION tickd_production.watch(queues text[]) RETURNS text
    LANGUAGE plpgsql
    AS $$
DECLARE
    queue text;
    key int;
    is_watcher bool;
    answer text := 'fully';
    names text := '';
BEGIN
    PERFORM tickd_production.unwatch();
    FOREACH queue IN ARRAY queues LOOP
        key := tickd_production.lock_key(queue);
        FOR watcher IN 0..7 LOOP
            is_watcher := pg_try_advisory_lock(key, watcher);
            IF is_watcher THEN
                names := names || ' ' || key || ':' || watcher;
                EXIT;
            END IF;
        END LOOP;
        IF is_watcher THEN
            PERFORM pg_advisory_lock_shared(key, 8);
            EXECUTE format('LISTEN %I', 'tickd_' || key);
            IF tickd_production.is_locked(key, 9) THEN answer := 'soon'; END IF;
        ELSIF answer = 'fully' THEN
            answer := 'partly';
        END IF;
    END LOOP;
    RETURN answer || names;
END $$;

CREATE FUNCTION tickd_production.write_field(job_id text, field text, data bytea, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO tickd_production.records VALUES (now + 60, job_id, field, data)
    ON CONFLICT (id, name) DO UPDATE SET value = data;
END $$;

CREATE FUNCTION tickd_production.write_record(worker text, job_id text, its_place integer, its_attempt integer, fields json) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true),
        pg_advisory_xact_lock(tickd_production.lock_key(worker), 10);
    PERFORM FROM tickd_production.jobs
    WHERE id = job_id AND owner IS NOT DISTINCT FROM worker AND place = its_place
        AND attempt = its_attempt;
    IF NOT FOUND THEN RETURN false; END IF;
    PERFORM tickd_production.write_field(job_id, key, decode(value, 'base64'), tickd_production.clock())
    FROM json_each_text(fields);
    RETURN true;
END $$;

CREATE TABLE tickd_production.cancels (
    keep double precision NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    result bytea NOT NULL
);

CREATE TABLE tickd_production.failed (
    failed_at double precision NOT NULL,
    attempt integer NOT NULL,
    bounces integer NOT NULL,
    width integer NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    queue text NOT NULL COLLATE pg_catalog."C",
    unique_key text COLLATE pg_catalog."C",
    gate text COLLATE pg_catalog."C",
    payload bytea NOT NULL,
    error bytea NOT NULL,
    traceback bytea NOT NULL
);

CREATE TABLE tickd_production.flags (
    stamp double precision NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.gate_queues (
    patience double precision NOT NULL,
    touched double precision NOT NULL,
    gate text NOT NULL COLLATE pg_catalog."C",
    queue text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.heartbeats (
    at double precision NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    heartbeat bytea NOT NULL
);

CREATE TABLE tickd_production.leases (
    expires double precision NOT NULL,
    owner text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.locks (
    expires double precision NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL
);

CREATE TABLE tickd_production.offers (
    due double precision NOT NULL,
    lapses double precision NOT NULL,
    gate text NOT NULL COLLATE pg_catalog."C",
    queue text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.outputs (
    nth bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    task text NOT NULL COLLATE pg_catalog."C",
    output bytea NOT NULL
);

CREATE TABLE tickd_production.receipts (
    expires double precision NOT NULL,
    token text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.records (
    check_at double precision NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    value bytea NOT NULL
);

CREATE TABLE tickd_production.requests (
    sent double precision NOT NULL,
    supervisor text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    request bytea NOT NULL
);

CREATE TABLE tickd_production.results (
    expires double precision NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    result bytea NOT NULL
);

CREATE TABLE tickd_production.runs (
    seq bigint NOT NULL,
    nth bigint NOT NULL,
    moment double precision NOT NULL,
    counted bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    task text NOT NULL COLLATE pg_catalog."C",
    record bytea NOT NULL
);

ALTER TABLE tickd_production.runs ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME tickd_production.runs_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE tickd_production.samples (
    minute bigint NOT NULL,
    sample bytea NOT NULL
);

CREATE TABLE tickd_production.summaries (
    runs bigint DEFAULT 0 NOT NULL,
    outputs bigint DEFAULT 0 NOT NULL,
    touched double precision NOT NULL,
    last_success double precision,
    task text NOT NULL COLLATE pg_catalog."C",
    counts jsonb DEFAULT '{}'::jsonb NOT NULL,
    last_run bytea
);

CREATE TABLE tickd_production.sweep (
    asked double precision NOT NULL,
    resumed double precision NOT NULL,
    one boolean NOT NULL
);

CREATE TABLE tickd_production.totals (
    processed bigint NOT NULL,
    failed bigint NOT NULL,
    queue text NOT NULL COLLATE pg_catalog."C"
);

ALTER TABLE ONLY tickd_production.totals REPLICA IDENTITY FULL;

CREATE TABLE tickd_production.versions (
    version integer NOT NULL,
    format integer NOT NULL
);

INSERT INTO tickd_production.failed VALUES (1797741576.01675, 1, 0, 0, '6630954065e760110922c9d7', 'default', NULL, NULL, '\x7b2276223a312c226a6f62223a226170702e776f726b222c2261726773223a5b2d315d2c226b6565705f726573756c74223a302e307d', '\x56616c75654572726f723a206e65676174697665', '\x54726163656261636b20286d6f737420726563656e742063616c6c206c617374293a0a202046696c6520222f7372762f6170702f6170702e7079222c206c696e652032322c20696e20776f726b0a202020206966206e203c20303a2072616973652056616c75654572726f7228226e6567617469766522290a20202020202020202020202020205e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e0a56616c75654572726f723a206e656761746976650a');

INSERT INTO tickd_production.flags VALUES (1797741575.612192, 'paused task:done');

INSERT INTO tickd_production.jobs VALUES (1797741576.014811, 1, 0, 0, 0, 0, 0, false, '6630954094a700413f3534c5', 'default', NULL, '3a29224e8b6f123f', NULL, NULL, '\x7b2276223a312c226a6f62223a226170702e776f726b222c2261726773223a5b325d2c226b6565705f726573756c74223a302e307d');
INSERT INTO tickd_production.jobs VALUES (1797741576.020256, 0, 0, 0, 0, 1, NULL, false, '6630954094d9d0135f5f8dcc', 'default', '?', NULL, '543cccdea1df58d62823e1557969a601', 'app.work', '\x7b2276223a312c226a6f62223a226170702e776f726b222c2261726773223a5b332c2278225d2c226b6565705f726573756c74223a302e307d');

INSERT INTO tickd_production.leases VALUES (1797741577.129202, '3a29224e8b6f123f');

INSERT INTO tickd_production.outputs VALUES (1, 'f35a464a45d0796a', 'done', '\x736169640a');

INSERT INTO tickd_production.records VALUES (1797741636.264865, '6630954094a700413f3534c5', 'progress', '\x5b312c312c322c2268616c66776179225d');

INSERT INTO tickd_production.runs OVERRIDING SYSTEM VALUE VALUES (1, 1, 1797741575.0156963, 1, 'f35a464a45d0796a', 'done', '\x7b226964223a2266333561343634613435643037393661222c227461736b223a22646f6e65222c22686f7374223a22686f7374222c22647565223a313739373734313537352e3031332c22737461747573223a226f6b222c226361757365223a2274726967676572222c22737461727465645f6174223a313739373734313537352e303135363936332c226475726174696f6e223a302e3030353731342c22657869745f636f6465223a302c22617474656d707473223a317d');

INSERT INTO tickd_production.summaries VALUES (1, 1, 1797741575.026377, 1797741575.0214102, 'done', '{"ok": 1}', '\x7b226964223a2266333561343634613435643037393661222c227461736b223a22646f6e65222c22686f7374223a22686f7374222c22647565223a313739373734313537352e3031332c22737461747573223a226f6b222c226361757365223a2274726967676572222c22737461727465645f6174223a313739373734313537352e303135363936332c226475726174696f6e223a302e3030353731342c22657869745f636f6465223a302c22617474656d707473223a317d');

INSERT INTO tickd_production.sweep VALUES (1797741576.130002, 0, true);

INSERT INTO tickd_production.totals VALUES (0, 1, 'default');

INSERT INTO tickd_production.versions VALUES (1, 1);

SELECT pg_catalog.setval('tickd_production.runs_seq_seq', 2, true);

ALTER TABLE ONLY tickd_production.cancels
    ADD CONSTRAINT cancels_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.failed
    ADD CONSTRAINT failed_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.flags
    ADD CONSTRAINT flags_pkey PRIMARY KEY (name);

ALTER TABLE ONLY tickd_production.gate_queues
    ADD CONSTRAINT gate_queues_pkey PRIMARY KEY (gate, queue);

ALTER TABLE ONLY tickd_production.heartbeats
    ADD CONSTRAINT heartbeats_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.jobs
    ADD CONSTRAINT jobs_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.leases
    ADD CONSTRAINT leases_pkey PRIMARY KEY (owner);

ALTER TABLE ONLY tickd_production.locks
    ADD CONSTRAINT locks_pkey PRIMARY KEY (name);

ALTER TABLE ONLY tickd_production.offers
    ADD CONSTRAINT offers_pkey PRIMARY KEY (gate, queue, id);

ALTER TABLE ONLY tickd_production.outputs
    ADD CONSTRAINT outputs_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.receipts
    ADD CONSTRAINT receipts_pkey PRIMARY KEY (token);

ALTER TABLE ONLY tickd_production.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (id, name);

ALTER TABLE ONLY tickd_production.requests
    ADD CONSTRAINT requests_pkey PRIMARY KEY (supervisor, id);

ALTER TABLE ONLY tickd_production.results
    ADD CONSTRAINT results_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.runs
    ADD CONSTRAINT runs_seq_key UNIQUE (seq);

ALTER TABLE ONLY tickd_production.samples
    ADD CONSTRAINT samples_pkey PRIMARY KEY (minute);

ALTER TABLE ONLY tickd_production.summaries
    ADD CONSTRAINT summaries_pkey PRIMARY KEY (task);

ALTER TABLE ONLY tickd_production.sweep
    ADD CONSTRAINT sweep_pkey PRIMARY KEY (one);

ALTER TABLE ONLY tickd_production.versions
    ADD CONSTRAINT versions_pkey PRIMARY KEY (version);

CREATE INDEX failed_by_queue ON tickd_production.failed USING btree (queue, failed_at);

CREATE INDEX failed_by_time ON tickd_production.failed USING btree (failed_at);

CREATE UNIQUE INDEX jobs_by_key ON tickd_production.jobs USING btree (unique_key) WHERE (unique_key IS NOT NULL);

CREATE INDEX jobs_inside_gates ON tickd_production.jobs USING btree (gate) WHERE ((line IS NULL) AND (gate IS NOT NULL));

CREATE INDEX jobs_running ON tickd_production.jobs USING btree (owner, place) WHERE (owner IS NOT NULL);

CREATE INDEX jobs_waiting ON tickd_production.jobs USING btree (line, queue, due, id) WHERE (line IS NOT NULL);

CREATE INDEX outputs_by_task ON tickd_production.outputs USING btree (task, nth);

CREATE INDEX records_by_check ON tickd_production.records USING btree (check_at);

CREATE INDEX results_by_expiry ON tickd_production.results USING btree (expires);

CREATE INDEX runs_by_task ON tickd_production.runs USING btree (task, nth);

CREATE INDEX runs_by_time ON tickd_production.runs USING btree (moment);

ALTER TABLE ONLY tickd_production.outputs
    ADD CONSTRAINT outputs_id_fkey FOREIGN KEY (id) REFERENCES tickd_production.runs(id) ON DELETE CASCADE;
