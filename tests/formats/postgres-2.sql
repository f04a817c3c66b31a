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
	due double precision,
	flow text
);

CREATE TYPE tickd_production.counts AS (
	total integer,
	pending integer,
	failed integer,
	cancelled integer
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

CREATE TYPE tickd_production.flow_update AS (
	id text,
	counts tickd_production.counts,
	parts json,
	state text,
	due_in double precision
);

CREATE TYPE tickd_production.new_job AS (
	id text,
	queue text,
	payload text,
	delay double precision,
	"unique" text,
	gate text,
	width integer,
	rate integer,
	period double precision,
	debounce text,
	longest_delay double precision,
	flow text,
	is_parked boolean
);

CREATE TYPE tickd_production.flow_change AS (
	version integer,
	updates tickd_production.flow_update[],
	jobs tickd_production.new_job[],
	removes boolean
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
	record json,
	renewed tickd_production.new_job
);

CREATE TYPE tickd_production.settled AS (
	id text,
	place integer,
	overruled boolean,
	flow text,
	kind text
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

CREATE FUNCTION tickd_production.add_debounced(job tickd_production.new_job, now double precision, is_repeated boolean) RETURNS text
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    AS $$
DECLARE
    last tickd_production.debounces;
    replaced tickd_production.jobs;
BEGIN
    INSERT INTO tickd_production.debounces AS own VALUES (now + job.longest_delay, job.debounce, job.id)
    ON CONFLICT (key) DO UPDATE SET id = own.id RETURNING * INTO last;
    IF is_repeated THEN RETURN last.id; END IF;
    DELETE FROM tickd_production.jobs WHERE id = last.id AND attempt = 0 RETURNING * INTO replaced;
    IF FOUND THEN
        job.id := last.id;
        job.delay := least(job.delay, last.latest - now);
        IF replaced.gate IS NOT NULL THEN  -- It may have been the next to try its gate.
            INSERT INTO tickd_production.gate_timers VALUES (now, replaced.queue, replaced.gate);
        END IF;
    ELSIF last.id <> job.id THEN
        UPDATE tickd_production.debounces SET id = job.id, latest = now + job.longest_delay
        WHERE key = job.debounce;
    END IF;
    PERFORM tickd_production.add_jobs(ARRAY[job], now);
    RETURN job.id;
END $$;

CREATE FUNCTION tickd_production.add_jobs(jobs tickd_production.new_job[], now double precision) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO tickd_production.jobs
        (due, width, id, queue, unique_key, gate, payload, rate, period, flow, line)
    SELECT now + coalesce(delay, 0), coalesce(width, 0), id, queue, "unique", gate,
        decode(payload, 'base64'), rate, period, flow,
        CASE WHEN is_parked THEN tickd_production.parking(gate, rate) ELSE tickd_production.first_line(gate) END
    FROM unnest(jobs)
    ON CONFLICT (unique_key) WHERE unique_key IS NOT NULL DO NOTHING;
    RETURN FOUND;
END $$;

CREATE FUNCTION tickd_production.add_unique(job tickd_production.new_job, now double precision, is_repeated boolean) RETURNS text
    LANGUAGE plpgsql
    AS $$
DECLARE
    holder text;
BEGIN
    LOOP  -- The holder may end between the two statements.
        IF NOT is_repeated THEN
            IF tickd_production.add_jobs(ARRAY[job], now) THEN RETURN job.id; END IF;
        END IF;
        holder := tickd_production.holder_of(job."unique");
        IF holder IS NOT NULL OR is_repeated THEN RETURN coalesce(holder, job.id); END IF;
    END LOOP;
END $$;

CREATE FUNCTION tickd_production.apply(worker text, it tickd_production.outcome, now double precision) RETURNS tickd_production.settled
    LANGUAGE plpgsql
    AS $$
DECLARE
    job tickd_production.jobs;
    request tickd_production.cancels;
    renewed tickd_production.new_job := it.renewed;
BEGIN
    SELECT * INTO job FROM tickd_production.jobs
    WHERE id = it.id AND owner IS NOT DISTINCT FROM worker AND place = it.place
        AND attempt = it.attempt
    FOR UPDATE;
    IF NOT FOUND THEN RETURN NULL; END IF;
    IF renewed.id IS NOT NULL THEN it.kind := 'returned'; END IF;
    IF job.rate IS NOT NULL AND it.kind IN ('returned', 'expired') THEN
        PERFORM tickd_production.forget_start(job);
    END IF;
    IF job.is_confirmed THEN SET LOCAL synchronous_commit TO DEFAULT; END IF;
    IF it.record IS NOT NULL THEN
        PERFORM tickd_production.write_field(it.id, key, decode(value, 'base64'), now)
        FROM json_each_text(it.record);
    END IF;
    IF it.kind <> 'done' THEN
        DELETE FROM tickd_production.cancels WHERE id = it.id RETURNING * INTO request;
    END IF;
    IF request.id IS NOT NULL THEN
        it.kind := 'cancelled';
        PERFORM tickd_production.end_job(job, it.kind, request.result, request.keep, now);
    ELSIF renewed.id IS NOT NULL THEN
        UPDATE tickd_production.jobs
        SET line = tickd_production.first_line(renewed.gate), owner = NULL, place = NULL,
            attempt = attempt - 1, queue = renewed.queue, gate = renewed.gate,
            width = coalesce(renewed.width, 0), rate = renewed.rate, period = renewed.period,
            payload = decode(renewed.payload, 'base64')
        WHERE id = it.id;
        PERFORM tickd_production.wake(renewed.queue);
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
                job.unique_key, job.gate, coalesce(decode(it.payload, 'base64'), job.payload),
                decode(it.error, 'base64'), decode(it.traceback, 'base64'), job.rate, job.period,
                job.flow
            ) ON CONFLICT DO NOTHING;
        END IF;
        PERFORM tickd_production.end_job(job, it.kind, decode(it.result, 'base64'), it.keep, now);
    END IF;
    IF job.gate IS NOT NULL THEN PERFORM tickd_production.open_gate(job.gate, now); END IF;
    IF it.kind IN ('again', 'returned') THEN job.flow := NULL; END IF;
    RETURN (it.id, it.place, request.id IS NOT NULL, job.flow, it.kind)::tickd_production.settled;
END $$;

CREATE FUNCTION tickd_production.apply_all(worker text, outcomes tickd_production.outcome[], now double precision) RETURNS tickd_production.settled[]
    LANGUAGE plpgsql
    AS $$
DECLARE
    it tickd_production.outcome;
    gated tickd_production.outcome[] := '{}';
    applied tickd_production.settled[] := '{}';
BEGIN
    FOREACH it IN ARRAY outcomes LOOP
        IF gate IS NOT NULL FROM tickd_production.jobs WHERE id = it.id THEN
            gated := gated || it;
        ELSE
            applied := array_append(applied, tickd_production.apply(worker, it, now));
        END IF;
    END LOOP;
    FOREACH it IN ARRAY gated LOOP
        PERFORM tickd_production.lock_gates();
        applied := array_append(applied, tickd_production.apply(worker, it, now));
    END LOOP;
    RETURN ARRAY(SELECT one FROM unnest(applied) AS one WHERE one.id IS NOT NULL);
END $$;

CREATE FUNCTION tickd_production.arrive(new tickd_production.new_job, dispatcher text, now double precision) RETURNS text
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
DECLARE
    twin text := tickd_production.visible_twin(new, now);
    arrival tickd_production.arrivals;
BEGIN
    -- A unique job that dispatches itself would otherwise run again and again.
    IF twin = dispatcher THEN RETURN twin; END IF;
    INSERT INTO tickd_production.arrivals VALUES (
        now, pg_current_xact_id(), new.longest_delay, new.debounce IS NOT NULL,
        coalesce(new."unique", new.debounce), new.id, coalesce(twin, new.id)
    ) ON CONFLICT (key, is_debounced, xid) DO UPDATE SET at = now RETURNING * INTO arrival;
    IF arrival.id = new.id OR arrival.is_debounced THEN
        INSERT INTO tickd_production.jobs (due, width, id, queue, gate, payload, rate, period, line) VALUES (
            now + coalesce(new.delay, 0), coalesce(new.width, 0), arrival.id, new.queue, new.gate,
            decode(new.payload, 'base64'), new.rate, new.period, '+'
        ) ON CONFLICT (id) DO UPDATE SET
            due = excluded.due, width = excluded.width, queue = excluded.queue, gate = excluded.gate,
            payload = excluded.payload, rate = excluded.rate, period = excluded.period;
    END IF;
    RETURN arrival.told;
END $$;

CREATE FUNCTION tickd_production.cancel(results json, keep_for double precision, only_unstarted boolean) RETURNS SETOF text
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
    job tickd_production.jobs;
    endings tickd_production.settled[] := '{}';
BEGIN
    FOR it IN
        SELECT key, decode(value, 'base64') AS data,
            (SELECT gate IS NOT NULL FROM tickd_production.jobs WHERE id = key) AS is_gated
        FROM json_each_text(results) ORDER BY is_gated, key COLLATE "C"
    LOOP
        IF it.is_gated THEN PERFORM tickd_production.lock_gates(); END IF;
        -- Wait only briefly for a transaction that replaces the job: workers need the gates' lock.
        IF it.is_gated THEN SET LOCAL lock_timeout = '100ms'; END IF;
        SELECT * INTO job FROM tickd_production.jobs
        WHERE id = it.key AND (NOT only_unstarted OR attempt <= bounces) FOR UPDATE;
        IF it.is_gated THEN SET LOCAL lock_timeout = '3s'; END IF;
        IF job.id IS NOT NULL THEN
            PERFORM tickd_production.cancel_one(job, it.data, keep_for, now);
            IF job.line IS NOT NULL AND job.flow IS NOT NULL THEN
                endings := endings || (NULL, NULL, NULL, job.flow, 'cancelled')::tickd_production.settled;
            END IF;
            RETURN NEXT it.key;
        ELSIF EXISTS (SELECT FROM tickd_production.results WHERE id = it.key AND result = it.data) THEN
            RETURN NEXT it.key;
        END IF;
    END LOOP;
    PERFORM tickd_production.count_endings(endings);
END $$;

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
    payload bytea NOT NULL,
    rate integer,
    period double precision,
    flow text COLLATE pg_catalog."C"
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='1000', autovacuum_vacuum_cost_delay='0');

