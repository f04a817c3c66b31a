"""A supervisor under a clock that is set, and a zone that changes."""

import json
import shutil
import signal

import pytest

from support.clock import Clock
from support.machine import UNSHARE, needs_namespaces
from support.project import TICKD
from support.waiting import until
from tickd.model.config import Source
from tickd.web.site import Site

ZONES = "/usr/share/zoneinfo"
DAILY = '[tasks.daily]\ncommand = "echo $TICKD_DUE >> ran"\ncron = "0 3 * * *"\n'


@pytest.fixture
def clock(project):
    return Clock(project)


def test_a_boot_in_1970_repeats_no_slot(project, clock):
    project.config(DAILY + "catch_up = 0")
    clock.set("2027-03-10 02:00")
    supervisor = project.start()
    clock.set("2027-03-10 03:20", supervisor)
    supervisor.wait_for("task.finished")
    supervisor.stop()
    clock.set("1970-01-02 00:00")
    supervisor = project.start()
    clock.set("2027-03-10 09:00", supervisor)
    supervisor.wait_for("clock.stepped")
    clock.set("2027-03-11 03:00", supervisor)
    assert project.wait_for_lines("ran", 2) == [f"2027-03-{d}T03:00:00+00:00" for d in (10, 11)]
    assert not supervisor.events("task.skipped")


def test_a_step_forward_runs_the_fixed_time_that_it_skipped(project, clock):
    project.config(DAILY)
    clock.set("2027-03-10 02:50")
    clock.set("2027-03-10 03:10", project.start())
    assert project.wait_for_lines("ran") == ["2027-03-10T03:00:00+00:00"]


@pytest.mark.parametrize("keep", ['"30d"', "1000"])
def test_a_start_in_2099_wipes_no_history_and_loses_no_slot(project, clock, keep):
    project.config(f'keep_history = {keep}\n{DAILY}[tasks.idle]\ncommand = "true"')
    clock.set("2027-03-10 02:00")
    supervisor = project.start()
    before = {project.json("trigger", task, "--wait")["id"] for task in ("daily", "idle")}
    supervisor.stop()
    clock.set("2099-01-01 12:00")
    supervisor = project.start()
    assert supervisor.wait_for("task.skipped", reason="missed")["count"] == 26231
    project.wait_for_record("daily", reason="missed")
    clock.set("2027-03-10 03:01", supervisor)
    assert project.wait_for_lines("ran", 2)[1] == "2027-03-10T03:00:00+00:00"
    assert before < {record["id"] for record in project.history()}


def test_history_still_expires_as_time_passes(project, clock):
    project.config('keep_history = "1h"\n[tasks.t]\ncommand = "true"')
    clock.set("2027-03-10 02:00")
    supervisor = project.start()
    project.tickd("trigger", "t", "--wait")
    supervisor.stop()
    clock.set("2027-03-10 04:00")
    project.start()
    until(lambda: not project.history())


@pytest.mark.parametrize("changes", ["the link", "the copy", "the rules"])
def test_a_zone_that_changes_is_followed_without_a_reload(project, clock, changes):
    zone = project / "zones/Here"
    zone.parent.mkdir()

    def install(name):
        zone.unlink(missing_ok=True)
        if changes == "the link":
            zone.symlink_to(f"{ZONES}/{name}")
        else:
            shutil.copy(f"{ZONES}/{name}", zone)

    project.config('timezone = "Here"\n' * (changes == "the rules") + DAILY)
    project.env |= {"PYTHONTZPATH": f"{zone.parent}:{ZONES}", "TZ": f":{zone}"}
    install("Europe/London")
    clock.set("2027-03-09 17:00")
    supervisor = project.start()
    install("Asia/Tokyo")
    until(lambda: supervisor.send(signal.SIGALRM) or supervisor.events("timezone.changed"))
    clock.set("2027-03-09 18:00", supervisor)
    assert project.wait_for_lines("ran") == ["2027-03-10T03:00:00+09:00"]


def test_a_posix_rule_holds_through_a_reload_and_a_restart(project, clock):
    project.config(DAILY)
    project.env["TZ"] = "JST-9"
    clock.set("2027-03-09 17:00")
    supervisor = project.start()
    supervisor.send(signal.SIGHUP)
    supervisor.wait_for("supervisor.reloaded")
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    clock.set("2027-03-09 18:00", supervisor)
    assert project.wait_for_lines("ran") == ["2027-03-10T03:00:00+09:00"]


@needs_namespaces
def test_a_file_mounted_on_utcs_is_the_hosts_zone_and_leaves_utc_alone(project):
    project.config(DAILY + DAILY.replace("daily", "utc") + 'timezone = "UTC"')
    script = f'mount --bind {ZONES}/Asia/Tokyo {ZONES}/Etc/UTC && "$0" list --json'
    (project / "localtime").symlink_to(f"{ZONES}/Etc/UTC")
    argv = [*UNSHARE, "--mount", "sh", "-c", script, TICKD]
    tasks = json.loads(project.run(argv, env={"TZ": f":{project / 'localtime'}"}).stdout)
    assert [task["next"][11:] for task in tasks] == ["03:00:00+09:00", "03:00:00+00:00"]


def test_the_dashboard_follows_the_hosts_zone(project, monkeypatch):
    site = Site(Source(str(project.config(DAILY))))
    for zone in ("Asia/Tokyo", "Europe/Berlin"):
        monkeypatch.setenv("TZ", zone)
        assert site.config().settings.timezone == zone
