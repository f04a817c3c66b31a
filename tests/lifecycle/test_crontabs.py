import pytest

from support.ledger import TICK


@pytest.fixture
def project(project):
    (project / "home").mkdir()
    project.env["HOME"] = str(project / "home")
    return project


def test_a_crontab_runs_with_crons_meaning(project):
    project.write(
        "crontab",
        """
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
