import asyncio

from taskiq_redis import RedisStreamBroker

from bench.apps.waiting import wait_and_note
from bench.apps.work import STORE

broker = RedisStreamBroker(
    STORE, consumer_id="0"
)  # From the start, since the queue is filled first.
work = broker.task(task_name="work")(wait_and_note)


def send_many(calls):
    async def send():
        await broker.startup()
        for _ in calls:
            await work.kiq()
        await broker.shutdown()

    asyncio.run(send())
