import os

from huey import RedisHuey, SqliteHuey

from bench.apps.work import STORE, append_line

if STORE.startswith("redis:"):
    huey = RedisHuey(url=STORE)
elif "BENCH_FSYNC" in os.environ:
    huey = SqliteHuey(filename=STORE, fsync=os.environ["BENCH_FSYNC"] == "on")
else:
    huey = SqliteHuey(filename=STORE)

send = huey.task()(append_line)
