-- Decides which job passes a gate. `Jobs.step` has the rules, and sqlite/concurrency_offers.py has
-- the same logic for SQLite. An offer lasts from 1 to 8 seconds.

-- A job with a gate changes only under this lock, so that counts are exact.
CREATE FUNCTION tickd.lock_gates() RETURNS void LANGUAGE sql AS $$
    SELECT pg_advisory_xact_lock(tickd.lock_key(''), 11)
$$;

-- Whether an offer still holds. One that lapses more than 16 seconds ahead was made before the clock
-- was set back.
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

CREATE FUNCTION tickd.set_timer(its_gate text, its_queue text, fires float8) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO tickd.gate_timers SELECT fires, its_queue, its_gate WHERE NOT EXISTS (
        SELECT FROM tickd.gate_timers WHERE gate = its_gate AND queue = its_queue AND at <= fires);
END $$;

-- Lets the first parked job try its gate again. A queue with a lapsed offer gets no new offer.
CREATE FUNCTION tickd.unpark(its_gate text, parking text, its_queue text, now float8) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    job tickd.jobs;
BEGIN
    UPDATE tickd.jobs SET line = '?' WHERE ctid = (
        SELECT ctid FROM tickd.jobs WHERE line = parking AND queue = its_queue
        ORDER BY due, id LIMIT 1 FOR UPDATE SKIP LOCKED
    ) RETURNING * INTO job;
    IF NOT FOUND THEN
        -- An open transaction may be replacing the only parked job, and may yet be rolled back.
        IF EXISTS (SELECT FROM tickd.jobs WHERE line = parking AND queue = its_queue) THEN
            PERFORM tickd.set_timer(its_gate, its_queue, now + 1);
        END IF;
        RETURN;
    END IF;
    IF count(*) < job.width AND count(*) = count(*) FILTER (WHERE tickd.stands(lapses, now))
        FROM tickd.offers WHERE gate = its_gate AND queue = its_queue
    THEN
        PERFORM tickd.offer(job, now);
    END IF;
    PERFORM tickd.wake(its_queue);
END $$;

-- Unparks a job in every queue, since some queues may have no worker.
CREATE FUNCTION tickd.open_gate(its_gate text, now float8) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    parking text;
    its_queue text;
BEGIN
    FOREACH parking IN ARRAY ARRAY[tickd.parking(its_gate, NULL), tickd.parking(its_gate, 1)] LOOP
        its_queue := '';
        LOOP
            SELECT queue INTO its_queue FROM tickd.jobs
            WHERE line = parking AND queue > its_queue ORDER BY queue LIMIT 1;
            EXIT WHEN NOT FOUND;
            PERFORM tickd.unpark(its_gate, parking, its_queue, now);
        END LOOP;
    END LOOP;
    PERFORM tickd.wake(queue) FROM tickd.gate_queues WHERE gate = its_gate;
END $$;

-- Returns whether any timer was due. If one was, the transaction now holds the gates' lock.
CREATE FUNCTION tickd.fire_timers(its_queue text, now float8) RETURNS bool LANGUAGE plpgsql AS $$
DECLARE
    its_gate text;
    any_was_due bool := false;
BEGIN
    FOR its_gate IN
        SELECT gate FROM tickd.gate_timers WHERE queue = its_queue AND at <= now ORDER BY at LIMIT 10
    LOOP
        IF NOT any_was_due THEN PERFORM tickd.lock_gates(); END IF;
        any_was_due := true;
        DELETE FROM tickd.gate_timers WHERE gate = its_gate AND queue = its_queue AND at <= now;
        IF FOUND THEN PERFORM tickd.open_gate(its_gate, now); END IF;
    END LOOP;
    RETURN any_was_due;
END $$;

CREATE FUNCTION tickd.last_start(its_gate text) RETURNS tickd.starts LANGUAGE plpgsql AS $$
DECLARE
    last tickd.starts;
BEGIN
    SELECT * INTO last FROM tickd.starts WHERE gate = its_gate ORDER BY at DESC, nth DESC LIMIT 1;
    RETURN last;
END $$;

-- How many more jobs may start at the job's gate. Sets the gate's timer if the rate allows none.
-- Starts may be later than `now`, since the step may have waited for the lock.
CREATE FUNCTION tickd.room_for(job tickd.jobs, now float8) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
    room int;
    first tickd.starts;
    last tickd.starts;
