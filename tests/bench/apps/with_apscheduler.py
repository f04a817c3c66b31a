"""`with_apscheduler COUNT EVERY` runs so many `date` tasks; if EVERY is 0, once a year."""

import subprocess
import sys

from apscheduler.schedulers.blocking import BlockingScheduler

count, every = map(int, sys.argv[1:])
scheduler = BlockingScheduler(timezone="UTC")
with open("started", "a") as started:
    for number in range(count):
        yearly = {"month": 2, "day": 29, "hour": number // 60 % 24, "minute": number % 60}
        scheduler.add_job(
            subprocess.run,
            "cron",
            [["date", "+%s.%N"]],
            {"stdout": started},
            **({"second": f"*/{every}"} if every else yearly),
        )
    scheduler.add_job(lambda: open("ready", "w").close(), misfire_grace_time=None)
    scheduler.start()
