from bench.apps.waiting import wait_and_note
from bench.apps.work import note_end
from tickd import batch, job

work, then = job(wait_and_note), job(note_end)


def send_many(calls):
    work.dispatch_many([()] * len(calls))


def send_batch(count):
    batch([work.bind()] * count, then=then.bind()).dispatch()
