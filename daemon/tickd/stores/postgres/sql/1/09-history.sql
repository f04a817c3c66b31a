-- `counted` is how many slots the record adds to its task's totals. `success` is its end, if it is ok.
CREATE TYPE tickd.entry AS (
    id text, task text, moment float8, status text, counted bigint, success float8, record text,
    output text
);

CREATE FUNCTION tickd.save_history(entries json, keep_runs bigint, keep_outputs bigint)
RETURNS void LANGUAGE plpgsql
{settings} AS $$
DECLARE
    it tickd.entry;
    before bigint;
    summary tickd.summaries;
    data bytea;
BEGIN
    PERFORM pg_advisory_xact_lock(tickd.lock_key(''), 12);
    FOR it IN SELECT * FROM json_populate_recordset(NULL::tickd.entry, entries) LOOP
        SELECT counted INTO before FROM tickd.runs WHERE id = it.id;
        CONTINUE WHEN it.counted < before;  -- A late copy of an earlier state.
        data := decode(it.record, 'base64');
        INSERT INTO tickd.summaries (touched, task) VALUES (0, it.task) ON CONFLICT DO NOTHING;
        UPDATE tickd.summaries SET
            touched = tickd.clock(),
            runs = runs + (before IS NULL)::int,
            outputs = outputs
                + (it.output <> '' AND NOT EXISTS (SELECT FROM tickd.outputs WHERE id = it.id))::int,
            counts = CASE WHEN it.counted = coalesce(before, 0) THEN counts ELSE
                counts || jsonb_build_object(
                    it.status,
                    coalesce((counts ->> it.status)::bigint, 0) + it.counted - coalesce(before, 0)
                ) END,
            last_run = CASE WHEN it.status IN ('running', 'skipped') THEN last_run ELSE data END,
            last_success = coalesce(it.success, last_success)
        WHERE task = it.task RETURNING * INTO summary;
        INSERT INTO tickd.runs (nth, moment, counted, id, task, record)
        VALUES (summary.runs, it.moment, it.counted, it.id, it.task, data)
        ON CONFLICT (id) DO UPDATE SET moment = it.moment, counted = it.counted, record = data;
        IF it.output <> '' THEN
            INSERT INTO tickd.outputs
            VALUES (summary.outputs, it.id, it.task, decode(it.output, 'base64'))
            ON CONFLICT (id) DO UPDATE SET output = excluded.output;
            DELETE FROM tickd.outputs WHERE task = it.task AND nth <= summary.outputs - keep_outputs;
        END IF;
        IF keep_runs > 0 THEN
            DELETE FROM tickd.runs WHERE task = it.task AND nth <= summary.runs - keep_runs;
        END IF;
    END LOOP;
END $$;

CREATE FUNCTION tickd.expire_history(keep_for float8, forget_after float8) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    now float8 := tickd.clock();
BEGIN
    PERFORM pg_advisory_xact_lock(tickd.lock_key(''), 12);
    DELETE FROM tickd.runs WHERE id = ANY (ARRAY(
        SELECT id FROM tickd.runs WHERE keep_for > 0 AND moment < now - keep_for
        ORDER BY moment LIMIT 5000
    ));
    WITH forgotten AS (DELETE FROM tickd.summaries WHERE touched < now - forget_after RETURNING task)
    DELETE FROM tickd.runs WHERE task = ANY (ARRAY(SELECT task FROM forgotten));
END $$;
