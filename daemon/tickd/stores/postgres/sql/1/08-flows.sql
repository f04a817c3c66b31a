-- Implements `Flows`. A flow that is due at once has a `due` of 0.
CREATE TYPE tickd.counts AS (total int, pending int, failed int, cancelled int);
CREATE TYPE tickd.flow_update AS (
    id text, counts tickd.counts, parts json, state text, due_in float8
);
CREATE TYPE tickd.flow_change AS (
    version int, updates tickd.flow_update[], jobs tickd.new_job[], removes bool
);

-- Null `data` removes the part. A deleted flow gets no parts, since nothing would remove them.
CREATE FUNCTION tickd.write_part(its_flow text, its_key text, data bytea) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF data IS NULL THEN
        DELETE FROM tickd.flow_parts WHERE flow = its_flow AND key = its_key;
    ELSE
        INSERT INTO tickd.flow_parts SELECT id, its_key, data FROM tickd.flows WHERE id = its_flow
        ON CONFLICT (flow, key) DO UPDATE SET value = data;
    END IF;
END $$;

CREATE FUNCTION tickd.count_members(
    flow text, more_total int, more_pending int, more_failed int, more_cancelled int
) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    has_new_stage bool;
BEGIN
    UPDATE tickd.flows SET total = total + more_total, pending = pending + more_pending,
        failed = failed + more_failed, cancelled = cancelled + more_cancelled
    WHERE id = flow
    RETURNING more_total <> 0 OR (pending > 0) <> (pending > more_pending)
        OR (failed + cancelled > 0) <> (failed + cancelled > more_failed + more_cancelled)
    INTO has_new_stage;
    IF has_new_stage THEN UPDATE tickd.flows SET version = version + 1, due = 0 WHERE id = flow; END IF;
END $$;

CREATE FUNCTION tickd.update_flow(it tickd.flow_update, now float8) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    more tickd.counts := (
        coalesce((it.counts).total, 0), coalesce((it.counts).pending, 0),
        coalesce((it.counts).failed, 0), coalesce((it.counts).cancelled, 0)
    );
BEGIN
    IF it.state IS NULL THEN
        PERFORM tickd.count_members(it.id, more.total, more.pending, more.failed, more.cancelled);
    ELSE
        INSERT INTO tickd.flows AS old VALUES (
            CASE it.due_in WHEN 0 THEN 0 ELSE now + it.due_in END, 1, more.total, more.pending,
            more.failed, more.cancelled, it.id, decode(it.state, 'base64')
        ) ON CONFLICT (id) DO UPDATE SET
            due = excluded.due, version = old.version + 1, state = excluded.state,
            total = old.total + more.total, pending = old.pending + more.pending,
            failed = old.failed + more.failed, cancelled = old.cancelled + more.cancelled;
    END IF;
    IF it.parts IS NOT NULL THEN
        PERFORM tickd.write_part(it.id, key, decode(value, 'base64')) FROM json_each_text(it.parts);
    END IF;
END $$;

CREATE FUNCTION tickd.may_apply(expected int, first tickd.flow_update) RETURNS bool
LANGUAGE plpgsql AS $$
DECLARE
    found_flow tickd.flows;
BEGIN
    -- A new flow has no row to lock, yet a repeated call must wait for the first.
    IF expected = 0 THEN PERFORM pg_advisory_xact_lock(tickd.lock_key(first.id), 15); END IF;
    SELECT * INTO found_flow FROM tickd.flows WHERE id = first.id;
    IF expected IS NOT NULL THEN RETURN expected = coalesce(found_flow.version, 0); END IF;
    RETURN found_flow.pending > 0 AND NOT EXISTS (
        SELECT FROM tickd.flow_parts
        WHERE flow = first.id AND key = ANY (ARRAY(SELECT json_object_keys(first.parts))));
END $$;

-- Like `push`, this takes JSON and returns text, and may run in an app's transaction.
CREATE FUNCTION tickd.change_flows(changes text, durable bool) RETURNS text LANGUAGE plpgsql
{settings} AS $$
DECLARE
    now float8 := tickd.clock();
    all_changes tickd.flow_change[] := ARRAY(
        SELECT it FROM json_populate_recordset(NULL::tickd.flow_change, changes::json) AS it);
    ids text[] := ARRAY(SELECT it.id FROM unnest(all_changes) AS one, unnest(one.updates) AS it);
    change tickd.flow_change;
    flow_id text;
BEGIN
    IF NOT durable THEN PERFORM set_config('synchronous_commit', 'off', true); END IF;
    PERFORM FROM tickd.flows WHERE id = ANY (ids) ORDER BY id FOR UPDATE;
    FOREACH change IN ARRAY all_changes LOOP
        CONTINUE WHEN tickd.may_apply(change.version, change.updates[1]) IS NOT TRUE;
        PERFORM tickd.update_flow(it, now) FROM unnest(change.updates) AS it;
        IF change.jobs IS NOT NULL THEN
            PERFORM tickd.add_jobs(change.jobs, now);
            PERFORM tickd.wake(queue) FROM unnest(change.jobs) GROUP BY queue;
        END IF;
        IF change.removes THEN
            flow_id := (change.updates[1]).id;
            DELETE FROM tickd.flows WHERE id = flow_id;
            DELETE FROM tickd.flow_parts WHERE flow = flow_id;
        END IF;
    END LOOP;
    RETURN array_to_string(
        ARRAY(SELECT id FROM tickd.flows WHERE id = ANY (ids) AND due + 0 <= now), ' ');
END $$;
