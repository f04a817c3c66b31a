"""Promise 3: a timeout ends the work. And the same for memory."""

import json
import sys

import pytest

from support.project import HOLD
from support.waiting import alive, until

SLEEPER = "sh -c 'echo $$ >> pids; exec sleep 999'"


def start(project, command, **keys):
    lines = [f"{key} = {json.dumps(value)}" for key, value in ({"command": command} | keys).items()]
    project.config("\n".join(["[tasks.t]", "at_start = true", *lines]))
    return project.start()


def python(source):
    return [sys.executable, "-c", source]


@pytest.mark.parametrize(
    "command",
    [
        f"echo $$ >> pids; {SLEEPER}; echo",
        f"setsid {SLEEPER} & {SLEEPER}",
        f"(setsid {SLEEPER} &); {SLEEPER}",
        f"(trap '' TERM; env -i setsid {SLEEPER}) & {SLEEPER}",
        f"bash -c 'set -m; (env -i sleep 999 & echo $! >> pids)'; {SLEEPER}",
    ],
    ids=["shell", "new-session", "orphan-in-new-session", "deaf-to-term", "orphan-in-new-group"],
)
def test_a_timeout_ends_the_whole_tree(project, command):
    supervisor = start(project, command, timeout=2, kill_after=0.5)
    supervisor.wait_for("task.finished", status="timeout")
    assert [alive(pid) for pid in project.lines("pids")] == [False, False]


def test_a_timeout_ends_code_that_is_blocked_in_c(project):
    source = "import re, signal; signal.signal(15, print); 9 ** 9 ** 10"
    supervisor = start(project, python(source), timeout=1.5, kill_after=0.2)
    assert supervisor.wait_for("task.finished")["status"] == "timeout"
    assert not alive(supervisor.events("task.started")[0]["pid"])


def test_a_run_gets_sigterm_once_and_time_to_clean_up(project):
    command = "trap 'echo term; sleep 0.3; echo cleaned; exit 0' TERM; sleep 999 & wait"
    supervisor = start(project, command, timeout=1, kill_after=60)
    supervisor.wait_for("task.finished", status="timeout", exit_code=0)
    assert [event["line"] for event in supervisor.events("task.output")] == ["term", "cleaned"]


def test_a_stopped_run_is_ended_too(project):
    start(project, "kill -STOP $$", timeout=0.5, kill_after=600).wait_for(
        "task.finished", status="timeout"
    )


def test_a_run_ends_with_its_main_process(project):
    supervisor = start(project, f"({HOLD}; echo later) & echo $! > pids", timeout=600)
    supervisor.wait_for("task.finished", status="ok")
    assert alive(project.lines("pids")[0])
    project.open_gate()
    supervisor.wait_for("task.output", line="later")
    until(lambda: not list((project / ".tickd/spool").iterdir()))


def test_the_memory_limit_is_for_the_whole_tree(project):
    source = "import os, time; os.fork(); os.fork(); data = b'x' * 40 * 2**20; time.sleep(999)"
    supervisor = start(project, python(source), memory="100MB")
    assert (
        "over its limit of 100MB" in supervisor.wait_for("task.finished", status="memory")["detail"]
    )
    assert project.history()[0]["peak_memory"] > 100 * 2**20


def test_shared_pages_count_once(project):
    source = "import os, time; data = b'x' * 50 * 2**20; os.fork(); os.fork(); time.sleep(1.5)"
    assert (
        start(project, python(source), memory="120MB").wait_for("task.finished")["status"] == "ok"
    )


def test_a_supervisor_that_is_too_large_even_when_fresh_drains_and_exits_with_12(project):
    project.config(f'memory = "1MB"\n[tasks.t]\ncommand = "{HOLD}"\nat_start = true')
    supervisor = project.start()
    supervisor.wait_for("supervisor.stopping")
    assert len(supervisor.events("supervisor.ready")) == 2
    project.open_gate()
    assert supervisor.wait() == 12
    assert [record["status"] for record in project.history()] == ["ok"]


def test_a_supervisor_that_has_grown_re_executes_itself_and_goes_on(project):
    project.write(
        "leaky.py",
        """
        class Leaky:
            def create(self, name, owner, seconds):
                import os
                if not os.path.exists("leaked"):
                    open("leaked", "w").close()
                    self.leak = b"x" * 200 * 2**20
                return True
            renew = exists = forget = create
        """,
    )
    project.config("""
        memory = "150MB"
        mutex = "leaky:Leaky"
        [tasks.t]
        command = "true"
        every = 1
        one_server = true
    """)
    supervisor = project.start()
    assert supervisor.wait_for("supervisor.ready", 2)["pid"] == supervisor.pid
    supervisor.wait_for_more("task.finished", 2)
    assert supervisor.stop() == 0
