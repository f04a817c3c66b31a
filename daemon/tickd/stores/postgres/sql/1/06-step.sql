CREATE TYPE tickd.claim AS (
    id text, queue text, payload bytea, attempt int, spent int, crashes int, bounces int,
    place int, due float8, flow text
);

-- Implements `Jobs.step`.
--   done_*     the outcomes that only delete their jobs
--   others     all other outcomes
--   after_*    for each queue, where to begin the search
--   lease      null if the last lease is still fresh
--   flow_ids   the flows of the outcomes, or null if there are none
--
-- Returns the claims, and then one more row. That row's `due` is the server's time. Its `queue` is
-- null, or a JSON array: the other fields of a `Step`, and whether the step met a gate.
CREATE FUNCTION tickd.step(
    worker text, lease float8, done_ids text[], done_places int[], done_attempts int[],
    others json, places int[], queues text[], after_dues float8[], after_ids text[], watching bool,
    flow_ids text[]
) RETURNS SETOF tickd.claim LANGUAGE plpgsql
{settings} AS $$
DECLARE
    now float8;
    claim tickd.claim;
    applied tickd.settled[];
    done_flows text[];
    due_flows text[] := '{}';
    outcomes tickd.outcome[] := '{}';
    freed int[];
    free int[] := places;
    cancelled text[] := '{}';
    taken tid[];
    gated tickd.jobs;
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
        pg_advisory_xact_lock(tickd.lock_key(worker), 10);
    now := tickd.clock();
    IF lease IS NOT NULL THEN
        INSERT INTO tickd.leases VALUES (now + lease, worker)
        ON CONFLICT (owner) DO UPDATE SET expires = now + lease;
    END IF;

    IF done_ids <> '{}' THEN
        WITH ended AS (
            DELETE FROM tickd.jobs
            WHERE id = ANY (done_ids) AND owner IS NOT DISTINCT FROM worker
                AND gate IS NULL AND NOT is_confirmed
                AND attempt = done_attempts[array_position(done_places, place)]
            RETURNING queue, place, flow
        ), counted AS (
            INSERT INTO tickd.totals SELECT count(*), 0, queue FROM ended GROUP BY queue
        )
        SELECT array_agg(place), array_agg(flow) INTO freed, done_flows FROM ended;
        freed := coalesce(freed, '{}');
        IF cardinality(freed) < cardinality(done_ids) THEN  -- `apply_all` settles the rest.
            outcomes := tickd.outcomes_in(json_agg(it))
            FROM (
                SELECT *, 'done' AS kind
                FROM unnest(done_ids, done_places, done_attempts) AS done (id, place, attempt)
                WHERE place <> ALL (freed)
            ) AS it;
        END IF;
    END IF;
    IF others IS NOT NULL THEN outcomes := outcomes || tickd.outcomes_in(others); END IF;
    IF cardinality(outcomes) > 0 THEN
        applied := tickd.apply_all(worker, outcomes, now);
        freed := freed || ARRAY(SELECT place FROM unnest(applied));
        cancelled := ARRAY(SELECT id FROM unnest(applied) WHERE overruled);
    END IF;

    IF NOT places <@ coalesce(freed, '{}') THEN
        FOR claim IN
            SELECT id, queue, payload, attempt, spent, crashes, bounces, place, due, coalesce(flow, '')
            FROM tickd.jobs WHERE owner = worker AND place = ANY (places)
        LOOP
            free := array_remove(free, claim.place);
            RETURN NEXT claim;
        END LOOP;
    END IF;

    IF free <> '{}' AND EXISTS (SELECT FROM tickd.gate_timers WHERE queue = ANY (queues) AND at <= now)
    THEN
        SELECT bool_or(tickd.fire_timers(queue, now)) INTO holds_gates FROM unnest(queues) AS queue;
    END IF;

    -- Each round takes the plain jobs that are older than the first gated job, and then tries that job.
    FOR nth IN 1..cardinality(queues) LOOP
        kept_gates := '{}';
        WHILE free <> '{}' AND parked < 500 LOOP
            gated := NULL;
            IF holds_gates THEN
                SELECT ctid INTO gated_at FROM tickd.jobs
                WHERE line = '?' AND queue = queues[nth] AND due <= now AND id <> ALL (gave_way)
                ORDER BY due, id LIMIT 1 FOR UPDATE SKIP LOCKED;
                SELECT * INTO gated FROM tickd.jobs WHERE ctid = gated_at;
            ELSIF EXISTS (SELECT FROM tickd.jobs WHERE line = '?' AND queue = queues[nth] AND due <= now)
            THEN
                PERFORM tickd.lock_gates();
                holds_gates := true;
                CONTINUE;
            END IF;
            taken := ARRAY(
                SELECT ctid FROM tickd.jobs
                WHERE line = '' AND queue = queues[nth]
                    AND (due, id) > (coalesce(after_dues[nth], 0), coalesce(after_ids[nth], ''))
                    AND (due, id) < (coalesce(gated.due, now), coalesce(gated.id, '~'))
                ORDER BY due, id LIMIT cardinality(free) FOR UPDATE SKIP LOCKED
            );
            IF gated.id IS NOT NULL AND cardinality(taken) < cardinality(free) THEN
                kept_until := tickd.try_gate(gated, queues, gated.gate = ANY (kept_gates), now);
                IF kept_until IS NULL THEN
                    parked := parked + 1;
                    IF gated.gate = ANY (full_gates) AND gated.gate <> ALL (kept_gates) THEN
                        parked := parked + tickd.park_alike(gated, now);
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
                RETURN QUERY UPDATE tickd.jobs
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
        PERFORM tickd.count_endings(applied || ARRAY(
            SELECT (NULL, NULL, NULL, flow, 'done')::tickd.settled FROM unnest(done_flows) AS flow));
        due_flows := ARRAY(SELECT id FROM tickd.flows WHERE id = ANY (flow_ids) AND due + 0 <= now);
    END IF;

    claim := NULL;
    claim.due := now;
    IF free <> '{}' AND parked < 500 THEN
        SELECT least(soonest, min(next.due), 'infinity') INTO soonest
        FROM unnest(queues) AS its_queue, unnest('{"",?}'::text[]) AS its_line, LATERAL (
            SELECT due FROM tickd.jobs WHERE line = its_line AND queue = its_queue AND due > now
            ORDER BY due LIMIT 1
        ) AS next;
        SELECT min(next.at) INTO next_timer FROM unnest(queues) AS its_queue, LATERAL (
            SELECT at FROM tickd.gate_timers WHERE queue = its_queue ORDER BY at LIMIT 1
        ) AS next;
        claim.queue := json_build_array(
            greatest(least(soonest, next_timer) - now, 0), gave_way <> '{}' OR next_timer IS NOT NULL,
            cancelled, due_flows, holds_gates);
    ELSIF cancelled <> '{}' OR due_flows <> '{}' OR holds_gates THEN
        claim.queue := json_build_array(0, false, cancelled, due_flows, holds_gates);
    END IF;
    IF watching AND free = '{}' THEN PERFORM tickd.unwatch(); END IF;
    RETURN NEXT claim;
