from bench.apps.waiting import wait_and_note
from tickd import job

work = job(wait_and_note)


def send_many(calls):
    work.dispatch_many([()] * len(calls))
