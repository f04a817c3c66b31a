import os
import pwd
import signal

import pytest

from support.clock import Clock
from support.ledger import TICK
from support.project import HOLD


def test_a_crontab_runs_with_crons_meaning(project):
    (project / "home").mkdir()
    project.write(
        "crontab",
        f"""
        HOME={project / "home"}
        A=1
        * * * * * echo $A $INHERITED > first
        A=2
        * * * * * echo $A > second; cat >> second%one%two\\%
        @reboot echo x >> boots
        """,
    )
    for _ in range(2):
        project.tickd("run", "--once", "-c", "crontab", env={"INHERITED": "yes"})
    assert project.lines("home/first") == ["1 yes"]
    assert project.lines("home/second") == ["2", "one", "two%"]
    assert project.lines("home/boots") == ["x"]
    assert len(list((project / "xdg/tickd").iterdir())) == 1
    assert "unescaped %" in project.tickd("check", "-c", "crontab").stderr


def test_an_edit_of_the_crontab_is_picked_up(project):
    project.write("crontab", "@yearly true")
    supervisor = project.start("run", "-c", "crontab")
    project.write("crontab", "@yearly true\n@yearly false")
    supervisor.wait_for("supervisor.reloaded", tasks=2)


def test_included_crontabs_are_watched_and_a_bad_one_keeps_its_tasks(project):
    project.write("cron.d/a", "@yearly no-such-user true")
    project.write("cron.d/bad", "nonsense")
    project.config('system_crontabs = ["cron.d"]\n' + TICK)
    project.tickd("check", code=78)
    supervisor = project.start()
    assert supervisor.events("supervisor.ready", tasks=2)
    assert "cron.d/bad:1" in project.json("status")["problems"][0]

    project.config("an edit in progress, which nobody asked to load")
    project.write("cron.d/a", "nonsense")
    project.write("cron.d/bad", "@yearly root true")
    supervisor.wait_for("supervisor.reloaded", tasks=3)
    assert "cron.d/a:1" in project.json("status")["problems"][0]


@pytest.mark.parametrize("inherited", [{}, dict.fromkeys(("HOME", "USER", "LOGNAME"), "/usr")])
def test_a_line_has_its_users_variables_whatever_the_supervisor_inherited(project, inherited):
    for name in ("HOME", "USER", "LOGNAME"):
        project.env.pop(name, None)
    project.write("crontab", f"@reboot echo $HOME $PWD $USER $LOGNAME $SHELL > {project / 'said'}")
    project.tickd("run", "--once", "-c", "crontab", env=inherited | {"SHELL": "/bin/zsh"})
    me = pwd.getpwuid(os.geteuid())
    assert project.lines("said") == [f"{me.pw_dir} {me.pw_dir} {me.pw_name} {me.pw_name} /bin/sh"]


def test_a_command_in_a_legacy_code_page_gets_its_bytes(project):
    line = b"@reboot echo 'gr\xfc\xdf' \"\\%s $((1 + 1))\" > said"
    project.write("crontab", "").write_bytes(f"HOME={project.folder}\n".encode() + line)
    project.tickd("run", "--once", "-c", "crontab")
    assert (project / "said").read_bytes() == b"gr\xfc\xdf %s 2\n"


def locking(project, when, keys=""):
    project.write("crontab", f"HOME={project.folder}\n{when} echo x >> ran; {HOLD}")
    project.config(f'timezone = "UTC"\ncrontabs = ["crontab"]\n{keys}\noverlap = "skip"')


@pytest.mark.parametrize("crash", [False, True])
def test_a_lines_lock_outlasts_an_edit_of_its_schedule(project, crash):
    (clock := Clock(project)).set("2027-03-10 02:00")
    locking(project, "0 3 * * *", "[defaults]")
    clock.set("2027-03-10 03:00", supervisor := project.start())
    project.wait_for_lines("ran")
    project.tickd("status")
    locking(project, "0 4 * * *", "[defaults]")
    if crash:
        supervisor.kill()
        supervisor = project.start()
    else:
        supervisor.send(signal.SIGHUP)
        supervisor.wait_for("supervisor.reloaded")
    clock.set("2027-03-10 04:00", supervisor)
    supervisor.wait_for("task.skipped", reason="overlap")


@pytest.mark.parametrize("rival", ["another schedule", "the name as its lock"])
@pytest.mark.parametrize("where", ["this host", "another host"])
def test_a_lines_lock_holds_against_its_older_forms(projects, tmp_path, rival, where):
    """A TOML task stands in for 0.1.0, which locks a line under its name."""
    old = projects("old")
    new = old if where == "this host" else projects("new")
    keys = f'store = "sqlite://{tmp_path}/store.db"\n[defaults]'
    keys += "\none_server = true" * (new is not old)
    locking(old, "@yearly", keys)
    old.write("crontab", f"@yearly cd {old.folder}; {HOLD}")
    (name,) = (task["name"] for task in old.json("list"))
    config = (old / "tickd.toml").read_text()
    if rival == "the name as its lock":
        old.config(config.replace('"crontab"', "") + f'\n[tasks."{name}"]\ncommand = "{HOLD}"')
    supervisor = old.start()
    old.tickd("trigger", name)
    supervisor.wait_for("task.started")
    when = "@monthly" if rival == "another schedule" else "@yearly"
    new.write("crontab", f"{when} cd {old.folder}; {HOLD}")
    new.config(config)
    (name,) = (task["name"] for task in new.json("list"))
    assert "overlap" in new.tickd("test", name, code=1, timeout=30).stderr
    if new is old:
        old.tickd("restart")
        supervisor.wait_for("supervisor.ready", 2)
        old.tickd("trigger", name)
        supervisor.wait_for("task.skipped", reason="overlap")


def test_mailfrom_is_the_sender(project):
    project.write("sendmail", '#!/bin/sh\n{ echo "$*"; cat; } > draft; mv draft mail', mode=0o755)
    project.write("crontab", "MAILTO=ops@example.com\nMAILFROM=cron@example.com\n@reboot echo hi\n")
    project.config(f'crontabs = ["crontab"]\n[mail]\nsendmail = "{project / "sendmail"}"')
    project.start()
    arguments, *mail = project.wait_for_lines("mail")
    assert "-f cron@example.com" in arguments and "From: cron@example.com" in mail


def test_a_space_after_a_comma_is_named(project):
    project.write("crontab", "0 9, 17 * * * true\n")
    assert "a space after the comma" in project.tickd("check", "-c", "crontab", code=78).stderr
