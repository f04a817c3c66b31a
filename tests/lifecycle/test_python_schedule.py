import os
import signal

import psutil
import pytest

from support.ledger import TICK
from support.waiting import until


def test_each_kind_of_task_runs_in_a_child(project):
    project.write("tool.py", "import sys; print('module', *sys.argv[1:])")
    project.app(
        """
        from datetime import date
        note("importers", os.getpid())
        async def later(word): print("async", word)
        def year(day: date): print("call", day.year)
        with schedule.group().at_start():
            schedule.exec("echo exec", "a  b")
            schedule.module("tool", 1).cwd("/")
            schedule.call(later, word="w")
            for n in range(2):
                schedule.call(lambda n=n: print("lambda", n))
        """,
        '[tasks.toml]\ncall = "app:year"\nargs = ["2030-01-01"]\nat_start = true',
    )
    supervisor = project.start()
    supervisor.wait_for("task.finished", 6, status="ok")
    lines = {event["line"] for event in supervisor.events("task.output")}
    assert lines == {"exec a  b", "module 1", "async w", "lambda 0", "lambda 1", "call 2030"}
    assert str(supervisor.pid) not in project.lines("importers")


def test_a_call_shows_in_ps_and_its_traceback_in_the_output(project):
    project.app("""
        def work():
            note("began", 1)
            hold()
            raise KeyError("gone")
        schedule.call(work).at_start()
    """)
    supervisor = project.start()
    pid = supervisor.wait_for("task.started", task="app.work")["pid"]
    project.wait_for_lines("began")
    assert " ".join(psutil.Process(pid).cmdline()).startswith("tickd: call app.work")
    project.open_gate()
    supervisor.wait_for("task.finished", status="failed", exit_code=1)
    assert "KeyError: 'gone'" in project.tickd("logs", "app.work").stdout


def test_filters_are_asked_at_each_slot_and_a_broken_one_skips_the_run(project):
    project.app("""
        schedule.exec("true").every_second().name("gated").when(lambda: os.path.exists("gate"))
        with schedule.group().at_start():
            schedule.exec("true").name("skipped").when(True).skip(lambda: "yes")
            schedule.exec("true").name("raises").skip(lambda: 1 / 0)
            schedule.exec("true").name("hangs").when("sleep 999").hook_timeout(0.2)
    """)
    supervisor = project.start()
    for task in ("gated", "skipped", "raises", "hangs"):
        supervisor.wait_for("task.skipped", task=task, reason="filter")
    assert {event["task"] for event in supervisor.events("filter.failed")} == {"raises", "hangs"}
    project.open_gate()
    supervisor.wait_for("task.finished", task="gated")


def test_a_python_hook_may_take_the_run(project):
    project.app("""
        (schedule.exec("echo oops; exit 3").at_start()
            .before(lambda: note("hooks", "before"))
            .on_success(lambda: note("hooks", "success"))
            .on_failure(lambda run: note("hooks", run.status, run.exit_code, run.output.strip()))
            .then(lambda word="after": note("hooks", word)))
    """)
    project.start()
    assert project.wait_for_lines("hooks", 3) == ["before", "failed 3 oops", "after"]


def test_a_callable_that_was_edited_in_place_fails_once_and_is_read_again(project):
    project.app("schedule.call(lambda: print('old')).name('t')")
    supervisor = project.start()
    project.app("schedule.call(lambda: print('something new')).name('t')")
    assert "has changed" in project.json("trigger", "t", "--wait", code=1)["detail"]
    supervisor.wait_for("app.loaded", 2)
    assert project.tickd("trigger", "t", "--wait").stdout == "something new\n"


def test_an_app_that_prints_and_leaves_threads_is_harmless(project):
    project.app("""
        import threading
        print("{not json"); print("noise", file=sys.stderr); os.write(1, b"raw")
        threading.Thread(target=hold).start()
        schedule.exec("true").name("t").at_start()
    """)
    assert [task["name"] for task in project.json("list")] == ["t"]
    project.start().wait_for("task.finished", status="ok")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("1 / 0", 'app.py:19: the app "app" cannot be imported: ZeroDivisionError'),
        ("def (", "app.py:19"),
        ("import missing_library", "missing_library"),
        ("sys.exit(0)", "SystemExit"),
        ("os._exit(3)", "exit code 3"),
        ("hold()", "did not finish importing within 2s"),
        ("schedule.exec('x').cron('99 * * * *')", 'app.py:19: cron: minute "99"'),
        ("schedule.exec('x').name('tick')", 'two tasks are named "tick"'),
    ],
)
def test_a_broken_app_gives_a_clear_error(project, source, message):
    project.app(source, "import_timeout = 2\n" + TICK)
    assert message in project.tickd("check", code=78).stderr


def test_an_app_that_is_broken_at_the_start_is_tried_again(project):
    project.app("1 / 0", TICK)
    supervisor = project.start()
    supervisor.wait_for("task.finished", task="tick")
    assert "ZeroDivisionError" in project.json("status")["problems"][0]
    project.app("schedule.exec('true').name('late').at_start()", TICK)
    supervisor.wait_for("task.finished", task="late")
    assert project.json("status")["problems"] == []


def test_an_app_that_hangs_on_reload_stalls_nothing_and_blocks_no_later_deploy(project):
    project.app("schedule.exec('true').name('old').every_second()")
    supervisor = project.start()
    project.app("note('importing'); hold()", "import_timeout = 0")
    supervisor.send(signal.SIGHUP)
    project.wait_for_lines("importing")
    supervisor.wait_for_more("task.finished", 2, task="old")
    project.app("schedule.exec('true').name('new').every_second()")
    supervisor.send(signal.SIGHUP)
    supervisor.wait_for("task.finished", task="new")
    until(
        lambda: not [c for c in psutil.Process(supervisor.pid).children() if "python" in c.name()]
    )


def test_testing_says_what_is_due_when(project):
    project.app(
        """
        schedule.exec("a").weekdays().daily_at("9:00")
        schedule.exec("b").hourly().environments("staging")
        """,
        'timezone = "Asia/Tokyo"\n'
        '[tasks.c]\ncommand = "c"\ncron = "0 * * * *"\nbetween = "8:00-9:00"',
    )
    output = project.python("""
        from tickd import testing
        print(testing.due("2030-01-07T09:00"), end=" ")
        print(testing.due("2030-01-06T09:00", environment="staging"))
        print(testing.due("2030-01-07T10:00"), testing.next_runs("a", "2030-01-05")[0].isoformat())
    """).stdout
    assert output == "['c', 'a'] ['c', 'b']\n[] 2030-01-07T09:00:00+09:00\n"


def test_a_run_that_was_lost_in_a_crash_still_fires_its_python_hook(project):
    project.app("schedule.exec('sleep 999').name('t').after(lambda run: note('hook', run.status))")
    old = project.start()
    project.tickd("trigger", "t")
    pid = old.wait_for("task.started")["pid"]
    old.kill()
    os.killpg(pid, signal.SIGKILL)
    project.start()
    assert project.wait_for_lines("hook") == ["lost"]
