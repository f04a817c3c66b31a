import time

from bench.apps.work import append_line, note_end
from tickd import batch, chain, job


@job
def work(sent: float) -> None:
    append_line(sent)


then = job(note_end)
send = work.dispatch
send_many = work.dispatch_many


def send_batch(count):
    batch([work.bind(0.0)] * count, then=then.bind()).dispatch()


def send_chains(count):
    batch([chain(*[work.bind(0.0)] * 3)] * (count // 3)).dispatch()


def send_keyed(count):
    work.options(concurrency=1, key="{sent}").dispatch_many([(n % 100,) for n in range(count)])


def send_behind_a_full_key(count):
    limited = work.options(rate="1/h", key="{sent}")
    limited.dispatch_many([(0.0,)] * count)
    limited.dispatch(time.time())
