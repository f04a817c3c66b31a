"""An exception in a Python task, filter or hook reaches the app once, wherever that listens."""

import pytest

SENTRY = """
import sentry_sdk
class Noting(sentry_sdk.transport.Transport):
    def capture_envelope(self, envelope):
        if event := envelope.get_event():
            note("sentry", event["exception"]["values"][-1]["value"])
sentry_sdk.init("http://key@127.0.0.1/1", transport=Noting, auto_enabling_integrations=False)
"""
LOGGING = """
import logging
class Keeping(logging.Handler):
    def emit(self, record): note("logging", record.exc_info[1])
logging.getLogger().addHandler(Keeping(logging.ERROR))
"""
CONSOLE = "import logging; logging.getLogger().addHandler(logging.StreamHandler())\n"
HOOK = "sys.excepthook = lambda kind, error, _: (note('hook', error), sys.exit(0))\n"
HOOK_THAT_LOGS = "sys.excepthook = lambda *info: logging.critical('uncaught', exc_info=info)\n"


@pytest.mark.parametrize(
    ("setup", "places"),
    [
        ("", []),
        (HOOK + LOGGING, ["hook", "logging"]),
        (LOGGING + HOOK_THAT_LOGS, ["logging"]),
        (SENTRY + LOGGING + CONSOLE, ["sentry", "logging"]),
    ],
    ids=["nowhere", "hook", "hook that logs", "sentry"],
)
def test_the_app_is_told_once(project, setup, places):
    project.write("chores.py", "def fail(word): raise RuntimeError(word)")
    project.app(
        f"{setup}from chores import fail\n"
        "schedule.call(fail, 'task').name('t').at_start().after(lambda: fail('hook'))\n"
        "schedule.exec('true').name('f').at_start().when(lambda: fail('filter'))\n",
        '[tasks.toml]\ncall = "chores:fail"\nargs = ["toml"]\nat_start = true',
    )
    supervisor = project.start()
    supervisor.wait_for("task.finished", 2, status="failed", exit_code=1)
    supervisor.wait_for("hook.failed")
    supervisor.wait_for("filter.failed")
    supervisor.stop()
    words = ["filter", "hook", "task", "toml"]
    for place in places:
        assert sorted(project.lines(place)) == words
    printed = [event["line"] for event in supervisor.events() if "line" in event]
    errors = sorted(line for line in printed if line.startswith("RuntimeError"))
    assert errors == [f"RuntimeError: {word}" for word in words]


def test_the_app_is_told_of_a_function_that_cannot_be_imported(project):
    project.write("chores.py", "raise KeyError('at import')")
    project.app(HOOK, '[tasks.t]\ncall = "chores:work"')
    assert "chores.py:1" in project.tickd("test", "t", code=1).stdout
    assert project.lines("hook") == ["'at import'"]
