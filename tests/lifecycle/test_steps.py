"""A job goes on after its last finished step."""

import pytest

APP = """
import datetime, dataclasses

@dataclasses.dataclass
class Receipt:
    paid_on: datetime.date

def charge(order: int) -> Receipt:
    note("steps", "charge")
    return Receipt(datetime.date(2030, 1, order))

def mail(receipt):
    note("steps", "mail")
    attempt = len(open("steps").readlines()) - 1
    if attempt == 1:
        os.kill(os.getpid(), 9)
    if attempt in (2, 3):
        raise ValueError("not yet")
    note("sent", repr(receipt))

@job(tries=2)
def plain():
    current_job().step("mail", mail, current_job().step("charge", charge, 7))

async def acharge(order: int) -> Receipt:
    return charge(order)

@job(tries=2)
async def awaits():
    await current_job().astep("mail", mail, await current_job().astep("charge", acharge, order=7))
"""


@pytest.mark.parametrize(("name", "places"), [("plain", 1), ("awaits", 5)])
def test_a_finished_step_outlasts_a_kill_a_retry_and_a_failure(
    project, on_each_store, name, places
):
    project.app(APP)
    project.dispatch(f"{name}.dispatch()")
    supervisor = project.start("work", "--concurrency", places)
    job_id = supervisor.wait_for("job.failed")["id"]
    assert project.json("jobs", "show", job_id)["steps"] == ["charge"]
    project.tickd("failed", "retry", job_id)
    supervisor.wait_for("job.processed")
    assert project.lines("steps") == ["charge"] + ["mail"] * 4
    assert project.lines("sent") == ["Receipt(paid_on=datetime.date(2030, 1, 7))"]


def test_a_step_and_a_batch_wait_out_an_outage(project, redis_server):
    app = """
    def slow():
        note("steps", "started")
        hold()

    @job
    def work():
        current_job().step("slow", slow)
        note("steps", "stored")

    @job
    async def reads():
        note("reads", "started")
        await ahold()
        note("reads", await current_job().batch.aresults())
    """
    project.app(app, f'store = "{redis_server.url}"')
    project.dispatch("batch([work.bind(), reads.bind()]).dispatch()")
    supervisor = project.start("work", "--concurrency", 2)
    project.wait_for_lines("steps")
    project.wait_for_lines("reads")
    redis_server.kill()
    project.open_gate()
    supervisor.wait_for("store.unavailable")
    assert project.lines("steps") == ["started"]
    redis_server.start()
    supervisor.wait_for("job.processed", 2, attempt=1)
    assert project.lines("steps") == ["started", "stored"]
