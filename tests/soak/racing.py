"""Pairs of an app's transactions that dispatch for the same keys, in opposite orders."""

# A part of the app, which needs the `URL` of its database.
RACE = """
import threading

import psycopg

KEYS = 8

def look(kind, key):
    with psycopg.connect(URL) as db:
        (count,) = db.execute("SELECT count(*) FROM edits WHERE key = %s", [key]).fetchone()
    note("../records/seen", kind, key, count)

@job(unique=True, key="{key}")
def refresh(key: int):
    look("unique", key)

@job(debounce="50ms", key="{key}")
def reindex(key: int):
    look("debounce", key)

def edit(keys, together):
    try:
        with psycopg.connect(URL) as db:
            for key in keys:
                db.execute("INSERT INTO edits VALUES (%s)", [key])
                for each in refresh, reindex:
                    each.options(connection=db).dispatch(key)
                together.wait(20)
        note("../records/raced", *keys)
    except (psycopg.Error, StoreError, threading.BrokenBarrierError) as error:
        together.abort()
        if "lock" in str(error):  # Any other error is an outage's.
            note("../records/spoiled", str(error).splitlines()[0])

def race():
    for number in range(10**6):
        keys, together = [number % KEYS, (number + 1) % KEYS], threading.Barrier(2)
        other = threading.Thread(target=edit, args=(keys[::-1], together))
        other.start()
        edit(keys, together)
        other.join()
        time.sleep(0.2)
"""


def broken_races(world):
    """No transaction failed for a lock, and for each key some job saw every committed row."""
    if not world.database:
        return
    if spoiled := world.records.lines("spoiled"):
        yield f"a transaction was spoiled: {len(spoiled)} times, as by {spoiled[0]}"
    seen = set(world.records.lines("seen"))
    for key, count in world.database.sql("SELECT key, count(*) FROM edits GROUP BY key"):
        for kind in "unique", "debounce":
            if f"{kind} {key} {count}" not in seen:
                yield f"a commit was not seen: by the {kind} job of key {key}"