CREATE FUNCTION tickd_production.cancel_one(job tickd_production.jobs, data bytea, keep_for double precision, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    IF job.line IS NULL THEN
        INSERT INTO tickd_production.cancels VALUES (keep_for, job.id, data)
        ON CONFLICT (id) DO UPDATE SET keep = keep_for, result = data;
        UPDATE tickd_production.jobs SET unique_key = NULL WHERE id = job.id AND unique_key IS NOT NULL;
    ELSE
        PERFORM tickd_production.end_job(job, 'cancelled', data, keep_for, now);
        IF job.line = '?' THEN  -- It may have been the next to try its gate, so unpark another.
            PERFORM tickd_production.open_gate(job.gate, now);
        END IF;
    END IF;
    IF job.attempt > 0 THEN
        PERFORM tickd_production.write_field(job.id, 'attempt', job.attempt::text::bytea, now);
    END IF;
END $$;

CREATE FUNCTION tickd_production.change_flows(changes text, durable boolean) RETURNS text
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
    all_changes tickd_production.flow_change[] := ARRAY(
        SELECT it FROM json_populate_recordset(NULL::tickd_production.flow_change, changes::json) AS it);
    ids text[] := ARRAY(SELECT it.id FROM unnest(all_changes) AS one, unnest(one.updates) AS it);
    change tickd_production.flow_change;
    flow_id text;
BEGIN
    IF NOT durable THEN PERFORM set_config('synchronous_commit', 'off', true); END IF;
    PERFORM FROM tickd_production.flows WHERE id = ANY (ids) ORDER BY id FOR UPDATE;
    FOREACH change IN ARRAY all_changes LOOP
        CONTINUE WHEN tickd_production.may_apply(change.version, change.updates[1]) IS NOT TRUE;
        PERFORM tickd_production.update_flow(it, now) FROM unnest(change.updates) AS it;
        IF change.jobs IS NOT NULL THEN
            PERFORM tickd_production.add_jobs(change.jobs, now);
            PERFORM tickd_production.wake(queue) FROM unnest(change.jobs) GROUP BY queue;
        END IF;
        IF change.removes THEN
            flow_id := (change.updates[1]).id;
            DELETE FROM tickd_production.flows WHERE id = flow_id;
            DELETE FROM tickd_production.flow_parts WHERE flow = flow_id;
        END IF;
    END LOOP;
    RETURN array_to_string(
        ARRAY(SELECT id FROM tickd_production.flows WHERE id = ANY (ids) AND due + 0 <= now), ' ');
END $$;

CREATE FUNCTION tickd_production.clock() RETURNS double precision
    LANGUAGE sql
    AS $$
    SELECT date_part('epoch', clock_timestamp())
$$;

CREATE FUNCTION tickd_production.count_endings(endings tickd_production.settled[]) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    it record;
BEGIN
    FOR it IN
        SELECT flow, count(*)::int AS ended,
            count(*) FILTER (WHERE kind IN ('failed', 'expired'))::int AS failed,
            count(*) FILTER (WHERE kind = 'cancelled')::int AS cancelled
        FROM unnest(endings) WHERE flow IS NOT NULL GROUP BY flow ORDER BY flow COLLATE "C"
    LOOP
        PERFORM tickd_production.count_members(it.flow, 0, -it.ended, it.failed, it.cancelled);
    END LOOP;
END $$;

CREATE FUNCTION tickd_production.count_members(flow text, more_total integer, more_pending integer, more_failed integer, more_cancelled integer) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    has_new_stage bool;
BEGIN
    UPDATE tickd_production.flows SET total = total + more_total, pending = pending + more_pending,
        failed = failed + more_failed, cancelled = cancelled + more_cancelled
    WHERE id = flow
    RETURNING more_total <> 0 OR (pending > 0) <> (pending > more_pending)
        OR (failed + cancelled > 0) <> (failed + cancelled > more_failed + more_cancelled)
    INTO has_new_stage;
    IF has_new_stage THEN UPDATE tickd_production.flows SET version = version + 1, due = 0 WHERE id = flow; END IF;
END $$;

CREATE FUNCTION tickd_production.end_job(job tickd_production.jobs, kind text, data bytea, keep double precision, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    DELETE FROM tickd_production.jobs WHERE id = job.id;
    INSERT INTO tickd_production.totals VALUES ((kind = 'done')::int, (kind = 'failed')::int, job.queue);
    IF job.flow IS NOT NULL THEN
        IF kind IN ('failed', 'expired') THEN
            PERFORM tickd_production.write_part(job.flow, 'failed:' || job.id, '');
        ELSIF kind = 'done' AND data <> '' THEN
            PERFORM tickd_production.write_part(job.flow, 'result:' || job.id, data);
        ELSIF kind = 'cancelled' AND data LIKE '%,"revivable":true}' THEN
            PERFORM tickd_production.write_part(job.flow, 'stopped:' || job.id, convert_to(
                json_build_array(
                    job.queue, coalesce(job.gate, ''), job.width, coalesce(job.rate, 0),
                    coalesce(job.period, 0), job.due
                )::text || chr(10), 'UTF8') || job.payload);
        END IF;
    END IF;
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

CREATE FUNCTION tickd_production.fire_timers(its_queue text, now double precision) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
DECLARE
    its_gate text;
    any_was_due bool := false;
    pause float8;
BEGIN
    FOR its_gate IN
        SELECT gate FROM tickd_production.gate_timers WHERE queue = its_queue AND at <= now ORDER BY at LIMIT 10
    LOOP
        IF NOT any_was_due THEN PERFORM tickd_production.lock_gates(); END IF;
        any_was_due := true;
        DELETE FROM tickd_production.gate_timers WHERE gate = its_gate AND queue = its_queue AND at <= now;
        CONTINUE WHEN NOT FOUND;
        IF its_gate <> '+' THEN
            PERFORM tickd_production.open_gate(its_gate, now);
        ELSE
            pause := CASE WHEN tickd_production.place_arrivals() THEN 0 ELSE 0.25 END;
            INSERT INTO tickd_production.gate_timers SELECT tickd_production.clock() + pause, its_queue, '+'
            WHERE EXISTS (SELECT FROM tickd_production.jobs WHERE line = '+' AND queue = its_queue);
        END IF;
    END LOOP;
    RETURN any_was_due;
END $$;

CREATE FUNCTION tickd_production.first_line(gate text) RETURNS text
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT CASE WHEN gate IS NULL THEN '' ELSE '?' END
$$;

CREATE FUNCTION tickd_production.forget_start(job tickd_production.jobs) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    own tickd_production.starts;
BEGIN
    DELETE FROM tickd_production.starts WHERE ctid = (
        SELECT ctid FROM tickd_production.starts WHERE gate = job.gate AND id = job.id
        ORDER BY at DESC, nth DESC LIMIT 1
    ) RETURNING * INTO own;
    UPDATE tickd_production.starts SET nth = nth - 1 WHERE gate = job.gate AND (at, nth) > (own.at, own.nth);
END $$;

CREATE FUNCTION tickd_production.has_expired(job tickd_production.jobs, now double precision) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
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
    RETURN QUERY
    SELECT id, queue, payload, attempt, spent, crashes, bounces, place, due, coalesce(flow, '')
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

CREATE FUNCTION tickd_production.is_running(job_id text) RETURNS boolean
    LANGUAGE sql STABLE
    AS $$
    SELECT job_id IS NOT NULL AND EXISTS (SELECT FROM tickd_production.jobs WHERE id = job_id AND line IS NULL)
$$;

CREATE FUNCTION tickd_production.job_with(its_id text) RETURNS SETOF tickd_production.jobs
    LANGUAGE sql STABLE
    AS $$
    SELECT * FROM tickd_production.jobs WHERE id = its_id LIMIT 1
$$;

CREATE TABLE tickd_production.starts (
    at double precision,
    nth bigint,
    expires double precision NOT NULL,
    gate text COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    row_key uuid DEFAULT gen_random_uuid() NOT NULL
);

CREATE FUNCTION tickd_production.last_start(its_gate text) RETURNS tickd_production.starts
    LANGUAGE plpgsql
    AS $$
DECLARE
    last tickd_production.starts;
BEGIN
    SELECT * INTO last FROM tickd_production.starts WHERE gate = its_gate ORDER BY at DESC, nth DESC LIMIT 1;
    RETURN last;
END $$;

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

CREATE FUNCTION tickd_production.may_apply(expected integer, first tickd_production.flow_update) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
DECLARE
    found_flow tickd_production.flows;
BEGIN
    -- A new flow has no row to lock, yet a repeated call must wait for the first.
    IF expected = 0 THEN PERFORM pg_advisory_xact_lock(tickd_production.lock_key(first.id), 15); END IF;
    SELECT * INTO found_flow FROM tickd_production.flows WHERE id = first.id;
    IF expected IS NOT NULL THEN RETURN expected = coalesce(found_flow.version, 0); END IF;
    RETURN found_flow.pending > 0 AND NOT EXISTS (
        SELECT FROM tickd_production.flow_parts
        WHERE flow = first.id AND key = ANY (ARRAY(SELECT json_object_keys(first.parts))));
END $$;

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

CREATE FUNCTION tickd_production.open_gate(its_gate text, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    parking text;
    its_queue text;
BEGIN
    FOREACH parking IN ARRAY ARRAY[tickd_production.parking(its_gate, NULL), tickd_production.parking(its_gate, 1)] LOOP
        its_queue := '';
        LOOP
            SELECT queue INTO its_queue FROM tickd_production.jobs
            WHERE line = parking AND queue > its_queue ORDER BY queue LIMIT 1;
            EXIT WHEN NOT FOUND;
            PERFORM tickd_production.unpark(its_gate, parking, its_queue, now);
        END LOOP;
    END LOOP;
    PERFORM tickd_production.wake(queue) FROM tickd_production.gate_queues WHERE gate = its_gate;
END $$;

CREATE FUNCTION tickd_production.outcomes_in(outcomes json) RETURNS tickd_production.outcome[]
    LANGUAGE plpgsql
    AS $$
BEGIN
    RETURN ARRAY(SELECT it FROM json_populate_recordset(NULL::tickd_production.outcome, outcomes) AS it);
END $$;

CREATE FUNCTION tickd_production.park_alike(job tickd_production.jobs, now double precision) RETURNS integer
    LANGUAGE plpgsql
    AS $$
DECLARE
    alike tid[] := ARRAY(
        SELECT at FROM (
            SELECT ctid AS at, gate, width, rate, period FROM tickd_production.jobs
            WHERE line = '?' AND queue = job.queue AND due <= now
            ORDER BY due, id LIMIT 2000 FOR UPDATE SKIP LOCKED
        ) AS next
        WHERE (gate, width, rate, period) IS NOT DISTINCT FROM
            (job.gate, job.width, job.rate, job.period));
BEGIN
    UPDATE tickd_production.jobs SET line = tickd_production.parking(gate, rate) WHERE ctid = ANY (alike);
    RETURN cardinality(alike);
END $$;

CREATE FUNCTION tickd_production.parking(gate text, rate integer) RETURNS text
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT '=' || gate || CASE WHEN rate IS NULL THEN '' ELSE chr(9) END
$$;

CREATE TABLE tickd_production.arrivals (
    at double precision NOT NULL,
    xid xid8 NOT NULL,
    longest_delay double precision,
    is_debounced boolean NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    told text NOT NULL COLLATE pg_catalog."C",
    behind text COLLATE pg_catalog."C"
);

CREATE FUNCTION tickd_production.place(arrival tickd_production.arrivals) RETURNS text
    LANGUAGE plpgsql
    AS $$
DECLARE
    own tickd_production.jobs;
    twin tickd_production.jobs;
    new tickd_production.new_job;
    survivor text;
BEGIN
    SELECT * INTO own FROM tickd_production.jobs WHERE id = arrival.id FOR UPDATE SKIP LOCKED;
    IF NOT FOUND THEN RETURN arrival.id; END IF;
    IF arrival.is_debounced THEN
        new.debounce := arrival.key;
        SELECT job.* INTO twin FROM tickd_production.debounces, tickd_production.job_with(debounces.id) AS job
        WHERE key = arrival.key AND attempt = 0;
    ELSE
        new."unique" := arrival.key;
        SELECT * INTO twin FROM tickd_production.jobs WHERE unique_key = arrival.key;
    END IF;

    IF twin.owner IS NOT NULL THEN
        SELECT job.id INTO survivor FROM tickd_production.arrivals, tickd_production.job_with(arrivals.id) AS job
        WHERE key = arrival.key AND behind = twin.id AND job.id <> own.id LIMIT 1;
        IF NOT FOUND THEN
            UPDATE tickd_production.arrivals SET behind = twin.id WHERE key = arrival.key AND id = own.id;
            RETURN own.id;
        END IF;
    ELSIF twin.id IS NOT NULL AND (arrival.is_debounced OR tickd_production.has_expired(twin, tickd_production.clock())) THEN
        PERFORM FROM tickd_production.jobs WHERE id = twin.id FOR UPDATE SKIP LOCKED;
        IF NOT FOUND THEN RETURN own.id; END IF;
        UPDATE tickd_production.jobs SET unique_key = NULL WHERE id = twin.id AND NOT arrival.is_debounced;
    END IF;

    DELETE FROM tickd_production.jobs WHERE id = own.id;
    IF survivor IS NOT NULL THEN RETURN survivor; END IF;
    SELECT own.id, own.queue, encode(own.payload, 'base64'), own.due - arrival.at, own.gate,
        own.width, own.rate, own.period, coalesce(arrival.longest_delay, 0)
    INTO new.id, new.queue, new.payload, new.delay, new.gate,
        new.width, new.rate, new.period, new.longest_delay;
    IF arrival.is_debounced THEN RETURN tickd_production.add_debounced(new, arrival.at, false); END IF;
    RETURN tickd_production.add_unique(new, arrival.at, false);
END $$;

CREATE FUNCTION tickd_production.place_arrivals() RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
DECLARE
    portion CONSTANT int := 500;
    arrival tickd_production.arrivals;
    survivor text;
    placed int := 0;
BEGIN
    PERFORM FROM tickd_production.arrivals WHERE NOT tickd_production.is_running(behind) ORDER BY at LIMIT 1;
    IF NOT FOUND OR current_setting('transaction_read_only')::bool THEN RETURN false; END IF;
    PERFORM tickd_production.lock_gates();
    FOR arrival IN
        SELECT * FROM tickd_production.arrivals WHERE NOT tickd_production.is_running(behind) ORDER BY at LIMIT portion
    LOOP
        survivor := tickd_production.place(arrival);
        IF survivor <> arrival.id THEN
            UPDATE tickd_production.aliases SET job = survivor WHERE job = arrival.id;
        END IF;
        IF survivor <> arrival.told THEN
            INSERT INTO tickd_production.aliases VALUES (arrival.told, survivor)
            ON CONFLICT (id) DO UPDATE SET job = survivor;
        END IF;
        DELETE FROM tickd_production.arrivals
        WHERE (key, is_debounced, xid) = (arrival.key, arrival.is_debounced, arrival.xid)
            AND (SELECT line FROM tickd_production.jobs WHERE id = arrival.id) IS DISTINCT FROM '+';
        placed := placed + FOUND::int;
    END LOOP;
    RETURN placed > portion / 2;
END $$;

CREATE FUNCTION tickd_production.push(plain text, keyed text, queues text, is_repeated boolean) RETURNS text
    LANGUAGE plpgsql
    AS $$
DECLARE
    now float8;
    job json;
    told text[] := '{}';
BEGIN
    IF keyed <> '[]' THEN
        now := tickd_production.clock();
        FOR job IN SELECT json_array_elements(keyed::json) LOOP
            told := told || tickd_production.arrive(
                json_populate_record(NULL::tickd_production.new_job, job), job->>'dispatcher', now);
        END LOOP;
        INSERT INTO tickd_production.gate_timers SELECT now, value, '+' FROM json_array_elements_text(queues::json);
    END IF;
    PERFORM tickd_production.push_and_take_keys(plain, '[]', queues, is_repeated);
    RETURN array_to_string(told, ' ');
END $$;

CREATE FUNCTION tickd_production.push_and_take_keys(plain text, keyed text, queues text, is_repeated boolean) RETURNS text
    LANGUAGE plpgsql
    AS $$
DECLARE
    now float8 := tickd_production.clock();
    job tickd_production.new_job;
    holders text[] := '{}';
BEGIN
    IF plain <> '[]' AND NOT is_repeated THEN
        PERFORM tickd_production.add_jobs(
            ARRAY(SELECT it FROM json_populate_recordset(NULL::tickd_production.new_job, plain::json) AS it),
            now
        );
    END IF;
    IF keyed <> '[]' THEN
        FOR job IN SELECT * FROM json_populate_recordset(NULL::tickd_production.new_job, keyed::json) LOOP
            holders := holders || CASE WHEN job.debounce IS NULL
                THEN tickd_production.add_unique(job, now, is_repeated)
                ELSE tickd_production.add_debounced(job, now, is_repeated) END;
        END LOOP;
    END IF;
    PERFORM tickd_production.wake(value) FROM json_array_elements_text(queues::json);
    RETURN array_to_string(holders, ' ');
END $$;

CREATE FUNCTION tickd_production.push_once(plain text, keyed text, queues text, token text, remember double precision) RETURNS text
    LANGUAGE plpgsql
    AS $$
BEGIN
    IF keyed <> '[]' THEN PERFORM tickd_production.place_arrivals(); END IF;  -- They were dispatched first.
    INSERT INTO tickd_production.receipts VALUES (tickd_production.clock() + remember, token) ON CONFLICT DO NOTHING;
    RETURN tickd_production.push_and_take_keys(plain, keyed, queues, NOT FOUND);
END $$;

CREATE FUNCTION tickd_production.retry(ids text[]) RETURNS integer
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
    queued text[];
    members text[];
    queues text[];
    it record;
BEGIN
    WITH taken AS (SELECT * FROM tickd_production.failed WHERE id = ANY (ids) ORDER BY id FOR UPDATE),
    added AS (
        INSERT INTO tickd_production.jobs
            (due, width, id, queue, line, unique_key, gate, payload, rate, period, flow)
        SELECT now, width, id, queue, tickd_production.first_line(gate), unique_key, gate, payload, rate,
            period, flow
        FROM taken ORDER BY unique_key, failed_at
        ON CONFLICT DO NOTHING RETURNING id, queue, flow)
    SELECT array_agg(id), array_agg(id) FILTER (WHERE flow IS NOT NULL), array_agg(DISTINCT queue)
    INTO queued, members, queues FROM added;
    DELETE FROM tickd_production.failed WHERE id = ANY (queued);
    DELETE FROM tickd_production.results WHERE id = ANY (queued);
    FOR it IN
        SELECT flow, array_agg(id) AS ids, count(*)::int AS count
        FROM tickd_production.jobs WHERE id = ANY (members) GROUP BY flow ORDER BY flow
    LOOP
        PERFORM tickd_production.write_part(it.flow, 'failed:' || id, NULL) FROM unnest(it.ids) AS id;
        PERFORM tickd_production.count_members(it.flow, 0, it.count, -it.count, 0);
    END LOOP;
    PERFORM tickd_production.wake(queue) FROM unnest(queues) AS queue;
    RETURN coalesce(cardinality(queued), 0);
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

CREATE FUNCTION tickd_production.room_for(job tickd_production.jobs, now double precision) RETURNS integer
    LANGUAGE plpgsql
    AS $$
DECLARE
    room int;
    first tickd_production.starts;
    last tickd_production.starts;
BEGIN
    SELECT job.width - count(*) INTO room FROM tickd_production.jobs WHERE line IS NULL AND gate = job.gate;
    IF job.rate IS NULL THEN RETURN room; END IF;
    last := tickd_production.last_start(job.gate);
    IF last.at > tickd_production.clock() THEN  -- The clock was set back.
        UPDATE tickd_production.starts SET at = now WHERE gate = job.gate AND at > now;
    END IF;
    SELECT * INTO first FROM tickd_production.starts WHERE gate = job.gate AND at > now - job.period
    ORDER BY at, nth LIMIT 1;
    IF last.nth - first.nth + 1 >= job.rate THEN
        PERFORM tickd_production.set_timer(job.gate, job.queue, first.at + job.period);
    END IF;
    RETURN least(room, job.rate - coalesce(last.nth - first.nth + 1, 0));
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

CREATE FUNCTION tickd_production.set_timer(its_gate text, its_queue text, fires double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO tickd_production.gate_timers SELECT fires, its_queue, its_gate WHERE NOT EXISTS (
        SELECT FROM tickd_production.gate_timers WHERE gate = its_gate AND queue = its_queue AND at <= fires);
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
DECLARE
    applied tickd_production.settled[];
BEGIN
    PERFORM pg_advisory_xact_lock(tickd_production.lock_key(worker), 10);
    IF if_abandoned THEN
        IF expires > tickd_production.clock() FROM tickd_production.leases WHERE owner = worker FOR UPDATE THEN
            RETURN;
        END IF;
    END IF;
    applied := tickd_production.apply_all(worker, tickd_production.outcomes_in(outcomes), tickd_production.clock());
    PERFORM tickd_production.count_endings(applied);
    RETURN QUERY SELECT one.id, one.overruled FROM unnest(applied) AS one;
END $$;

CREATE FUNCTION tickd_production.shared_key(key integer) RETURNS integer
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT tickd_production.lock_key('') # (key & 31)
$$;

CREATE FUNCTION tickd_production.stands(lapses double precision, now double precision) RETURNS boolean
    LANGUAGE sql IMMUTABLE
    AS $$
    SELECT now < lapses AND lapses <= now + 16
$$;

CREATE FUNCTION tickd_production.startable(queues text[], most integer) RETURNS integer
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
    its_queue text;
    job tickd_production.jobs;
    gates text[] := '{}';
    plain int := 0;
    has_parked bool := false;
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    FOREACH its_queue IN ARRAY queues LOOP
        plain := plain + count(*) FROM (
            SELECT FROM tickd_production.jobs WHERE line = '' AND queue = its_queue AND due <= now LIMIT most
        ) AS ready;
        EXIT WHEN plain >= most;
        CONTINUE WHEN NOT tickd_production.fire_timers(its_queue, now)
            AND NOT EXISTS (SELECT FROM tickd_production.jobs WHERE line = '?' AND queue = its_queue AND due <= now);
        PERFORM tickd_production.lock_gates();
        FOR job IN
            SELECT * FROM tickd_production.jobs WHERE line = '?' AND queue = its_queue AND due <= now
            ORDER BY due, id LIMIT most + 500 FOR UPDATE SKIP LOCKED
        LOOP
            EXIT WHEN plain + cardinality(gates) >= most;
            IF tickd_production.room_for(job, now) > cardinality(array_positions(gates, job.gate)) THEN
                gates := gates || job.gate;
            ELSE
                PERFORM tickd_production.try_gate(job, queues, true, now);
                has_parked := true;
            END IF;
        END LOOP;
    END LOOP;
    IF has_parked AND plain + cardinality(gates) = 0 THEN RETURN NULL; END IF;
    RETURN least(plain + cardinality(gates), most);
END $$;

CREATE FUNCTION tickd_production.step(worker text, lease double precision, done_ids text[], done_places integer[], done_attempts integer[], others json, places integer[], queues text[], after_dues double precision[], after_ids text[], watching boolean, flow_ids text[]) RETURNS SETOF tickd_production.claim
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
    applied tickd_production.settled[];
    done_flows text[];
    due_flows text[] := '{}';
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
    full_gates text[] := '{}';
    soonest float8;
    next_timer float8;
BEGIN
    -- The commit need not be synced: if a crash undoes it, jobs only run again. The lock makes a
    -- repeated step wait until the server has finished the first.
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
            RETURNING queue, place, flow
        ), counted AS (
            INSERT INTO tickd_production.totals SELECT count(*), 0, queue FROM ended GROUP BY queue
        )
        SELECT array_agg(place), array_agg(flow) INTO freed, done_flows FROM ended;
        freed := coalesce(freed, '{}');
        IF cardinality(freed) < cardinality(done_ids) THEN  -- `apply_all` settles the rest.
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
        applied := tickd_production.apply_all(worker, outcomes, now);
        freed := freed || ARRAY(SELECT place FROM unnest(applied));
        cancelled := ARRAY(SELECT id FROM unnest(applied) WHERE overruled);
    END IF;

    IF NOT places <@ coalesce(freed, '{}') THEN
        FOR claim IN
            SELECT id, queue, payload, attempt, spent, crashes, bounces, place, due, coalesce(flow, '')
            FROM tickd_production.jobs WHERE owner = worker AND place = ANY (places)
        LOOP
            free := array_remove(free, claim.place);
            RETURN NEXT claim;
        END LOOP;
    END IF;

    IF free <> '{}' AND EXISTS (SELECT FROM tickd_production.gate_timers WHERE queue = ANY (queues) AND at <= now)
    THEN
        SELECT bool_or(tickd_production.fire_timers(queue, now)) INTO holds_gates FROM unnest(queues) AS queue;
    END IF;

    -- Each round takes the plain jobs that are older than the first gated job, and then tries that job.
    FOR nth IN 1..cardinality(queues) LOOP
        kept_gates := '{}';
        WHILE free <> '{}' AND parked < 500 LOOP
            gated := NULL;
            IF holds_gates THEN
                SELECT ctid INTO gated_at FROM tickd_production.jobs
                WHERE line = '?' AND queue = queues[nth] AND due <= now AND id <> ALL (gave_way)
                ORDER BY due, id LIMIT 1 FOR UPDATE SKIP LOCKED;
                SELECT * INTO gated FROM tickd_production.jobs WHERE ctid = gated_at;
            ELSIF EXISTS (SELECT FROM tickd_production.jobs WHERE line = '?' AND queue = queues[nth] AND due <= now)
            THEN
                PERFORM tickd_production.lock_gates();
                holds_gates := true;
                CONTINUE;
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
                    IF gated.gate = ANY (full_gates) AND gated.gate <> ALL (kept_gates) THEN
                        parked := parked + tickd_production.park_alike(gated, now);
                    END IF;
                    full_gates := full_gates || gated.gate;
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
                RETURNING id, queue, payload, attempt, spent, crashes, bounces, place, due,
                    coalesce(flow, '');
                free := free[cardinality(taken) + 1:];
            END IF;
            EXIT WHEN gated.id IS NULL;
        END LOOP;
    END LOOP;

    IF flow_ids IS NOT NULL THEN
        PERFORM tickd_production.count_endings(applied || ARRAY(
            SELECT (NULL, NULL, NULL, flow, 'done')::tickd_production.settled FROM unnest(done_flows) AS flow));
        due_flows := ARRAY(SELECT id FROM tickd_production.flows WHERE id = ANY (flow_ids) AND due + 0 <= now);
    END IF;

    claim := NULL;
    claim.due := now;
    IF free <> '{}' AND parked < 500 THEN
        SELECT least(soonest, min(next.due), 'infinity') INTO soonest
        FROM unnest(queues) AS its_queue, unnest('{"",?}'::text[]) AS its_line, LATERAL (
            SELECT due FROM tickd_production.jobs WHERE line = its_line AND queue = its_queue AND due > now
            ORDER BY due LIMIT 1
        ) AS next;
        SELECT min(next.at) INTO next_timer FROM unnest(queues) AS its_queue, LATERAL (
            SELECT at FROM tickd_production.gate_timers WHERE queue = its_queue ORDER BY at LIMIT 1
        ) AS next;
        claim.queue := json_build_array(
            greatest(least(soonest, next_timer) - now, 0), gave_way <> '{}' OR next_timer IS NOT NULL,
            cancelled, due_flows, holds_gates);
    ELSIF cancelled <> '{}' OR due_flows <> '{}' OR holds_gates THEN
        claim.queue := json_build_array(0, false, cancelled, due_flows, holds_gates);
    END IF;
    IF watching AND free = '{}' THEN PERFORM tickd_production.unwatch(); END IF;
    RETURN NEXT claim;
END $$;

CREATE FUNCTION tickd_production.tidy(request_life double precision, heartbeat_life double precision, sample_life double precision, offer_memory double precision, record_check_every double precision, debounce_memory double precision) RETURNS boolean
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

    -- Other sessions write these tables too, so a locked row is left for the next call.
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
    DELETE FROM tickd_production.starts WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.starts WHERE expires <= now FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd_production.debounces WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.debounces WHERE latest <= now - debounce_memory
        FOR UPDATE SKIP LOCKED));
    -- An expired lease is kept for a while, since a delayed step may still claim jobs under it.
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

CREATE FUNCTION tickd_production.tidy_arrivals() RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
BEGIN
    DELETE FROM tickd_production.gate_timers WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.gate_timers AS timer WHERE gate = '+' AND at < tickd_production.clock() - 60
            AND NOT EXISTS (SELECT FROM tickd_production.jobs WHERE line = '+' AND queue = timer.queue)
        FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd_production.aliases WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd_production.aliases
        WHERE (SELECT 1 FROM tickd_production.jobs WHERE id = job) IS NULL
            AND (SELECT 1 FROM tickd_production.failed WHERE id = job) IS NULL
            AND (SELECT 1 FROM tickd_production.results WHERE id = job) IS NULL
        FOR UPDATE SKIP LOCKED));
