-- A commit that notifies takes a lock on the whole server, and wakes every listener. So a push
-- notifies only if a worker watches its queue, and at most eight workers watch one queue. A watcher
-- holds advisory locks, since others see those before a commit and they end with the connection.

CREATE FUNCTION tickd.is_locked(key int, kind int) RETURNS bool LANGUAGE sql AS $$
    SELECT CASE WHEN pg_try_advisory_lock(key, kind) THEN NOT pg_advisory_unlock(key, kind)
        ELSE true END
$$;

-- Returns whether it notified. If it did not, it holds a lock until its commit, which tells a worker
-- that goes idle meanwhile to look again.
CREATE FUNCTION tickd.wake(queue text) RETURNS bool LANGUAGE plpgsql AS $$
DECLARE
    key int := tickd.lock_key(queue);
    first int := 0;
BEGIN
    IF tickd.is_locked(key, 8) OR NOT pg_try_advisory_xact_lock_shared(key, 9)
        OR tickd.is_locked(key, 8)
    THEN
        WHILE first < 7 AND NOT tickd.is_locked(key, first) LOOP first := first + 1; END LOOP;
        PERFORM pg_notify('tickd_' || key, key || ':' || first);
        RETURN true;
    END IF;
    RETURN false;
END $$;

CREATE FUNCTION tickd.unwatch() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UNLISTEN *;
    PERFORM pg_advisory_unlock_all();
END $$;

-- Returns a word for how far the worker can rely on notifications:
--   'fully'
--   'soon'     once the pushes that are under way have committed
--   'partly'   one of its queues has eight other watchers
-- The worker's names as a watcher follow that word. A notification names the watcher that should
-- look first.
CREATE FUNCTION tickd.watch(queues text[]) RETURNS text LANGUAGE plpgsql AS $$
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
            IF tickd.is_locked(key, 9) THEN answer := 'soon'; END IF;
        ELSIF answer = 'fully' THEN
            answer := 'partly';
        END IF;
    END LOOP;
    RETURN answer || names;
END $$;
