"""Promise 8 where the log's reader is slower than the runs."""

import json
import subprocess
import time

from support.waiting import until

LINES = 5000
TASK = f'[tasks.t]\ncommand = "seq {LINES}"\n'


def printed(events):
    return [int(event["line"]) for event in events if event["event"] == "task.output"]


def test_a_restart_hands_over_what_the_reader_has_not_taken(project):
    project.config(TASK + "at_start = true")
    supervisor = project.start(ready=False, stderr=subprocess.PIPE)
    project.wait_for_record("t", status="ok")
    until(lambda: not list((project / ".tickd/spool").iterdir()))
    project.tickd("restart", "--wait")
    supervisor.process.terminate()
    events = list(map(json.loads, supervisor.process.stderr))
    assert printed(events) == list(range(1, LINES + 1))
    assert [event["event"] for event in events].count("supervisor.ready") == 2


def test_an_exit_waits_for_a_reader_that_is_still_reading(project):
    project.config(TASK + 'cron = "* * * * *"')
    supervisor = project.start("run", "--once", ready=False, stderr=subprocess.PIPE)
    events = []
    for line in supervisor.process.stderr:
        events.append(json.loads(line))
        time.sleep(0.001)  # This is the slow reader.
    assert printed(events) == list(range(1, LINES + 1))
    assert events[-1]["event"] == "supervisor.stopped"
