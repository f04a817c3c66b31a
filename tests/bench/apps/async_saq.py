import asyncio

from saq import Queue

from bench.apps.waiting import wait_and_note
from bench.apps.work import STORE


async def work(_context):
    await wait_and_note()


settings = {"queue": Queue.from_url(STORE), "functions": [work], "concurrency": 100}


def send_many(calls):
    async def send():
        for _ in calls:
            await settings["queue"].enqueue("work")

    asyncio.run(send())
