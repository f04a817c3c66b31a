CREATE TYPE tickd.new_job AS (
    id text, queue text, payload text, delay float8, "unique" text, gate text, width int
);

CREATE FUNCTION tickd.first_line(gate text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN gate IS NULL THEN '' ELSE '?' END
$$;

-- Takes JSON arrays and gives text, which every driver can carry. `keyed` has the unique jobs, and
-- the answer has the id of the job that holds each one's key. This may run in an app's transaction,
-- so it changes no setting there, and no conflict is an error.
CREATE FUNCTION tickd.push(plain text, keyed text, queues text, is_repeated bool)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    now float8 := tickd.clock();
    job tickd.new_job;
    holder text;
    holders text[] := '{}';
BEGIN
    IF NOT is_repeated THEN
        INSERT INTO tickd.jobs (due, width, id, queue, line, gate, payload)
        SELECT now + coalesce(delay, 0), coalesce(width, 0), id, queue, tickd.first_line(gate),
            gate, decode(payload, 'base64')
        FROM json_populate_recordset(NULL::tickd.new_job, plain::json);
    END IF;
    IF keyed <> '[]' THEN
        FOR job IN SELECT * FROM json_populate_recordset(NULL::tickd.new_job, keyed::json) LOOP
            LOOP  -- The holder may end between the two statements.
                IF NOT is_repeated THEN
                    INSERT INTO tickd.jobs (due, width, id, queue, line, unique_key, gate, payload)
                    VALUES (
                        now + coalesce(job.delay, 0), coalesce(job.width, 0), job.id, job.queue,
                        tickd.first_line(job.gate), job."unique", job.gate,
                        decode(job.payload, 'base64')
                    )
                    ON CONFLICT (unique_key) WHERE unique_key IS NOT NULL DO NOTHING;
                    holder := job.id;
                    EXIT WHEN FOUND;
                END IF;
                holder := tickd.holder_of(job."unique");
                EXIT WHEN holder IS NOT NULL OR is_repeated;
            END LOOP;
            holders := holders || coalesce(holder, job.id);
        END LOOP;
    END IF;
    PERFORM tickd.wake(value) FROM json_array_elements_text(queues::json);
    RETURN array_to_string(holders, ' ');
END $$;

CREATE FUNCTION tickd.push_once(plain text, keyed text, queues text, token text, remember float8)
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO tickd.receipts VALUES (tickd.clock() + remember, token) ON CONFLICT DO NOTHING;
    RETURN tickd.push(plain, keyed, queues, NOT FOUND);
END $$;

-- Null if an open transaction has taken one of the keys. To wait for it here would hold up all else
-- that the process does on this connection.
CREATE FUNCTION tickd.try_push_once(
    plain text, keyed text, queues text, token text, remember float8
) RETURNS text LANGUAGE plpgsql SET lock_timeout = '20ms' AS $$
BEGIN
    RETURN tickd.push_once(plain, keyed, queues, token, remember);
EXCEPTION WHEN lock_not_available THEN
    RETURN NULL;
END $$;

-- A write, so that its commit waits for the disk. False if there is no such receipt.
CREATE FUNCTION tickd.rewrite_receipt(its_token text) RETURNS bool LANGUAGE plpgsql
{settings} AS $$
BEGIN
    UPDATE tickd.receipts SET expires = expires WHERE token = its_token;
    RETURN FOUND;
END $$;

CREATE FUNCTION tickd.holder_of(key text) RETURNS text LANGUAGE plpgsql
{settings} AS $$
BEGIN
    RETURN (SELECT id FROM tickd.jobs WHERE unique_key = key);
END $$;

CREATE FUNCTION tickd.retry(job_id text) RETURNS bool LANGUAGE plpgsql
{settings} AS $$
DECLARE
    job tickd.failed;
BEGIN
    SELECT * INTO job FROM tickd.failed WHERE id = job_id FOR UPDATE;
    IF NOT FOUND THEN RETURN false; END IF;
    INSERT INTO tickd.jobs (due, width, id, queue, line, unique_key, gate, payload)
    VALUES (
        tickd.clock(), job.width, job.id, job.queue, tickd.first_line(job.gate), job.unique_key,
        job.gate, job.payload
    )
    ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN RETURN false; END IF;
    DELETE FROM tickd.failed WHERE id = job_id;
    DELETE FROM tickd.results WHERE id = job_id;
    PERFORM tickd.wake(job.queue);
    RETURN true;
END $$;
