from bench.apps.work import append_line
from tickd import job


@job
def work(sent: float) -> None:
    append_line(sent)


send = work.dispatch
send_many = work.dispatch_many
