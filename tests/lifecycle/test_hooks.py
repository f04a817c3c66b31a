"""Hooks, tries, followers and output files."""

import pytest

from support.project import HOLD, instant
from support.waiting import until

HOOKS = """
at_start = true
before = "echo before >> hooks"
on_success = "echo success >> hooks"
on_failure = "echo failure >> hooks"
after = "echo $TICKD_STATUS $TICKD_EXIT_CODE $(cat $TICKD_OUTPUT_FILE) >> hooks"
"""


@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        ("true", ["success", "ok 0 said"]),
        ("exit 3", ["failure", "failed 3 said"]),
        ("exec sleep 999", ["failure", "timeout 143 said"]),
        ("kill -9 $$", ["failure", "killed 137 said"]),
    ],
)
def test_hooks_fire_however_the_run_ended(project, ending, expected):
    project.config(f'[tasks.t]\ncommand = "echo said; {ending}"\ntimeout = 1.5' + HOOKS)
    project.tickd("run", "--once")
    assert project.lines("hooks") == ["before", *expected]


def test_a_hook_that_fails_or_hangs_is_logged_and_harms_nothing(project):
    project.config("""
        [tasks.t]
        command = "true"
        at_start = true
        hook_timeout = 1
        before = "echo why; exit 1"
        on_success = "sleep 999"
        after = ["touch", "after"]
    """)
    supervisor = project.start()
    until((project / "after").exists)
    assert supervisor.events("task.finished", status="ok")
    assert supervisor.events("hook.output", hook="before", line="why")
    assert "timeout" in supervisor.wait_for("hook.failed", hook="on_success")["error"]


def test_a_restart_in_the_middle_of_a_hook_goes_on_with_the_next(project):
    project.config(
        f'[tasks.t]\ncommand = "true"\n{HOOKS}'.replace("echo before", f"{HOLD}; echo before")
    )
    supervisor = project.start()
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    project.open_gate()
    assert project.wait_for_lines("hooks", 3) == ["before", "success", "ok 0"]


def test_on_skip_is_told_the_reason(project):
    project.config("""
        [tasks.t]
        command = "touch ran"
        at_start = true
        skip = "true"
        on_skip = "echo $TICKD_REASON >> hooks"
        after = "touch ran"
    """)
    project.tickd("run", "--once")
    assert project.lines("hooks") == ["filter"]
    assert not (project / "ran").exists()


def test_tries_back_off_and_hooks_fire_once(project):
    command = "date +%s.%N >> tries; [ $(wc -l < tries) = 3 ]"
    project.config(f'[tasks.t]\ncommand = "{command}"\ntries = 5\nbackoff = [0.2, 0.4]' + HOOKS)
    project.tickd("run", "--once")
    first, second, third = map(float, project.lines("tries"))
    assert second - first >= 0.2 and third - second >= 0.4
    assert project.lines("hooks") == ["before", "success", "ok 0"]
    assert [(r["status"], r["attempts"]) for r in project.history()] == [("ok", 3)]


def test_a_killed_run_is_not_tried_again(project):
    project.config(f'[tasks.t]\ncommand = "{HOLD}"\ntries = 0\nat_start = true')
    supervisor = project.start()
    project.tickd("kill", "t")
    supervisor.wait_for("task.finished", status="killed")
    assert len(supervisor.events("task.started")) == 1


def test_a_task_follows_only_success(project):
    project.config("""
        [defaults]
        command = "echo $TICKD_TASK >> order; [ $TICKD_TASK != b ]"
        [tasks.c]
        follows = "b"
        [tasks.b]
        follows = "a"
        [tasks.a]
        at_start = true
        [tasks.elsewhere]
        at_start = true
        environments = ["staging"]
    """)
    project.tickd("run", "--once")
    assert project.lines("order") == ["a", "b"]
    assert len({instant(record["due"]) for record in project.history()}) == 1


@pytest.mark.parametrize(("append", "lines"), [("true", 4), ("false", 2)])
def test_the_output_file_is_whole_before_hooks_run(project, append, lines):
    project.config(f"""
        [tasks.t]
        command = "echo out; echo err >&2"
        output = "t.log"
        append = {append}
        after = "wc -l < t.log > seen"
    """)
    for _ in range(2):
        assert project.tickd("test", "t").stdout == "out\nerr\n"
    assert project.lines("t.log") == ["out", "err"] * (lines // 2)
    assert project.lines("seen") == [str(lines)]


def test_a_broken_filter_or_hook_is_a_problem_until_it_works_again(project):
    project.config("""
        [defaults]
        command = "true"
        [tasks.filtered]
        every = 1
        when = "./ask"
        [tasks.hooked]
        at_start = true
        after = "./ask"
    """)
    project.start()
    problems = until(
        lambda: len(found := project.json("status")["problems"]) == 2 and sorted(found)
    )
    assert problems[0].startswith('task filtered: its "when" filter failed')
    assert problems[1].startswith('task hooked: its "after" hook failed')
    assert all("./ask" in problem for problem in problems)
    project.write("ask", "#!/bin/sh\ntest $TICKD_TASK = hooked", 0o755)
    project.tickd("trigger", "hooked", "--wait")
    until(lambda: not project.json("status")["problems"])
    details = [record["detail"] for record in project.history("filtered")]
    assert details == ['its "when" filter was false', 'its "when" filter failed']
