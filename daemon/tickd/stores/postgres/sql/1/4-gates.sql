-- Which job passes a gate, by the rules in `Jobs.step`, as in sqlite/concurrency_offers.py. An offer
-- lasts from 1 to 8 seconds. A job with a gate changes only under this lock, so counts are exact.
CREATE FUNCTION tickd.lock_gates() RETURNS void LANGUAGE sql AS $$
    SELECT pg_advisory_xact_lock(tickd.lock_key(''), 11)
$$;

-- One that ends later than any can was made before the clock was set back.
CREATE FUNCTION tickd.stands(lapses float8, now float8) RETURNS bool LANGUAGE sql IMMUTABLE AS $$
    SELECT now < lapses AND lapses <= now + 16
$$;

CREATE FUNCTION tickd.offer(job tickd.jobs, start float8) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    lasts float8;
BEGIN
    INSERT INTO tickd.gate_queues VALUES (1, start, job.gate, job.queue)
    ON CONFLICT (gate, queue) DO UPDATE SET touched = start RETURNING patience INTO lasts;
    INSERT INTO tickd.offers VALUES (job.due, start + lasts, job.gate, job.queue, job.id)
    ON CONFLICT (gate, queue, id) DO UPDATE SET due = job.due, lapses = start + lasts;
END $$;

-- Lets the queue's first parked job try again. A queue that has let an offer lapse gets no other.
CREATE FUNCTION tickd.unpark(its_gate text, its_queue text, width int, now float8) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    job tickd.jobs;
BEGIN
    UPDATE tickd.jobs SET line = '?' WHERE ctid = (
        SELECT ctid FROM tickd.jobs WHERE line = '=' || its_gate AND queue = its_queue
        ORDER BY due, id LIMIT 1
    ) RETURNING * INTO job;
    IF NOT FOUND THEN RETURN; END IF;
    IF count(*) < width AND count(*) = count(*) FILTER (WHERE tickd.stands(lapses, now))
        FROM tickd.offers WHERE gate = its_gate AND queue = its_queue
    THEN
        PERFORM tickd.offer(job, now);
    END IF;
    PERFORM tickd.wake(its_queue);
END $$;

-- For each queue, since some may have no worker.
CREATE FUNCTION tickd.open_gate(its_gate text, width int, now float8) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    its_queue text := '';
BEGIN
    LOOP
        SELECT queue INTO its_queue FROM tickd.jobs
        WHERE line = '=' || its_gate AND queue > its_queue ORDER BY queue LIMIT 1;
        EXIT WHEN NOT FOUND;
        PERFORM tickd.unpark(its_gate, its_queue, width, now);
    END LOOP;
    PERFORM tickd.wake(queue) FROM tickd.gate_queues WHERE gate = its_gate;
END $$;

-- 0 if the job may start, and null if it is parked. Else it gives way to older jobs until that
-- time. It then stays where it is, as no release may come; those `behind` it are parked.
CREATE FUNCTION tickd.try_gate(job tickd.jobs, own_queues text[], behind bool, now float8)
RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE
    room int;
    was_late bool;
    kept_until float8;
BEGIN
    SELECT job.width - count(*) INTO room FROM tickd.jobs WHERE line IS NULL AND gate = job.gate;
    WITH answered AS (
        DELETE FROM tickd.offers
        WHERE gate = job.gate AND queue = job.queue
            AND (id = job.id OR NOT tickd.stands(lapses, now))
        RETURNING lapses
    )
    SELECT bool_or(NOT tickd.stands(lapses, now)) INTO was_late FROM answered;
    IF room <= 0 OR behind THEN
        IF was_late THEN
            UPDATE tickd.gate_queues SET patience = least(2 * patience, 8)
            WHERE gate = job.gate AND queue = job.queue;
        END IF;
        UPDATE tickd.jobs SET line = '=' || gate WHERE id = job.id;
        RETURN NULL;
    END IF;
    SELECT min(lapses) INTO kept_until FROM tickd.offers
    WHERE gate = job.gate AND queue <> ALL (own_queues) AND due < job.due
        AND tickd.stands(lapses, now)
    HAVING count(*) >= room;
    IF FOUND THEN
        PERFORM tickd.offer(job, least(kept_until, now + 8));
        RETURN kept_until;
    END IF;
    IF EXISTS (SELECT FROM tickd.offers WHERE gate = job.gate AND queue = job.queue) THEN
        UPDATE tickd.gate_queues SET patience = 1 WHERE gate = job.gate AND queue = job.queue;
    ELSE
        DELETE FROM tickd.gate_queues WHERE gate = job.gate AND queue = job.queue;
    END IF;
    IF room > 1 THEN PERFORM tickd.unpark(job.gate, job.queue, job.width, now); END IF;
    RETURN 0;
END $$;
