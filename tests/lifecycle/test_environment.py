"""`${NAME}`, the top-level `env_file`, and a pool's own variables, user and priority."""

import os
import pwd
import signal
import tempfile

import pytest

from support.machine import needs_namespaces, needs_root, with_python_for_all
from support.waiting import until

APP = """
SEEN = os.environ["SECRET"]

@job
def show(*names):
    note("ran", SEEN, *map(os.environ.get, names))
"""


def test_the_env_file_reaches_the_store_the_app_tasks_and_workers(project):
    project.write(".env", "SECRET=old\nWHERE=jobs.db\nSET=by the file\n")
    project.env["SET"] = "by the process"
    config = """
        env_file = ".env"
        store = "sqlite:///${FOLDER:-./}${WHERE}"
        [tasks.t]
        command = "echo $SECRET $SET >> task"
        at_start = true
        [workers.default]
        """
    project.app(APP, config)
    supervisor = project.start()
    project.tickd("dispatch", "app.show", '"SET"')
    assert project.wait_for_lines("ran") == project.wait_for_lines("task") == ["old by the process"]
    assert (project / "jobs.db").exists()
    project.write(".env", "SECRET=new\nWHERE=jobs.db\n")
    project.tickd("reload")
    supervisor.wait_for("worker.started", 2)
    project.python("from app import *; show.dispatch()", env={"SECRET": ""})
    assert project.wait_for_lines("ran", 2)[1] == "new"


def test_an_unset_name_is_an_error_with_its_key(project):
    project.write(".env", "DATABASE_URI=hunter2")
    config = """
        env_file = ".env"
        store = "${DATABASE_URL}"
        [mail]
        host = "${SMTP_HOST"
        [tasks.t]
        command = "echo ${NOT_OURS}"
        ping_after = ["https://example.com/${TOKEN}"]
        """
    project.app("@job\ndef f(): ...", config)
    errors = project.json("check", code=78)["errors"]
    assert [error.split(": ")[1] for error in errors] == [
        "store",
        "mail.host",
        "tasks.t.ping_after",
    ]
    assert errors[0].endswith(
        'is not set in the environment, nor in .env; did you mean "DATABASE_URI"?'
    )
    for error in (
        project.tickd("status", code=78),
        project.python("import app; app.f.dispatch()", code=1),
    ):
        assert "store: ${DATABASE_URL} is not set" in error.stderr and "hunter2" not in error.stderr


def test_a_missing_env_file_is_a_warning_and_a_broken_one_hides_no_default(project):
    project.app(
        "@job\ndef f(): ...", 'env_file = ".env"\nstore = "${URL:-sqlite:///dev.db}"\n[workers.a]'
    )
    (warning,) = project.json("check")["warnings"]
    assert ".env" in warning
    project.write(".env", "URL sqlite:///real.db")
    assert ".env:1" in project.python("import app; app.f.dispatch()", code=1).stderr


def test_a_pool_has_variables_and_a_priority_of_its_own(project):
    project.write(".env", "SECRET=top\nA=top\nB=top")
    project.write("pool.env", "A=file\nB=file")
    config = """
        env_file = ".env"
        [workers.default]
        env_file = "pool.env"
        env = { B = 3.10 }
        nice = 5
        """
    project.app(APP, config)
    supervisor = project.start()
    project.tickd("dispatch", "app.show", '"A"', '"B"')
    assert project.wait_for_lines("ran") == ["top file 3.10"]
    pid = supervisor.wait_for("worker.started")["pid"]
    assert os.getpriority(os.PRIO_PROCESS, pid) == min(os.nice(0) + 5, 19)
    (project / "pool.env").unlink()
    os.kill(pid, signal.SIGTERM)
    assert "pool.env" in supervisor.wait_for("worker.boot_failed")["error"]


def test_work_takes_them_as_flags(project):
    project.write("pool.env", "SECRET=file")
    project.app(APP.replace('os.environ["SECRET"]', 'os.getenv("SECRET")'))
    project.dispatch("show.dispatch('A')")
    project.tickd("work", "--once", "--env-file", "pool.env", "--env", "A=b=c")
    assert project.lines("ran") == ["file b=c"]


@pytest.fixture
def public_folder():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chmod(folder, 0o755)
        yield folder


@needs_root
@needs_namespaces
def test_a_pool_runs_as_its_user_and_says_if_the_store_is_closed_to_it(public_folder, projects):
    project, nobody = projects(public_folder), pwd.getpwnam("nobody")
    project.env["OURS"] = "secret"
    app = (
        "@job(keep_result=True)\ndef who(): print('hello'); return [os.getuid(), os.getenv('OURS')]"
    )
    project.app(app, '[workers.default]\nuser = "nobody"')
    supervisor = project.start(before=with_python_for_all())
    assert (
        'the user "nobody" may not write to' in supervisor.wait_for("worker.boot_failed")["error"]
    )
    assert supervisor.stop() == 0
    os.chown(project / ".tickd", 0, nobody.pw_gid)
    (project / ".tickd").chmod(0o2770)
    supervisor = project.start(before=with_python_for_all())
    project.dispatch(f"assert who.dispatch().result(30) == [{nobody.pw_uid}, None]")
    until(lambda: supervisor.events("worker.output", line="hello"))
