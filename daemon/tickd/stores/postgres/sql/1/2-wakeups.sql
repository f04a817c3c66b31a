-- A commit that notifies takes a lock on the whole server, and wakes every listener. So a push
-- notifies only if a worker watches its queue, and only eight workers watch one queue. Who watches
-- is kept in advisory locks: they are seen before a commit, and end with their connection.

CREATE FUNCTION tickd.is_locked(key int, kind int) RETURNS bool LANGUAGE sql AS $$
    SELECT CASE WHEN pg_try_advisory_lock(key, kind) THEN NOT pg_advisory_unlock(key, kind)
        ELSE true END
$$;

-- A push that tells nobody holds a lock until it commits, for a worker that goes idle meanwhile.
CREATE FUNCTION tickd.wake(queue text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    key int := tickd.lock_key(queue);
BEGIN
    IF tickd.is_locked(key, 8) OR NOT pg_try_advisory_xact_lock_shared(key, 9)
        OR tickd.is_locked(key, 8)
    THEN
        PERFORM pg_notify('tickd_' || key, '');
    END IF;
END $$;

CREATE FUNCTION tickd.unwatch() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UNLISTEN *;
    PERFORM pg_advisory_unlock_all();
END $$;

-- Says how far the worker can rely on being told: 'fully'; 'soon', once the pushes that are under
-- way have committed; or 'partly', since a queue has enough watchers.
CREATE FUNCTION tickd.watch(queues text[]) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    queue text;
    key int;
    is_watcher bool;
    answer text := 'fully';
BEGIN
    PERFORM tickd.unwatch();
    FOREACH queue IN ARRAY queues LOOP
        key := tickd.lock_key(queue);
        FOR watcher IN 0..7 LOOP
            is_watcher := pg_try_advisory_lock(key, watcher);
            EXIT WHEN is_watcher;
        END LOOP;
        IF is_watcher THEN
            PERFORM pg_advisory_lock_shared(key, 8);
            EXECUTE format('LISTEN %I', 'tickd_' || key);
            IF tickd.is_locked(key, 9) THEN answer := 'soon'; END IF;
        ELSIF answer = 'fully' THEN
            answer := 'partly';
        END IF;
    END LOOP;
    RETURN answer;
END $$;