END $$;

-- Takes the lock, since the server may still be running a dead worker's last step.
CREATE FUNCTION tickd.held(worker text) RETURNS SETOF tickd.claim LANGUAGE plpgsql
{settings} AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(tickd.lock_key(worker), 10);
    RETURN QUERY
    SELECT id, queue, payload, attempt, spent, crashes, bounces, place, due, coalesce(flow, '')
    FROM tickd.jobs WHERE owner = worker ORDER BY place;
END $$;

-- The owners that hold jobs although their leases have expired. A gap of more than `grace` seconds
-- between calls means an outage, in which no lease could be renewed. For `grace` seconds after such
-- a gap, this returns null in place of any owners.
CREATE FUNCTION tickd.abandoned(grace float8) RETURNS text[] LANGUAGE plpgsql
{settings} AS $$
DECLARE
    now float8 := tickd.clock();
    is_too_soon bool;
    owners text[];
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    INSERT INTO tickd.sweep AS last VALUES (now, 0, true) ON CONFLICT (one) DO UPDATE
    SET asked = now, resumed = CASE WHEN now - last.asked > grace THEN now ELSE last.resumed END
    RETURNING abs(now - resumed) < grace INTO is_too_soon;
    owners := ARRAY(
        SELECT owner FROM tickd.leases, LATERAL (
            SELECT FROM tickd.jobs WHERE jobs.owner = leases.owner LIMIT 1
        ) AS held
        WHERE expires <= now LIMIT 500
    );
    RETURN CASE WHEN owners = '{}' OR NOT is_too_soon THEN owners END;
END $$;
