"""The key `django`, `manage` tasks, and the checks."""

import sys

import pytest

COMMAND = """
from django.core.management.base import BaseCommand
from shop.models import Order

class Command(BaseCommand):
    def add_arguments(self, parser): parser.add_argument("words", nargs="*")
    def handle(self, words, **_): print(Order.objects.count(), words)
"""


def test_every_kind_of_task_finds_django_set_up(site, project):
    project.write("shop/management/commands/count.py", COMMAND)
    project.write(
        "shop/chores.py", "from shop.models import Order\ndef count(): print(Order.objects.count())"
    )
    site.tasks("""
        @job
        def count(): note("ran", Order.objects.count())
        schedule.manage("count", "a b", 7).name("python").daily()
    """)
    site.config("""
        [workers.default]
        [tasks.line]
        manage = "count 'a b' $HOME;"
        cwd = "/"
        [tasks.call]
        call = "shop.chores:count"
        [tasks.job]
        job = "shop.tasks.count"
        at_start = true
    """)
    project.start()
    said = [project.tickd("trigger", name, "--wait").stdout for name in ("line", "python", "call")]
    assert said == ["0 ['a b', '$HOME;']\n", "0 ['a b', '7']\n", "0\n"]
    assert site.notes(1) == ["0"]


def test_the_variable_wins_as_it_does_in_manage_py(site, project):
    project.write("production.py", "from settings import *\nWHERE = 'production'")
    project.write(".env", "DJANGO_SETTINGS_MODULE=production")
    site.tasks("from django.conf import settings\n@job\ndef work(): note('ran', settings.WHERE)")
    site.config('env_file = ".env"\n[workers.default]')
    project.tickd("dispatch", "shop.tasks.work")
    project.tickd("work", "--stop-when-empty")
    assert site.notes() == ["production"]


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("tickd.toml", 'django = "mysite.settings"', 'django: there is no module "mysite"'),
        ("tickd.toml", 'django = "mysite/settings.py"', 'did you mean "mysite.settings"?'),
        ("tickd.toml", "django = true", "must name the settings module"),
        ("tickd.toml", '[tasks.t]\nmanage = "check"', 'needs the top-level key "django"'),
        (
            "tickd.toml",
            'django = "settings"\n[tasks.t]\nmanage = "./manage.py x"',
            "without manage.py",
        ),
        ("tickd.toml", 'django = "settings"\n[tasks.t]\nmanage = "x \'y"', "No closing quotation"),
        ("settings.py", "import os\nos.environ['KEY']", "settings.py:2: Django cannot be set up"),
        ("settings.py", "INSTALLED_APPS = ['nope']", "django: Django cannot be set up"),
        ("settings.py", "", "has no INSTALLED_APPS"),
        ("shop/tasks.py", "import nope", "shop/tasks.py:1: Django cannot be set up"),
    ],
)
def test_a_mistake_gets_one_line(site, project, file, text, words):
    project.write(file, text)
    (line,) = project.tickd("check", code=78).stderr.splitlines()
    assert words in line


def test_a_missing_django_is_named(project):
    project.config('django = "settings"')
    hidden = "import sys; sys.modules['django'] = None; from tickd.cli import main; main()"
    ended = project.run([sys.executable, "-c", hidden, "dispatch", "x"], code=78)
    assert ended.stderr.startswith("django: Django is not installed")


def test_tickd_check_knows_the_commands_and_the_installed_apps(site, project):
    site.settings("INSTALLED_APPS = ['shop']")
    site.config('[tasks.t]\nmanage = "migrat"')
    warnings = "\n".join(project.json("check")["warnings"])
    assert 'add "tickd.django" to INSTALLED_APPS' in warnings
    assert 'no command "migrat"; did you mean "migrate"?' in warnings


def test_djangos_own_checks(site, project, postgres_server):
    def warned(*words):
        return site.manage("check", *words).stderr

    assert warned("--database", "default") == ""
    site.config(store=(other := postgres_server.new_database()).url)
    assert "tickd.W006" in warned("--database", "default")
    postgres_server.drop(other)
    assert "tickd.W005" in warned("--database", "default")
    assert warned() == ""
    project.config('store = "${NOT_SET}"')
    assert "tickd.W002" in warned()
    project.config("")
    assert 'django = "settings"' in warned()
    (project / "tickd.toml").unlink()
    assert "tickd.W001" in warned()


def test_djangos_own_errors_reach_the_log(site, project):
    site.tasks("""
        import logging
        @job
        def work():
            logging.getLogger("django.db").error("said")
    """)
    supervisor = project.start()
    site.python("work.dispatch()")
    assert supervisor.wait_for("job.log", logger="django.db")["message"] == "said"


def test_a_web_process_finds_the_file_from_any_folder(site, project):
    site.tasks("@job\ndef work(): pass")
    site.python("work.dispatch()", cwd="/")
    assert project.json("queues")[0]["ready"] == 1
