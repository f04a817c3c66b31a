"""The manual's examples work, its links lead somewhere, and it leaves out no key."""

import re
import shlex
import sys

import click
import pytest

from support.manual import follow
from support.project import REPOSITORY
from tickd.app.options import OptionKeys
from tickd.cli import cli
from tickd.config.inlets import INLET_KEYS
from tickd.config.load import load_files
from tickd.config.pools import POOL_KEYS
from tickd.config.tasks import TASK_KEYS
from tickd.model.config import Source

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]

# Their examples need a server or build on each other, so tests of their own follow them as a whole.
FOLLOWED = ("django", "postgresql", "sqs", "tutorial")


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        if language == "sh" or page.stem not in FOLLOWED
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.mark.parametrize("code", blocks("toml"))
def test_a_toml_example_is_valid(project, code):
    project.write("crontab", "")
    project.write(".env", "")
    (project / "cron.d").mkdir(0o755)
    assert load_files(Source(str(project.config(code)))).problems == ()


@pytest.mark.parametrize("code", blocks("python"))
def test_a_python_example_runs(project, code):
    project.write("tasks.py", code)
    project.config('app = "tasks"')
    project.run([sys.executable, "tasks.py"])
    if "def test_" in code:
        project.run([sys.executable, "-m", "pytest", "tasks.py"])
    assert project.json("check")["ok"]
    assert "job.failed" not in project.tickd("work", "--queue", "mail", "--stop-when-empty").stderr


@pytest.mark.parametrize(
    "code", [block for block in blocks("sh") if "\ntickd " in "\n" + block.values[0]]
)
def test_the_commands_in_a_shell_example_exist_and_take_those_words(code):
    for line in re.findall(r"^tickd (.*)", code, re.M):
        command, words = cli, shlex.split(line.partition(" > ")[0], comments=True)
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        assert command.make_context("tickd", words).args == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    table = PAGES[0].read_text().partition("## Manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in table] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("configuration", TASK_KEYS),
        ("queues", OptionKeys.__annotations__),
        ("workers", POOL_KEYS),
        ("sqs", INLET_KEYS),
        ("commands", cli.list_commands(click.Context(cli))),
    ],
)
def test_the_reference_is_complete(page, names):
    text = (REPOSITORY / "docs" / f"{page}.md").read_text()
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


def test_the_postgresql_page_can_be_followed(project, database):
    supervisor = follow("postgresql", project, database)
    supervisor.wait_for("worker.output", line="receipt for order 7")
    assert "GRANT USAGE ON SCHEMA tickd_production" in (project / "tickd.sql").read_text()
