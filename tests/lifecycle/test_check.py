"""`tickd check` warns now of what would fail, or never happen, at three in the morning."""

import pytest


def warnings_by_subject(project, *words):
    found = [warning.partition(": ") for warning in project.json("check", *words)["warnings"]]
    return {place.removeprefix("task "): text for place, _, text in found}


def expect(found, wanted):
    assert found.keys() == wanted.keys()
    assert {name: text for name, text in found.items() if wanted[name] not in text} == {}


def test_what_this_host_lacks(project):
    project.write("crlf.sh", "#!/bin/sh\r\ntrue\r\n", 0o755)
    project.write("plain.sh", "#!/bin/sh\n")
    project.write("fine.sh", "#!/bin/sh\n", 0o755)
    project.config(
        """
        [tasks]
        list = { command = ["no-such-program"] }
        line = { command = "no-such-program -x | sort" }
        path = { command = "./missing.sh" }
        crlf = { command = "./crlf.sh" }
        mode = { command = "./plain.sh" }
        user = { command = "true", user = "no-such-user" }
        home = { command = "true", cwd = "~/no-such-folder" }
        file = { command = "true", output = "no-such-folder/out" }
        when = { command = "true", when = "no-such-program" }
        hook = { command = "true", on_failure = ["echo a", "echo b"] }
        call = { call = "os:getpidd" }
        args = { call = "os.path:basename" }
        fine1 = { command = "./fine.sh -x", after = "exit 1" }
        fine2 = { command = "cd / && ./elsewhere" }
        fine3 = { command = "A=1 true", before = "f () { true; }; f" }
        fine5 = { command = "pushd / && echo", shell = "/bin/bash" }
        fine6 = { command = "no-such-program || true" }
        fine7 = { command = "./made-by-the-hook", before = "true" }
        fine8 = { command = "fine.sh", env = { PATH = "." } }
        fine4 = { command = "fine.sh", env = { PATH = "%s" } }
    """.replace("%s", str(project.folder))
    )
    wanted = {
        "list": '"no-such-program" was not found',
        "line": '"no-such-program" was not found',
        "path": 'missing.sh" was not found',
        "crlf": "Windows line ends",
        "mode": "is not executable",
        "user": "no-such-user",
        "home": "no-such-folder",
        "file": "output folder",
        "when": 'its "when" would fail',
        "hook": "list of lists",
        "call": 'mean "getpid"',
        "args": "missing a required argument",
    }
    expect(warnings_by_subject(project), wanted)


def test_all_that_one_task_lacks_is_reported_at_once(project):
    project.config("""
        [tasks.a]
        command = ["no-such-program"]
        user = "no-such-user"
        cwd = "no-such-folder"
    """)
    warnings = "\n".join(project.json("check")["warnings"])
    assert all(f"no-such-{thing}" in warnings for thing in ("program", "user", "folder"))


def test_python_work_that_cannot_run(project):
    project.app(
        """
        import contextlib
        def two(a, b): ...
        schedule.call(two).name("few")
        schedule.call(two, 1, 2, 3).name("many")
        schedule.call(two, 1, 2).name("fine").after(lambda run: 1).before(lambda: 1)
        schedule.exec("true").when(lambda run: 1).name("filter")
        schedule.exec("true").after(two).name("hook")
        schedule.module("app prune").name("module")
        schedule.module("json.tool").name("fine too")

        @job(queue="defualt")
        def astray(): ...

        @contextlib.contextmanager
        def atomic(): yield

        @atomic()
        @job
        def wrapped(): ...

        @job
        @atomic()
        def fine(): ...
        """,
        "[workers.default]",
    )
    wanted = {
        **dict.fromkeys(("few", "filter", "hook"), "missing a required argument"),
        "many": "too many",
        "module": "each argument on its own",
        "job app.astray": 'did you mean "default"',
        "job app.wrapped": "put @job on top",
    }
    expect(warnings_by_subject(project), wanted)


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ('schedule.exec("true").daily', 0, "has no frequency"),
        ('schedule.exec("true").name("a").between("8:00", "9:00")', 0, "window but no schedule"),
        ('schedule.exec("true").dailyAt("9:00")', 78, 'did you mean "daily_at"'),
        ('schedule.command("prune")', 78, 'did you mean "module"'),
        ("schedule.daily()", 78, "schedule.exec(...).daily"),
        ('schedule.exec("ls", {"--all": True})', 78, "cannot take dict"),
        ("schedule.call(lambda: (yield)).daily()", 78, "would not run its body"),
        ('schedule.exec("ls").name("a"); schedule.exec("df").name("a")', 78, "two tasks"),
    ],
)
def test_a_slip_in_the_schedule_is_named_with_its_line(project, line, code, said):
    project.write("app.py", f"from tickd import schedule\n{line}")
    project.config('app = "app"')
    (message,) = project.tickd("check", code=code).stderr.splitlines()
    assert "app.py:2" in message and said in message


def test_a_parked_crontab_line_gets_a_warning_and_stops_no_other_line(project):
    project.write("crontab", "0 0 31 2 * echo parked\n@reboot echo good\n")
    assert "warning: crontab:1: this" in project.tickd("check", "-c", "crontab").stderr
    supervisor = project.start("run", "-c", "crontab")
    supervisor.wait_for("task.output", line="good")
    assert "never fire" in supervisor.wait_for("config.warning")["warning"]


def test_crontab_lines_that_would_lose_their_alerts_or_have_a_user_column(project):
    project.write("crontab", "MAILTO=cron\n@daily root true\n")
    project.config('crontabs = ["crontab"]\n[defaults]\nmail_to = "ops"')
    warnings = "\n".join(project.json("check")["warnings"])
    assert "crontab:1: MAILTO replaces" in warnings and "--system" in warnings


def test_values_of_an_env_file_that_are_not_read_as_they_look(project):
    doubtful = ["A=\u201chunter2\u201d", "export B = \u2018hunter2\u2019", "PATH=$PATH:/hunter2"]
    doubtful += ['C="${OTHER}hunter2"', "D=$A", "I=hunter2\u200b"]
    plain = ["E=pa$word", "F='${A}'", 'G="\u201cso\u201d"', "H=it\u2019s"]
    project.write("env", "\n".join(["# note", "", *doubtful, *plain]))
    project.config('[tasks.t]\ncommand = "true"\nenv_file = "env"')
    found = warnings_by_subject(project)
    wanted = {"env:3": "of A is read with its curly quotes", "env:4": "curly quotes"}
    wanted["env:8"] = "invisible space"
    expect(found, wanted | dict.fromkeys(("env:5", "env:6", "env:7"), "not expanded"))
    assert "hunter2" not in str(found)