BEGIN
    SELECT job.width - count(*) INTO room FROM tickd.jobs WHERE line IS NULL AND gate = job.gate;
    IF job.rate IS NULL THEN RETURN room; END IF;
    last := tickd.last_start(job.gate);
    IF last.at > tickd.clock() THEN  -- The clock was set back.
        UPDATE tickd.starts SET at = now WHERE gate = job.gate AND at > now;
    END IF;
    SELECT * INTO first FROM tickd.starts WHERE gate = job.gate AND at > now - job.period
    ORDER BY at, nth LIMIT 1;
    IF last.nth - first.nth + 1 >= job.rate THEN
        PERFORM tickd.set_timer(job.gate, job.queue, first.at + job.period);
    END IF;
    RETURN least(room, job.rate - coalesce(last.nth - first.nth + 1, 0));
END $$;

-- A job that was claimed but never started must not count against the rate.
CREATE FUNCTION tickd.forget_start(job tickd.jobs) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    own tickd.starts;
BEGIN
    DELETE FROM tickd.starts WHERE ctid = (
        SELECT ctid FROM tickd.starts WHERE gate = job.gate AND id = job.id
        ORDER BY at DESC, nth DESC LIMIT 1
    ) RETURNING * INTO own;
    UPDATE tickd.starts SET nth = nth - 1 WHERE gate = job.gate AND (at, nth) > (own.at, own.nth);
END $$;

-- Returns 0 if the job may start, and null if it has been parked. Any other result is a time, until
-- which the job gives way to older jobs. Such a job is not parked, since no running job may be there
-- to unpark it. The caller passes `behind` for the jobs after it, and those are parked.
CREATE FUNCTION tickd.try_gate(job tickd.jobs, own_queues text[], behind bool, now float8)
RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE
    room int := tickd.room_for(job, now);
    was_late bool;
    kept_until float8;
BEGIN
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
        UPDATE tickd.jobs SET line = tickd.parking(gate, rate) WHERE id = job.id;
        RETURN NULL;
    END IF;
    SELECT min(lapses) INTO kept_until FROM tickd.offers
    WHERE gate = job.gate AND queue <> ALL (own_queues) AND (due, id) < (job.due, job.id)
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
    IF job.rate IS NOT NULL THEN
        INSERT INTO tickd.starts
        SELECT at, coalesce((tickd.last_start(job.gate)).nth, 0) + 1, at + job.period, job.gate, job.id
        FROM tickd.clock() AS at;
    END IF;
    -- With a rate, the next job tries even if there is no room, so that it sets the timer.
    IF room > 1 OR job.rate IS NOT NULL THEN
        PERFORM tickd.unpark(job.gate, tickd.parking(job.gate, job.rate), job.queue, now);
    END IF;
    RETURN 0;
END $$;

-- Parks the next jobs in the line that have the same limits as this parked job. Returns how many.
CREATE FUNCTION tickd.park_alike(job tickd.jobs, now float8) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
    alike tid[] := ARRAY(
        SELECT at FROM (
            SELECT ctid AS at, gate, width, rate, period FROM tickd.jobs
            WHERE line = '?' AND queue = job.queue AND due <= now
            ORDER BY due, id LIMIT 2000 FOR UPDATE SKIP LOCKED
        ) AS next
        WHERE (gate, width, rate, period) IS NOT DISTINCT FROM
            (job.gate, job.width, job.rate, job.period));
BEGIN
    UPDATE tickd.jobs SET line = tickd.parking(gate, rate) WHERE ctid = ANY (alike);
    RETURN cardinality(alike);
END $$;

CREATE FUNCTION tickd.startable(queues text[], most int) RETURNS int LANGUAGE plpgsql
{settings} AS $$
DECLARE
    now float8 := tickd.clock();
    its_queue text;
    job tickd.jobs;
    gates text[] := '{}';
    plain int := 0;
    has_parked bool := false;
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true);
    FOREACH its_queue IN ARRAY queues LOOP
        plain := plain + count(*) FROM (
            SELECT FROM tickd.jobs WHERE line = '' AND queue = its_queue AND due <= now LIMIT most
        ) AS ready;
        EXIT WHEN plain >= most;
        CONTINUE WHEN NOT tickd.fire_timers(its_queue, now)
            AND NOT EXISTS (SELECT FROM tickd.jobs WHERE line = '?' AND queue = its_queue AND due <= now);
        PERFORM tickd.lock_gates();
        FOR job IN
            SELECT * FROM tickd.jobs WHERE line = '?' AND queue = its_queue AND due <= now
            ORDER BY due, id LIMIT most + 500 FOR UPDATE SKIP LOCKED
        LOOP
            EXIT WHEN plain + cardinality(gates) >= most;
            IF tickd.room_for(job, now) > cardinality(array_positions(gates, job.gate)) THEN
                gates := gates || job.gate;
            ELSE
                PERFORM tickd.try_gate(job, queues, true, now);
                has_parked := true;
            END IF;
        END LOOP;
    END LOOP;
    IF has_parked AND plain + cardinality(gates) = 0 THEN RETURN NULL; END IF;
    RETURN least(plain + cardinality(gates), most);
END $$;
