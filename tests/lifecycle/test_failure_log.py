"""A job's failure reaches the app's own logging handlers, once."""

import pytest

APP = """
import logging
logging.basicConfig(
    format="%(levelname)s %(name)s %(job)s %(attempt)s: %(message)s",
    handlers=[logging.FileHandler("app.log"), logging.StreamHandler()],
)

@job(tries=2)
def raises(secret): raise ValueError("card " + "refused")

@job(timeout=0.2)
async def hangs(): await ahold()

@job(max_crashes=1)
def crashes(): os._exit(1)
"""


@pytest.mark.parametrize("concurrency", [1, 10])
def test_each_kind_of_failure_is_one_record_and_is_not_doubled_in_the_log(project, concurrency):
    project.app(APP)
    project.dispatch("raises.dispatch('hunter2'); hangs.dispatch(); crashes.dispatch()")
    log = project.tickd("work", "--concurrency", concurrency, "--stop-when-empty").stderr
    records = sorted(line for line in project.lines("app.log") if line.startswith("ERROR"))
    assert [record.partition(":")[0] for record in records] == [
        "ERROR tickd.job app.crashes 1",
        "ERROR tickd.job app.hangs 1",
        "ERROR tickd.job app.raises 2",
    ]
    assert records[2].endswith("failed: ValueError: card refused")
    whole = "\n".join(project.lines("app.log"))
    assert 'raise ValueError("card " + "refused")' in whole and "hunter2" not in whole
    assert log.count('"job.failed"') == 3 and "worker.output" not in log and "job.log" not in log
