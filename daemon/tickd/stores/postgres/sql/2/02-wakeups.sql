-- A push that does not notify holds a lock until its commit. With one for each queue, a transaction
-- that dispatches to thousands of queues would fill the server's lock table, so queues share 32.
CREATE FUNCTION tickd.shared_key(key int) RETURNS int LANGUAGE sql IMMUTABLE AS $$
    SELECT tickd.lock_key('') # (key & 31)
$$;

CREATE OR REPLACE FUNCTION tickd.wake(queue text) RETURNS bool LANGUAGE plpgsql AS $$
DECLARE
    key int := tickd.lock_key(queue);
    first int := 0;
BEGIN
    IF tickd.is_locked(key, 8) OR NOT pg_try_advisory_xact_lock_shared(tickd.shared_key(key), 9)
        OR tickd.is_locked(key, 8)
    THEN
        WHILE first < 7 AND NOT tickd.is_locked(key, first) LOOP first := first + 1; END LOOP;
        PERFORM pg_notify('tickd_' || key, key || ':' || first);
        RETURN true;
    END IF;
    RETURN false;
END $$;

CREATE OR REPLACE FUNCTION tickd.watch(queues text[]) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    queue text;
    key int;
    is_watcher bool;
    answer text := 'fully';
    names text := '';
BEGIN
    PERFORM tickd.unwatch();
    FOREACH queue IN ARRAY queues LOOP
        key := tickd.lock_key(queue);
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
            IF tickd.is_locked(tickd.shared_key(key), 9) THEN answer := 'soon'; END IF;
        ELSIF answer = 'fully' THEN
            answer := 'partly';
        END IF;
    END LOOP;
    RETURN answer || names;
END $$;
