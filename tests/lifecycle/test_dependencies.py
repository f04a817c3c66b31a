"""tickd is built on four packages. Each is declared, and is called while a task runs."""

import re
import tomllib

from support.project import REPOSITORY

PACKAGES = {"croniter", "psutil", "setproctitle", "structlog"}
# Notes each of the packages that tickd's own code calls, in every process.
WATCHER = f"""
import sys, threading
seen = set()
def watch(frame, event, function):
    if event == "call":
        callee, frame = frame.f_globals.get("__name__"), frame.f_back
    elif event == "c_call":
        callee = function.__module__
    else:
        return
    package = str(callee).partition(".")[0]
    if package in {PACKAGES} - seen and frame and frame.f_globals["__name__"].startswith("tickd."):
        seen.add(package)
        with open("used", "a") as used:
            print(package, file=used)
sys.setprofile(watch)
threading.setprofile(watch)
"""


def test_they_are_declared():
    required = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {re.match(r"[\w-]+", line)[0] for line in required} >= PACKAGES


def test_a_supervisor_calls_each_of_them(project):
    (project / "watcher").mkdir()
    (project / "watcher/sitecustomize.py").write_text(WATCHER)
    project.env["PYTHONPATH"] = str(project / "watcher")
    task = 'command = "sleep 60"\ncron = "*/5 * * * *"\nat_start = true\nmemory = "10KB"'
    project.config(f"[tasks.a]\n{task}")
    supervisor = project.start()
    supervisor.wait_for("task.finished")
    assert supervisor.stop() == 0
    assert set(project.lines("used")) == PACKAGES
