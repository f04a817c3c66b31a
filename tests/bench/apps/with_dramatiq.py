import dramatiq
from dramatiq.brokers.redis import RedisBroker

from bench.apps.work import STORE, append_line

dramatiq.set_broker(RedisBroker(url=STORE))
send = dramatiq.actor(append_line).send
