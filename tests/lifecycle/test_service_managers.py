import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support.ledger import TICK
from support.machine import needs_program
from support.project import HOLD, REPOSITORY, TICKD, Supervisor
from support.waiting import alive, until
from tickd.processes.users import own_name


@pytest.fixture(params=["path", "abstract"])
def systemd(request, tmp_path_factory):
    name = f"@tickd-test-{os.urandom(8).hex()}"
    if request.param == "path":
        name = str(tmp_path_factory.mktemp("n") / "s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.settimeout(30)
        yield name, listener


def test_the_notify_protocol(project, systemd):
    name, listener = systemd
    heard = []

    def hear(*wanted):
        for word in wanted:
            while word not in (message := listener.recv(4096).decode()):
                heard.append(message)
        return message

    project.config(TICK)
    supervisor = project.start(ready=False, env={"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "900000"})
    hear("READY=1")
    supervisor.send(signal.SIGUSR2)
    hear("STATUS=paused", "WATCHDOG=1", "WATCHDOG=1")
    project.tickd("restart")
    assert "MONOTONIC_USEC=" in hear("RELOADING=1")
    hear("READY=1", "WATCHDOG=1")
    project.config("broken")
    supervisor.send(signal.SIGHUP)
    hear("RELOADING=1")
    assert "tickd.toml" in hear("the reload was rejected")
    hear("READY=1")
    assert "STOPPING=1" not in heard
    supervisor.send(signal.SIGTERM)
    hear("STOPPING=1")
    assert supervisor.wait() == 0


def test_the_status_names_an_app_that_cannot_be_imported_until_it_can(project, systemd):
    name, listener = systemd
    project.app("import no_such_module")
    project.start(ready=False, env={"NOTIFY_SOCKET": name})
    messages = iter(lambda: listener.recv(4096).decode(), None)
    assert next(text for text in messages if "no_such_module" in text).startswith("STATUS=")
    project.app("")
    assert "STATUS=running, 0 tasks" in messages


def as_a_service(project, *words, **options):
    """Its standard error is a socket that $JOURNAL_STREAM names, as systemd arranges it."""
    ours, theirs = socket.socketpair()
    with ours, theirs:
        status = os.fstat(theirs.fileno())
        env = {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        project.start(*words, ready=False, stderr=theirs, env=env, **options)
        return ours.dup().makefile(newline="\n")


@pytest.mark.parametrize("form", ["json", "console"])
def test_the_journal_gets_each_lines_priority(project, form):
    failing = """[tasks.t]\ncommand = 'echo \\"level\\":\\"error\\"; false'\nat_start = true\n"""
    project.app(
        "@job(tries=2)\ndef fail(): 1 / 0", f'log_format = "{form}"\n{failing}[workers.default]'
    )
    project.dispatch("fail.dispatch()")
    wanted = {"task.output": "", "task.finished": "<3>", "job.retrying": "<4>", "job.failed": "<3>"}
    seen = {}
    with as_a_service(project) as journal:
        while seen.keys() != wanted.keys():
            line = next(journal)
            seen |= {event: re.match(r"(<\d>)?", line)[0] for event in wanted if event in line}
    assert seen == wanted


def test_so_does_a_refusal_to_start_but_not_a_log_that_goes_elsewhere(project):
    project.config("timout = 1")
    with as_a_service(project) as journal:
        assert next(journal).startswith("<3>tickd.toml")
    elsewhere = project.tickd("run", code=78, env={"JOURNAL_STREAM": "1:2"})
    assert elsewhere.stderr.startswith("tickd.toml")


@needs_program("systemd-analyze")
def test_the_dashboard_is_sandboxed_and_leaves_the_state_folders_mode_alone():
    unit = REPOSITORY / "systemd/tickd-web.service"
    rating = ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]
    subprocess.run(rating, check=True, capture_output=True)
    assert not re.search("^StateDirectory", unit.read_text(), re.M)


@needs_program("systemd-analyze")
@pytest.mark.parametrize("name", ["tickd", "tickd-web"])
def test_the_unit_file_verifies(name):
    unit = REPOSITORY / f"systemd/{name}.service"
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert result.returncode == 0
    assert "tickd" not in result.stdout + result.stderr


def test_the_shipped_program_file_under_supervisord(project, tmp_path_factory):
    project.config(TICK + f'[tasks.long]\ncommand = "{HOLD}"\nat_start = true')
    program = (REPOSITORY / "config/supervisord.conf").read_text()
    for shipped, ours in {
        "/opt/tickd/bin/tickd": TICKD,
        "/etc/tickd/tickd.toml": project / "tickd.toml",
        "/var/lib/tickd": project / ".tickd",
        "user=tickd": f"user={own_name()}",
        "/var/log/supervisor/tickd.log": project / "tickd.log",
    }.items():
        assert shipped in program
        program = program.replace(shipped, str(ours))
    control_socket = tmp_path_factory.mktemp("s") / "s"
    project.write(
        "supervisord.conf",
        f"""[supervisord]\nnodaemon=true\n[unix_http_server]\nfile={control_socket}
[supervisorctl]\nserverurl=unix://{control_socket}\n[rpcinterface:supervisor]
supervisor.rpcinterface_factory=supervisor.rpcinterface:make_main_rpcinterface\n{program}""",
    )
    programs = Path(sys.executable).parent

    def control(*words):
        return project.run(
            [programs / "supervisorctl", "-c", "supervisord.conf", *words], None
        ).stdout

    manager = project.start("-c", "supervisord.conf", program=programs / "supervisord", ready=False)
    until(lambda: "RUNNING" in control("status"))
    log = Supervisor(manager.process, project / "tickd.log")
    pid = log.wait_for("supervisor.ready")["pid"]
    control("signal", "USR2", "tickd")
    log.wait_for("task.skipped", reason="paused")
    control("signal", "CONT", "tickd")
    log.wait_for_more("task.finished", task="tick")
    stopping = project.start(
        "-c", "supervisord.conf", "stop", "tickd", program=programs / "supervisorctl", ready=False
    )
    log.wait_for("supervisor.stopping")
    project.open_gate()
    assert stopping.wait() == 0
    assert not alive(pid)
    assert project.history("long")[0]["status"] == "ok"
    assert manager.stop() == 0
