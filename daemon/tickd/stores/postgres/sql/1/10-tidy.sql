-- One host tidies at a time. Results and records go in portions: returns true if more are left.
CREATE FUNCTION tickd.tidy(
    request_life float8, heartbeat_life float8, sample_life float8, offer_memory float8,
    record_check_every float8, debounce_memory float8
) RETURNS bool LANGUAGE plpgsql
{settings} AS $$
DECLARE
    now float8 := tickd.clock();
    portion CONSTANT int := 10000;
    expired tid[];
    checked tid[];
BEGIN
    IF NOT pg_try_advisory_xact_lock(tickd.lock_key(''), 13) THEN RETURN false; END IF;
    WITH parts AS (DELETE FROM tickd.totals RETURNING *)
    INSERT INTO tickd.totals SELECT sum(processed), sum(failed), queue FROM parts GROUP BY queue;
    DELETE FROM tickd.receipts WHERE expires <= now;
    DELETE FROM tickd.samples WHERE minute <= (now - sample_life) / 60;

    -- Other sessions write these tables too, so a locked row is left for the next call.
    DELETE FROM tickd.locks WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.locks WHERE expires <= now FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd.requests WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.requests WHERE sent <= now - request_life FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd.heartbeats WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.heartbeats WHERE at <= now - heartbeat_life FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd.gate_queues WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.gate_queues WHERE touched <= now - offer_memory
        FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd.offers WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.offers WHERE lapses <= now - offer_memory FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd.starts WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.starts WHERE expires <= now FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd.debounces WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.debounces WHERE latest <= now - debounce_memory
        FOR UPDATE SKIP LOCKED));
    -- An expired lease is kept for a while, since a delayed step may still claim jobs under it.
    DELETE FROM tickd.leases WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.leases
        WHERE expires <= now - 300
            AND (SELECT 1 FROM tickd.jobs WHERE owner = leases.owner LIMIT 1) IS NULL
        FOR UPDATE SKIP LOCKED));
    DELETE FROM tickd.cancels WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM tickd.cancels
        WHERE (SELECT 1 FROM tickd.jobs WHERE id = cancels.id) IS NULL FOR UPDATE SKIP LOCKED));

    expired := ARRAY(
        SELECT ctid FROM tickd.results WHERE expires <= now LIMIT portion FOR UPDATE SKIP LOCKED);
    DELETE FROM tickd.results WHERE ctid = ANY (expired);
    checked := ARRAY(
        SELECT ctid FROM tickd.records WHERE check_at <= now LIMIT portion FOR UPDATE SKIP LOCKED);
    DELETE FROM tickd.records WHERE ctid = ANY (checked)
        AND (SELECT 1 FROM tickd.jobs WHERE id = records.id) IS NULL
        AND (SELECT 1 FROM tickd.failed WHERE id = records.id) IS NULL
        AND (SELECT 1 FROM tickd.results WHERE id = records.id) IS NULL;
    UPDATE tickd.records SET check_at = now + record_check_every WHERE ctid = ANY (checked);
    RETURN portion IN (cardinality(expired), cardinality(checked));
END $$;
