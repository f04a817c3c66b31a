"""`tickd reload` and `tickd restart --wait` say how the deploy went."""

import pytest

from support.ledger import TICK
from support.waiting import until

NEW = '[tasks.new]\ncommand = "true"\n'
commands = pytest.mark.parametrize("words", [["reload"], ["restart", "--wait"]], ids=" ".join)


@commands
def test_it_returns_once_the_new_schedule_is_in_force(project, words):
    project.app("", TICK)
    supervisor = project.start()
    project.app("time.sleep(0.5)", TICK + NEW)
    assert str(supervisor.pid) in project.tickd(*words).stdout
    project.tickd("trigger", "new")


@commands
def test_it_fails_for_a_broken_file_or_app_each_time_until_they_are_mended(project, words):
    project.app("", TICK)
    project.start()
    project.app("", TICK + "timout = 1")
    for _ in range(2):
        assert "timout" in project.tickd(*words, code=1).stderr
    project.app("import no_such_module", TICK)
    assert "no_such_module" in project.tickd(*words, code=1).stderr
    project.app("", TICK)
    project.tickd(*words)


@commands
def test_it_fails_without_a_supervisor_or_an_outcome(project, words):
    project.app("")
    assert "no supervisor" in project.tickd(*words, code=1).stderr
    project.start()
    project.app("hold()")
    assert "no outcome within" in project.tickd(*words, "--timeout", "0.2", code=1).stderr


@commands
def test_it_fails_if_the_supervisor_dies_meanwhile(project, words):
    project.app("")
    supervisor = project.start()
    project.app("note('importing'); hold()")
    waiting = project.start(*words, ready=False)
    project.wait_for_lines("importing")
    supervisor.kill()
    assert waiting.wait() == 1
    assert "has stopped" in waiting.log_path.read_text()


@commands
def test_it_follows_a_change_of_store(project, words):
    project.config(TICK)
    supervisor = project.start()
    project.config('store = "sqlite:///other.db"\n' + TICK)
    project.tickd(*words)
    assert supervisor.wait_for("supervisor.ready", 2)
    until(lambda: project.json("status")["problems"] == [])


@pytest.mark.parametrize("words", [["reload"], ["restart"]], ids=" ".join)
def test_a_release_that_names_another_state_dir_is_told_so(project, words):
    project.config(TICK)
    supervisor = project.start()
    project.config('state_dir = "elsewhere"\n' + TICK)
    error = project.tickd(*words, code=1).stderr
    assert all(str(fact) in error for fact in (supervisor.pid, project / ".tickd", "elsewhere"))
    assert not (project / "elsewhere").exists()


def test_a_reload_fails_for_a_bad_included_crontab(project):
    project.write("crontab", "* * * * * true\n")
    project.config('crontabs = ["crontab"]')
    project.start()
    project.write("crontab", "61 * * * * true\n")
    assert "crontab:1" in project.tickd("reload", code=1).stderr


def test_as_a_units_exec_reload_it_reloads_that_unit_alone(project):
    project.app("")
    resident, pool = project.start(), project.start("work")
    project.tickd("reload", env={"MAINPID": str(pool.pid)})
    pool.wait_for("supervisor.reloaded")
    assert not resident.events("supervisor.reloading")


def test_restart_waits_for_every_host_and_names_the_one_that_failed(projects, store_url):
    here, there = projects("here"), projects("there")
    for project in (here, there):
        project.config(f'store = "{store_url}"')
    supervisors = [here.start(), there.start()]
    until(lambda: len(here.json("status")["supervisors"]) == 2)
    assert len(here.tickd("restart", "--wait").stdout.splitlines()) == 2
    assert all(supervisor.wait_for("supervisor.ready", 2) for supervisor in supervisors)
    there.config(f'store = "{store_url}"\ntimout = 1')
    result = here.tickd("restart", "--wait", code=1)
    assert str(supervisors[0].pid) in result.stdout
    assert str(supervisors[1].pid) in result.stderr and "timout" in result.stderr
