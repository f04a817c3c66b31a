"""The package as users get it."""

import shutil
import sys

import pytest

from support.project import REPOSITORY


@pytest.fixture
def source(project):
    for name in ("pyproject.toml", "README.md"):
        (project / "source").mkdir(exist_ok=True)
        shutil.copy(REPOSITORY / name, project / "source")
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(REPOSITORY / "daemon", project / "source/daemon", ignore=ignore)
    return project / "source"


def as_wheel(project, source):
    project.run([sys.executable, "-m", "build", "--wheel", "--outdir", "dist", source])
    return str(next((project / "dist").iterdir()))


def as_git_url(project, source):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
        project.run([*git, *words])
    return f"git+file://{source}"


@pytest.mark.timeout(400)
@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_an_installed_package_runs_a_task_and_restarts_into_a_new_release(project, source, package):
    project.run([sys.executable, "-m", "venv", "--without-pip", "1"])
    install = ["-m", "pip", "--python", "1/bin/python", "install", package(project, source)]
    project.run([sys.executable, *install], timeout=300)
    (project / "current").symlink_to("1")
    tickd = str(project / "current/bin/tickd")
    project.run([tickd, "init"])
    supervisor = project.start(program=tickd)
    supervisor.wait_for("task.output", line="hello from hello")

    shutil.copytree(project / "1", project / "2", symlinks=True)
    next((project / "2").glob("lib/*/site-packages/tickd/model/version.py")).write_text(
        'VERSION = "9"'
    )
    (project / "next").symlink_to("2")
    (project / "next").replace(project / "current")
    project.run([tickd, "restart"])
    assert supervisor.wait_for("supervisor.ready", 2)["version"] == "9"
    assert supervisor.stop() == 0

    assert '"web" extra' in project.run([tickd, "web"], code=1).stderr
    refusal = project.run([tickd, "status"], code=78, env={"TICKD_STORE": "redis://127.0.0.1:1"})
    assert '"redis" extra' in refusal.stderr
    assert len(refusal.stderr.splitlines()) == 1


def test_the_example_shows_tasks_and_jobs(project):
    shutil.copytree(REPOSITORY / "config", project / "config", ignore=shutil.ignore_patterns(".*"))
    supervisor = project.start("run", "-c", "config/tickd.toml")
    supervisor.wait_for("task.output", task="hello")
    supervisor.wait_for("job.processed")
