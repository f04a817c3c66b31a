"""The tutorial's commands work in its order, and print what it shows."""

import re
import shlex
import signal
import subprocess
from itertools import pairwise

from support.dashboard import Dashboard
from support.manual import activate_environment, blocks_of, file_named_in
from support.project import instant
from support.waiting import until

# What differs on the reader's machine: the host, ids, times, pids, sizes and the version.
VARIES = re.compile(r"\bvm\b|\b[0-9a-f]{16,}\b|\d[\d:+-]{4,}|\d[\d.]*(?:m?s|MB)\b|\d+\.\d+\.\d+")
VARYING_FIELDS = ("run", "id", "pid", "due", "duration")
# A reader takes longer than tickd does, so these are repeated until they show what the page does.
LOOKS = ("tickd status", "tickd history", "tickd logs", "tickd failed list")


def has_lines(printed, shown):
    def pattern(line):
        return r"\S+".join(map(re.escape, VARIES.split(" ".join(line.split()))))

    lines = [" ".join(line.split()) for line in printed.splitlines()]
    return all(any(re.fullmatch(pattern(s), line) for line in lines) for s in shown.splitlines())


class Reader:
    def __init__(self, project):
        self.project = project
        self.supervisor = self.dashboard = None
        self.command = self.printed = ""
        activate_environment(project)

    def follow(self, language, code):
        if language == "sh":
            for line in code.splitlines():
                self.type(line)
        elif language == "text":
            self.expect_output(code)
        elif language == "log":
            for line in code.splitlines():
                self.expect_event(line)
        else:
            self.project.write(file_named_in(code), code)

    def type(self, line):
        self.command = line
        if line == "tickd run":
            self.supervisor = self.project.start()
        elif line == "tickd web":
            self.dashboard = Dashboard(self.project)
        else:
            result = self.project.run(["sh", "-c", f"{line} 2>&1"], stdin=subprocess.DEVNULL)
            self.printed = result.stdout

    def expect_output(self, shown):
        def is_shown():
            if has_lines(self.printed, shown):
                return True
            assert self.command.startswith(LOOKS), self.printed
            self.type(self.command)
            return False

        until(is_shown, what=f"`{self.command}` to print\n{shown}")

    def expect_event(self, line):
        level, _, rest = line.partition("[")[2].partition("]")
        name, *words = shlex.split(rest)
        fields = dict(word.split("=", 1) for word in words)
        steady = {
            key: int(value) if value.isdigit() else value
            for key, value in fields.items()
            if key not in VARYING_FIELDS
        }
        assert set(fields) <= set(self.supervisor.wait_for(name, level=level.strip(), **steady))


def test_the_tutorial_can_be_followed(project):
    install, *steps = blocks_of("tutorial")
    assert "pip install" in install[1]  # The tests' own environment stands in for that step.
    reader = Reader(project)
    for language, code in steps:
        reader.follow(language, code)
    supervisor = reader.supervisor

    assert (project / ".tickd/store.db").exists()
    (retry,), (failure,) = supervisor.events("job.retrying"), supervisor.events("job.failed")
    assert (retry["delay"], failure["attempt"]) == (1, 2)
    supervisor.wait_for("job.processed", id=failure["id"])
    assert [event["pid"] for event in supervisor.events("supervisor.ready")] == [supervisor.pid] * 2

    status, page, _ = reader.dashboard.ask("/")
    assert status == 200 and "hello" in page

    supervisor.wait_for_more("task.finished", task="hello")
    supervisor.send(signal.SIGINT)
    assert supervisor.wait() == 0
    history = project.history("hello")
    assert {record["status"] for record in history} == {"ok"}
    due = sorted(instant(record["due"]) for record in history)
    assert {later - earlier for earlier, later in pairwise(due)} == {5}
