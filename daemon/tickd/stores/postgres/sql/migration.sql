
-- Version {version}. It waits only briefly for a lock, and then gives up all its locks and starts
-- again. Running workers are therefore neither held up for long nor caught in a deadlock.
DO $migration$
DECLARE
    older oid[] := ARRAY(SELECT oid FROM pg_class UNION ALL SELECT oid FROM pg_proc);
    granting text;
BEGIN
IF to_regclass('tickd.{mark}') IS NOT NULL THEN RETURN; END IF;
SET LOCAL lock_timeout = '250ms';
FOR try IN 1..{tries} LOOP BEGIN

{statements}

EXIT;
EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
    IF try = {tries} THEN
        RAISE lock_not_available USING MESSAGE = 'a long transaction is using the tables of tickd';
    END IF;
    PERFORM pg_sleep(0.25);
END; END LOOP;

-- Each role may do with the new tables and functions what it may do with the old ones.
FOR granting IN
    WITH ours AS (
        SELECT oid, 'TABLE' AS kind, oid::regclass::text AS name, relname = 'jobs' AS is_model,
            coalesce(relacl, acldefault('r', relowner)) AS rights
        FROM pg_class WHERE relnamespace = '{schema}'::regnamespace AND relkind IN ('r', 'v')
        UNION ALL
        SELECT oid, 'ROUTINE', oid::regprocedure::text, proname = 'step',
            coalesce(proacl, acldefault('f', proowner))
        FROM pg_proc WHERE pronamespace = '{schema}'::regnamespace
    )
    SELECT format('REVOKE ALL ON %s %s FROM PUBLIC; ', new.kind, new.name) || string_agg(
        format('GRANT %s ON %s %s TO %s', privilege_type, new.kind, new.name,
            CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END), '; ')
    FROM ours AS new JOIN ours AS old USING (kind), aclexplode(old.rights)
    WHERE new.oid <> ALL (older) AND old.oid = ANY (older) AND old.is_model
    GROUP BY new.kind, new.name
LOOP
    EXECUTE granting;
END LOOP;
END $migration$;

-- A subscriber gets this row from its publisher, and would stop at a duplicate.
INSERT INTO tickd.versions SELECT {version}, {format} WHERE NOT EXISTS (
    SELECT FROM pg_subscription JOIN pg_database AS db ON db.oid = subdbid
    WHERE datname = current_database())
ON CONFLICT DO NOTHING;
