"""Redis has reached its maxmemory, and only the workers can free any."""

import pytest

from tickd.model.errors import StoreError
from tickd.model.ids import new_id, new_ids
from tickd.model.job import NewJob
from tickd.stores import this_process
from tickd.stores.urls import open_store

APP = """
@job(keep_result=True)
def work(n: int) -> int:
    own = current_job()
    own.progress(1, 2)
    if n == 1:
        work.dispatch(10)
    if n == 2:
        own.batch.add([work.bind(20)])
    note("ran", own.step("copy", int, n))
    return n

@job
async def broken():
    raise ValueError(await current_job().astep("copy", str, "on purpose"))
"""


@pytest.mark.parametrize("concurrency", [1, 5])
def test_workers_drain_it_whatever_their_jobs_do(project, redis_server, concurrency):
    project.app(
        APP, f'store = "{redis_server.url}"\n[workers.default]\nconcurrency = {concurrency}'
    )
    project.dispatch(
        "note('id', work.dispatch(1).id); broken.dispatch()",
        "chain(batch([work.bind(2)], then=work.bind(3)), work.bind(4)).dispatch()",
    )
    project.tickd("pause")
    redis_server.client.config_set("maxmemory", 1)
    project.tickd("resume")
    supervisor = project.start()
    supervisor.wait_for("job.processed", 6)
    assert "on purpose" in supervisor.wait_for("job.failed")["error"]
    assert sorted(map(int, project.lines("ran"))) == [1, 2, 3, 4, 10, 20]
    project.dispatch(f"assert find('{project.lines('id')[0]}').result(30) == 1")
    assert supervisor.stop() == 0 and not supervisor.events("store.call_failed")
    project.tickd("failed", "retry", "--all")
    assert project.json("queues")[0]["ready"] == 1


def test_jobs_cannot_grow_the_backlog_without_end(redis_server, monkeypatch):
    jobs = open_store(redis_server.url, "test").jobs
    monkeypatch.setattr(this_process, "is_worker", True)
    redis_server.client.config_set("maxmemory", 1)
    jobs.push([NewJob(each, "default", b"{}") for each in new_ids(1000)])
    with pytest.raises(StoreError, match="OOM"):
        jobs.push([NewJob(new_id(), "default", b"{}")])


def test_what_a_running_job_cannot_store_is_logged(project, redis_server):
    source = """
    @job
    def slow():
        note("began"); hold()
        current_job().progress(1)
        current_job().step("copy", int, 1)
    """
    project.app(source, f'store = "{redis_server.url}"\n[workers.default]')
    supervisor = project.start()
    project.dispatch("slow.dispatch()")
    project.wait_for_lines("began")
    redis_server.client.config_set("min-replicas-to-write", 1)
    project.open_gate()
    assert "NOREPLICAS" in supervisor.wait_for("job.log", logger="tickd")["message"]
    assert "NOREPLICAS" in supervisor.wait_for("store.call_failed")["error"]
    redis_server.client.config_set("min-replicas-to-write", 0)
    supervisor.wait_for("job.processed")
    assert len(supervisor.events("store.call_failed")) == 1


def test_the_app_hears_of_a_crashed_job_once_there_is_room(project, redis_server):
    source = """
    @job(max_crashes=1)
    def crash(): os._exit(1)
    @on(JobFailed)
    def hear(event): note("heard")
    """
    project.app(source, f'store = "{redis_server.url}"\n[workers.default]')
    project.dispatch("crash.dispatch()")
    redis_server.client.config_set("maxmemory", 1)
    supervisor = project.start()
    supervisor.wait_for("job.failed")
    supervisor.wait_for("worker.started", 2)
    assert not project.lines("heard")
    redis_server.client.config_set("maxmemory", 0)
    project.wait_for_lines("heard")
