"""A run that the kernel kills for memory. A file stands in for the cgroup's counter."""

import pytest

from support.machine import UNSHARE, needs_namespaces

COUNTERS = "/sys/fs/cgroup/memory.events /sys/fs/cgroup/memory/memory.oom_control"
MOUNT = f"""
    mount -t tmpfs none /sys/fs/cgroup && mkdir /sys/fs/cgroup/memory
    echo 'oom_kill 7' | tee {COUNTERS} > /dev/null; exec "$@"
"""


def finish(project, command, counter):
    project.write("victim", f"#!/bin/sh\necho 'oom_kill {counter}' | tee {COUNTERS}\nkill -9 $$")
    (project / "victim").chmod(0o755)
    project.config(f"[tasks.t]\ncommand = {command}\nat_start = true\ntries = 2")
    supervisor = project.start(before=[*UNSHARE, "--mount", "sh", "-c", MOUNT, "sh"])
    supervisor.wait_for("task.finished")
    record = project.wait_for_record("t", exit_code=137)
    return record["status"], record["attempts"]


@needs_namespaces
@pytest.mark.parametrize("command", ['["./victim"]', '"./victim; exit"'], ids=["list", "string"])
def test_it_is_recorded_as_memory_and_tried_again(project, command):
    assert finish(project, command, counter=8) == ("memory", 2)


@needs_namespaces
def test_anybody_elses_kill_is_not(project):
    assert finish(project, '["./victim"]', counter=7) == ("killed", 1)
