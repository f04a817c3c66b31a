"""Supervisors with their own folders, and one store between them."""

import os
import random
import signal
from collections import Counter

import pytest

from support.clock import Clock
from support.ledger import slots_of
from support.project import HOLD
from support.waiting import alive, passes, until


@pytest.fixture
def hosts(projects, store_url):
    def hosts(count, config):
        made = [projects(f"host-{number}") for number in range(count)]
        for host in made:
            host.config(f'store = "{store_url}"\n{config}')
        return made

    return hosts


def one_server(command, more=""):
    return f'[tasks.t]\ncommand = "{command}"\nevery = 1\none_server = true\n{more}'


def test_one_run_per_slot_whatever_the_paths_zones_and_clocks(hosts, tmp_path):
    all_hosts = hosts(3, one_server(f"echo $TICKD_DUE >> {tmp_path}/host-0/slots"))
    supervisors = []
    for host, zone, skew in zip(
        all_hosts, ["UTC", "Asia/Tokyo", "America/Lima"], [0, 3, -2], strict=True
    ):
        Clock(host, ahead=skew)
        supervisors.append(host.start(env={"TZ": zone}))
    supervisors[0].wait_for("task.skipped", 2, reason="other_server")
    supervisors[2].wait_for("task.skipped", 2, reason="other_server")
    assert set(Counter(slots_of(all_hosts[0])).values()) == {1}


def test_no_slot_is_doubled_while_supervisors_are_killed(hosts, tmp_path):
    all_hosts = hosts(5, one_server(f"echo $TICKD_DUE >> {tmp_path}/host-0/slots"))
    supervisors = [host.start() for host in all_hosts]
    chance = random.Random(5)
    for _ in range(6):
        all_hosts[0].wait_for_lines("slots", len(all_hosts[0].lines("slots")) + 1)
        victim = chance.randrange(5)
        supervisors[victim].kill()
        supervisors[victim] = all_hosts[victim].start()
    assert set(Counter(slots_of(all_hosts[0])).values()) == {1}


def test_a_shared_lock_outlasts_its_lease_and_a_restart_and_is_freed_by_a_kill_from_afar(hosts):
    a, b = hosts(2, "lease = 3\n" + one_server(HOLD, 'overlap = "skip"'))
    first = a.start()
    first.wait_for("task.started")
    second = b.start()
    b.tickd("restart")
    first.wait_for("supervisor.ready", 2)
    a.tickd("trigger", "t")
    passes(4)
    assert b.json("trigger", "t", "--wait", code=1)["reason"] == "overlap"
    assert not second.events("task.started") and not first.events("task.finished")
    first.send(signal.SIGUSR2)
    b.tickd("kill", "t")
    first.wait_for("task.finished", status="killed")
    second.wait_for("task.started")


def test_the_lock_of_a_dead_host_returns_after_the_lease(hosts):
    a, b = hosts(2, "lease = 2\n" + one_server(HOLD, 'overlap = "skip"'))
    first = a.start()
    run = first.wait_for("task.started")
    first.kill()
    os.killpg(run["pid"], signal.SIGKILL)
    b.start().wait_for("task.started")


def test_a_run_that_outlived_its_locks_expiry_does_not_free_its_successors(hosts):
    task = f'[tasks.t]\ncommand = "{HOLD}"\none_server = true\noverlap = "wait"\n'
    a, b, c = hosts(3, task)
    a.config((a / "tickd.toml").read_text() + "overlap_expires = 1")
    c.config((c / "tickd.toml").read_text().replace('"wait"', '"skip"'))
    first, second = a.start(), b.start()
    a.tickd("trigger", "t")
    first.wait_for("task.started")
    b.tickd("trigger", "t")
    second.wait_for("task.started")
    a.open_gate()
    first.wait_for("task.finished", status="ok")
    assert first.stop() == 0
    assert "overlap" in c.tickd("test", "t", code=1).stderr


def test_replace_ends_the_run_on_the_other_host(hosts):
    a, b = hosts(2, f'[tasks.t]\ncommand = "{HOLD}"\none_server = true\noverlap = "replace"')
    first, second = a.start(), b.start()
    a.tickd("trigger", "t")
    old = first.wait_for("task.started")
    b.tickd("trigger", "t")
    second.wait_for("task.started")
    assert not alive(old["pid"])


def test_an_operator_anywhere_reaches_and_sees_every_host(hosts):
    a, b, desk = hosts(3, f'[tasks.t]\ncommand = "echo from $PWD; {HOLD}"')
    supervisors = [a.start(), b.start()]
    until(
        lambda: (
            {s["pid"] for s in desk.json("status")["supervisors"]} == {s.pid for s in supervisors}
        )
    )
    for command, event in [("pause", "paused"), ("resume", "resumed"), ("down", "maintenance")]:
        desk.tickd(command)
        for supervisor in supervisors:
            supervisor.wait_for(f"supervisor.{event}")
    desk.tickd("up")
    assert "2 supervisors" in desk.tickd("restart").stdout
    for supervisor in supervisors:
        supervisor.wait_for("supervisor.ready", 2)

    run_id = desk.json("trigger", "t")["id"]
    until(lambda: [run["id"] for run in desk.json("status")["running"]] == [run_id])
    until(lambda: desk.tickd("logs", "t").stdout.startswith("from "))
    desk.tickd("kill", "t")
    desk.wait_for_record("t", id=run_id, status="killed")
    assert sum(len(supervisor.events("task.started")) for supervisor in supervisors) == 1
    for host in (a, b):
        host.open_gate()
        assert host.json("trigger", "t", "--wait")["status"] == "ok"
    assert desk.tickd("trigger", "t", "--wait").stdout.startswith("from ")
    until(lambda: len(a.history()) == len(desk.history()) == 4)
    assert [supervisor.stop() for supervisor in supervisors] == [0, 0]
    desk.tickd("status", code=3)


def test_a_mutex_of_the_users_own_decides(project):
    project.write(
        "locks.py",
        """
        import os
        class Gate:
            def create(self, name, owner, seconds):
                if not os.path.exists("gate"):
                    raise OSError("not yet")
                return open("gate").read() == "yes"
            renew = exists = forget = create
        """,
    )
    project.config('mutex = "locks:Gat"\n' + one_server("true"))
    assert 'did you mean "Gate"' in project.tickd("run", code=78).stderr
    project.config('mutex = "locks:Gate"\n' + one_server("true"))
    supervisor = project.start()
    supervisor.wait_for("task.skipped", reason="store_unavailable")
    project.write("gate", "no")
    supervisor.wait_for("task.skipped", reason="other_server")
    project.write("gate", "yes")
    supervisor.wait_for("task.finished", status="ok")