END $$;

CREATE FUNCTION tickd_production.try_gate(job tickd_production.jobs, own_queues text[], behind boolean, now double precision) RETURNS double precision
    LANGUAGE plpgsql
    AS $$
DECLARE
    room int := tickd_production.room_for(job, now);
    was_late bool;
    kept_until float8;
BEGIN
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
        UPDATE tickd_production.jobs SET line = tickd_production.parking(gate, rate) WHERE id = job.id;
        RETURN NULL;
    END IF;
    SELECT min(lapses) INTO kept_until FROM tickd_production.offers
    WHERE gate = job.gate AND queue <> ALL (own_queues) AND (due, id) < (job.due, job.id)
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
    IF job.rate IS NOT NULL THEN
        INSERT INTO tickd_production.starts
        SELECT at, coalesce((tickd_production.last_start(job.gate)).nth, 0) + 1, at + job.period, job.gate, job.id
        FROM tickd_production.clock() AS at;
    END IF;
    -- With a rate, the next job tries even if there is no room, so that it sets the timer.
    IF room > 1 OR job.rate IS NOT NULL THEN
        PERFORM tickd_production.unpark(job.gate, tickd_production.parking(job.gate, job.rate), job.queue, now);
    END IF;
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

CREATE FUNCTION tickd_production.unpark(its_gate text, parking text, its_queue text, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    job tickd_production.jobs;
BEGIN
    UPDATE tickd_production.jobs SET line = '?' WHERE ctid = (
        SELECT ctid FROM tickd_production.jobs WHERE line = parking AND queue = its_queue
        ORDER BY due, id LIMIT 1 FOR UPDATE SKIP LOCKED
    ) RETURNING * INTO job;
    IF NOT FOUND THEN
        -- An open transaction may be replacing the only parked job, and may yet be rolled back.
        IF EXISTS (SELECT FROM tickd_production.jobs WHERE line = parking AND queue = its_queue) THEN
            PERFORM tickd_production.set_timer(its_gate, its_queue, now + 1);
        END IF;
        RETURN;
    END IF;
    IF count(*) < job.width AND count(*) = count(*) FILTER (WHERE tickd_production.stands(lapses, now))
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

CREATE FUNCTION tickd_production.update_flow(it tickd_production.flow_update, now double precision) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
    more tickd_production.counts := (
        coalesce((it.counts).total, 0), coalesce((it.counts).pending, 0),
        coalesce((it.counts).failed, 0), coalesce((it.counts).cancelled, 0)
    );
BEGIN
    IF it.state IS NULL THEN
        PERFORM tickd_production.count_members(it.id, more.total, more.pending, more.failed, more.cancelled);
    ELSE
        INSERT INTO tickd_production.flows AS old VALUES (
            CASE it.due_in WHEN 0 THEN 0 ELSE now + it.due_in END, 1, more.total, more.pending,
            more.failed, more.cancelled, it.id, decode(it.state, 'base64')
        ) ON CONFLICT (id) DO UPDATE SET
            due = excluded.due, version = old.version + 1, state = excluded.state,
            total = old.total + more.total, pending = old.pending + more.pending,
            failed = old.failed + more.failed, cancelled = old.cancelled + more.cancelled;
    END IF;
    IF it.parts IS NOT NULL THEN
        PERFORM tickd_production.write_part(it.id, key, decode(value, 'base64')) FROM json_each_text(it.parts);
    END IF;
END $$;

CREATE FUNCTION tickd_production.visible_twin(new tickd_production.new_job, now double precision) RETURNS text
    LANGUAGE plpgsql
    AS $$
DECLARE
    twin text;
BEGIN
    IF current_setting('transaction_isolation') <> 'serializable' THEN
        SELECT told INTO twin FROM tickd_production.arrivals, tickd_production.job_with(arrivals.id) AS job
        WHERE key = coalesce(new."unique", new.debounce)
            AND is_debounced = (new.debounce IS NOT NULL) AND NOT tickd_production.has_expired(job, now)
        LIMIT 1;
        IF twin IS NULL AND new.debounce IS NOT NULL THEN
            SELECT job.id INTO twin FROM tickd_production.debounces, tickd_production.job_with(debounces.id) AS job
            WHERE key = new.debounce AND attempt = 0;
        END IF;
    END IF;
    IF twin IS NULL AND new."unique" IS NOT NULL THEN
        SELECT id INTO twin FROM tickd_production.jobs
        WHERE unique_key = new."unique" AND NOT tickd_production.has_expired(jobs, now);
    END IF;
    RETURN twin;
END $$;

CREATE FUNCTION tickd_production.wake(queue text) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
DECLARE
    key int := tickd_production.lock_key(queue);
    first int := 0;
BEGIN
    IF tickd_production.is_locked(key, 8) OR NOT pg_try_advisory_xact_lock_shared(tickd_production.shared_key(key), 9)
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
            IF tickd_production.is_locked(tickd_production.shared_key(key), 9) THEN answer := 'soon'; END IF;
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

CREATE FUNCTION tickd_production.write_part(its_flow text, its_key text, data bytea) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    IF data IS NULL THEN
        DELETE FROM tickd_production.flow_parts WHERE flow = its_flow AND key = its_key;
        IF its_key LIKE 'stopped:%' THEN
            DELETE FROM tickd_production.results WHERE id = split_part(its_key, ':', 2);
        END IF;
    ELSE
        INSERT INTO tickd_production.flow_parts SELECT id, its_key, data FROM tickd_production.flows WHERE id = its_flow
        ON CONFLICT (flow, key) DO UPDATE SET value = data;
    END IF;
END $$;

CREATE FUNCTION tickd_production.write_record(worker text, job_id text, its_place integer, its_attempt integer, fields json, durable boolean) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_sort TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '3s'
    AS $$
BEGIN
    IF NOT durable THEN PERFORM set_config('synchronous_commit', 'off', true); END IF;
    PERFORM pg_advisory_xact_lock(tickd_production.lock_key(worker), 10);
    PERFORM FROM tickd_production.jobs
    WHERE id = job_id AND owner IS NOT DISTINCT FROM worker AND place = its_place
        AND attempt = its_attempt;
    IF NOT FOUND THEN RETURN false; END IF;
    PERFORM tickd_production.write_field(job_id, key, decode(value, 'base64'), tickd_production.clock())
    FROM json_each_text(fields);
    RETURN true;
END $$;

CREATE TABLE tickd_production.aliases (
    id text NOT NULL COLLATE pg_catalog."C",
    job text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.cancels (
    keep double precision NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    result bytea NOT NULL
);

CREATE TABLE tickd_production.debounces (
    latest double precision NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C"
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
    traceback bytea NOT NULL,
    rate integer,
    period double precision,
    flow text COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.flags (
    stamp double precision NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.flow_parts (
    flow text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    value bytea NOT NULL
);

CREATE TABLE tickd_production.flows (
    due double precision,
    version integer NOT NULL,
    total integer NOT NULL,
    pending integer NOT NULL,
    failed integer NOT NULL,
    cancelled integer NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    state bytea NOT NULL
)
WITH (fillfactor='70');

CREATE TABLE tickd_production.gate_queues (
    patience double precision NOT NULL,
    touched double precision NOT NULL,
    gate text NOT NULL COLLATE pg_catalog."C",
    queue text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE tickd_production.gate_timers (
    at double precision NOT NULL,
    queue text NOT NULL COLLATE pg_catalog."C",
    gate text NOT NULL COLLATE pg_catalog."C",
    row_key uuid DEFAULT gen_random_uuid() NOT NULL
);

CREATE TABLE tickd_production.heartbeats (
    at double precision NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    heartbeat bytea NOT NULL
);

CREATE TABLE tickd_production.job_stats (
    is_report boolean NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    data bytea NOT NULL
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
    queue text NOT NULL COLLATE pg_catalog."C",
    row_key uuid DEFAULT gen_random_uuid() NOT NULL
);

CREATE TABLE tickd_production.versions (
    version integer NOT NULL,
    format integer NOT NULL
);

INSERT INTO tickd_production.aliases VALUES ('6636a5cf59e0a84f9c6f19c1', '6636a5ceff2ec8185e07a0d1');

INSERT INTO tickd_production.arrivals VALUES (1798158337.684768, '734', NULL, false, 'd135191805ba168b53b558901c61e4a5', '6636a5cf7914b833ba1ac821', '6636a5cf7914b833ba1ac821', NULL);

INSERT INTO tickd_production.failed VALUES (1797770728.116968, 1, 0, 0, '663101da0318003e2bd4e2fa', 'default', NULL, NULL, '\x7b2276223a312c226a6f62223a226170702e776f726b222c2261726773223a5b2d315d7d', '\x56616c75654572726f723a206e65676174697665', '\x54726163656261636b20286d6f737420726563656e742063616c6c206c617374293a0a202046696c6520222f7372762f6170702f6170702e7079222c206c696e652032322c20696e20776f726b0a202020206966206e203c20303a2072616973652056616c75654572726f7228226e6567617469766522290a20202020202020202020202020205e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e0a56616c75654572726f723a206e656761746976650a', NULL, NULL, NULL);

INSERT INTO tickd_production.flags VALUES (1797770727.701846, 'paused task:done');

INSERT INTO tickd_production.gate_timers VALUES (1798158337.535042, 'default', '+', 'b0e78060-6ac8-49f7-a3f9-6d9bd56ea7d4');
INSERT INTO tickd_production.gate_timers VALUES (1798158337.552493, 'default', '+', '151f5a25-823f-4968-a682-2e8cc2917840');
INSERT INTO tickd_production.gate_timers VALUES (1798158337.684768, 'default', '+', '02cfa8b0-2a0e-48c2-bddb-72f01208a009');

INSERT INTO tickd_production.jobs VALUES (1797770728.106594, 1, 0, 0, 0, 0, 0, false, '663101da2e8e7090cc32e08a', 'default', NULL, 'b35a8a53d6165c64', NULL, NULL, '\x7b2276223a312c226a6f62223a226170702e776f726b222c2261726773223a5b325d7d', NULL, NULL, NULL);
INSERT INTO tickd_production.jobs VALUES (1797770728.121495, 0, 0, 0, 0, 1, NULL, false, '663101da2ec7d0d867b3b80d', 'default', '?', NULL, '543cccdea1df58d62823e1557969a601', 'app.work', '\x7b2276223a312c226a6f62223a226170702e776f726b222c2261726773223a5b332c2278225d7d', NULL, NULL, NULL);
INSERT INTO tickd_production.jobs VALUES (1798158337.535042, 0, 0, 0, 0, 0, NULL, false, '6636a5ceff2ec8185e07a0d1', 'default', '', NULL, 'a0509f0d6c72eaf59c6a776b83dd6d6c', NULL, '\x7b2276223a312c226a6f62223a226170702e776f726b222c2261726773223a5b345d2c226f776e223a7b7d7d', NULL, NULL, NULL);
INSERT INTO tickd_production.jobs VALUES (1798158337.684768, 0, 0, 0, 0, 0, NULL, false, '6636a5cf7914b833ba1ac821', 'default', '+', NULL, NULL, NULL, '\x7b2276223a312c226a6f62223a226170702e776f726b222c2261726773223a5b355d2c226f776e223a7b7d7d', NULL, NULL, NULL);

INSERT INTO tickd_production.leases VALUES (1797770729.179465, 'b35a8a53d6165c64');

INSERT INTO tickd_production.outputs VALUES (1, 'd7b381b42a95be88', 'done', '\x736169640a');

INSERT INTO tickd_production.receipts VALUES (1798158457.645804, '6636a5cf61a3a816ee33b920');

INSERT INTO tickd_production.records VALUES (1797770788.366718, '663101da2e8e7090cc32e08a', 'progress', '\x5b312c312c322c2268616c66776179225d');

INSERT INTO tickd_production.runs OVERRIDING SYSTEM VALUE VALUES (1, 1, 1797770727.0556931, 1, 'd7b381b42a95be88', 'done', '\x7b226964223a2264376233383162343261393562653838222c227461736b223a22646f6e65222c22686f7374223a22686f7374222c22647565223a313739373737303732372e3035332c22737461747573223a226f6b222c226361757365223a2274726967676572222c22737461727465645f6174223a313739373737303732372e303535363933312c226475726174696f6e223a302e3032393732362c22657869745f636f6465223a302c22617474656d707473223a317d');

INSERT INTO tickd_production.summaries VALUES (1, 1, 1797770727.089335, 1797770727.0854192, 'done', '{"ok": 1}', '\x7b226964223a2264376233383162343261393562653838222c227461736b223a22646f6e65222c22686f7374223a22686f7374222c22647565223a313739373737303732372e3035332c22737461747573223a226f6b222c226361757365223a2274726967676572222c22737461727465645f6174223a313739373737303732372e303535363933312c226475726174696f6e223a302e3032393732362c22657869745f636f6465223a302c22617474656d707473223a317d');

INSERT INTO tickd_production.sweep VALUES (1797770728.199099, 0, true);

INSERT INTO tickd_production.totals VALUES (0, 1, 'default', '1df6b83a-980c-404d-987b-df66fa07bea2');

INSERT INTO tickd_production.versions VALUES (1, 1);
INSERT INTO tickd_production.versions VALUES (2, 1);

SELECT pg_catalog.setval('tickd_production.runs_seq_seq', 2, true);

ALTER TABLE ONLY tickd_production.aliases
    ADD CONSTRAINT aliases_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.arrivals
    ADD CONSTRAINT arrivals_pkey PRIMARY KEY (key, is_debounced, xid);

ALTER TABLE ONLY tickd_production.cancels
    ADD CONSTRAINT cancels_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.debounces
    ADD CONSTRAINT debounces_pkey PRIMARY KEY (key);

ALTER TABLE ONLY tickd_production.failed
    ADD CONSTRAINT failed_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.flags
    ADD CONSTRAINT flags_pkey PRIMARY KEY (name);

ALTER TABLE ONLY tickd_production.flow_parts
    ADD CONSTRAINT flow_parts_pkey PRIMARY KEY (flow, key);

ALTER TABLE ONLY tickd_production.flows
    ADD CONSTRAINT flows_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.gate_queues
    ADD CONSTRAINT gate_queues_pkey PRIMARY KEY (gate, queue);

ALTER TABLE ONLY tickd_production.gate_timers
    ADD CONSTRAINT gate_timers_pkey PRIMARY KEY (row_key);

ALTER TABLE ONLY tickd_production.heartbeats
    ADD CONSTRAINT heartbeats_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tickd_production.job_stats
    ADD CONSTRAINT job_stats_pkey PRIMARY KEY (is_report, key);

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

ALTER TABLE ONLY tickd_production.starts
    ADD CONSTRAINT starts_pkey PRIMARY KEY (row_key);

ALTER TABLE ONLY tickd_production.summaries
    ADD CONSTRAINT summaries_pkey PRIMARY KEY (task);

ALTER TABLE ONLY tickd_production.sweep
    ADD CONSTRAINT sweep_pkey PRIMARY KEY (one);

ALTER TABLE ONLY tickd_production.totals
    ADD CONSTRAINT totals_pkey PRIMARY KEY (row_key);

ALTER TABLE ONLY tickd_production.versions
    ADD CONSTRAINT versions_pkey PRIMARY KEY (version);

CREATE INDEX aliases_by_job ON tickd_production.aliases USING btree (job);

CREATE INDEX arrivals_by_time ON tickd_production.arrivals USING btree (at);

CREATE INDEX failed_by_queue ON tickd_production.failed USING btree (queue, failed_at, id);

CREATE INDEX failed_by_time ON tickd_production.failed USING btree (failed_at, id);

CREATE INDEX flows_by_due ON tickd_production.flows USING btree (due) WHERE (due IS NOT NULL);

CREATE INDEX gate_timers_by_gate ON tickd_production.gate_timers USING btree (gate, queue, at);

CREATE INDEX gate_timers_by_time ON tickd_production.gate_timers USING btree (queue, at);

CREATE UNIQUE INDEX jobs_by_key ON tickd_production.jobs USING btree (unique_key) WHERE (unique_key IS NOT NULL);

CREATE INDEX jobs_inside_gates ON tickd_production.jobs USING btree (gate) WHERE ((line IS NULL) AND (gate IS NOT NULL));

CREATE INDEX jobs_running ON tickd_production.jobs USING btree (owner, place) WHERE (owner IS NOT NULL);

CREATE INDEX jobs_waiting ON tickd_production.jobs USING btree (line, queue, due, id) WHERE (line IS NOT NULL);

CREATE INDEX outputs_by_task ON tickd_production.outputs USING btree (task, nth);

CREATE INDEX records_by_check ON tickd_production.records USING btree (check_at);

CREATE INDEX results_by_expiry ON tickd_production.results USING btree (expires);

CREATE INDEX runs_by_task ON tickd_production.runs USING btree (task, nth);

CREATE INDEX runs_by_time ON tickd_production.runs USING btree (moment);

CREATE INDEX starts_in_order ON tickd_production.starts USING btree (gate, at, nth);

ALTER TABLE ONLY tickd_production.outputs
    ADD CONSTRAINT outputs_id_fkey FOREIGN KEY (id) REFERENCES tickd_production.runs(id) ON DELETE CASCADE;
