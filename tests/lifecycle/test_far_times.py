"""A job that is put off until the last datetime."""

import sys

import pytest

from support.dashboard import Dashboard

APP = """
from datetime import UTC, datetime, timedelta, timezone

@job
def work(): ...

if __name__ == "__main__":
    for zone in UTC, timezone(timedelta(hours=-12)):
        end = datetime.max.replace(tzinfo=zone)
        note("far", work.options(delay=end, expires=end, retry_until=end).dispatch().id)
"""


@pytest.mark.parametrize("stored_by", ["this release", "the last"])
def test_it_is_shown_everywhere_and_holds_up_no_other(project, on_each_store, released, stored_by):
    project.app(APP, 'timezone = "Pacific/Kiritimati"\n[workers.default]')
    project.run([released / "bin/python" if stored_by == "the last" else sys.executable, "app.py"])
    ids = project.lines("far")
    supervisor, dashboard = project.start(), Dashboard(project)
    project.dispatch("work.dispatch()", f"assert find('{ids[1]}').status().state == 'delayed'")
    supervisor.wait_for("job.processed")
    assert [job["id"] for job in project.json("jobs", "list")] == ids
    for path in "/jobs?state=delayed", f"/jobs/{ids[1]}":
        status, page, _ = dashboard.ask(path)
        assert status == 200 and ids[1] in page
    project.tickd("jobs", "cancel", *ids)
    assert project.json("jobs", "list") == []
    assert supervisor.events(level="warning") == supervisor.events(level="error") == []
