-- Without a key, a logical subscriber reads a whole table for each row that is deleted from it.
-- The key is random, since a subscriber that takes over has not had its sequences advanced.
LOCK TABLE tickd.totals, tickd.gate_timers, tickd.starts;
DECLARE
    keyless text;
    kept json;
BEGIN
    FOREACH keyless IN ARRAY '{tickd.totals, tickd.gate_timers, tickd.starts}'::text[] LOOP
        EXECUTE format(
            'ALTER TABLE %s ADD row_key uuid PRIMARY KEY DEFAULT gen_random_uuid(),'
            ' REPLICA IDENTITY DEFAULT', keyless);
        -- The rows are written again, so that a subscriber gets the same keys.
        EXECUTE format('SELECT json_agg(it) FROM %s AS it', keyless) INTO kept;
        EXECUTE format('TRUNCATE %s', keyless);
        EXECUTE format('INSERT INTO %1$s SELECT * FROM json_populate_recordset(NULL::%1$s, $1)', keyless)
        USING kept;
    END LOOP;
END;
