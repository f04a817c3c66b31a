"""A Python schedule with entries that are wrong, or that mean something else than they seem to."""

import pytest

from support.waiting import until

GOOD = """
@job
def work(count: int = 0): note("ran", count)
schedule.job(work).every_second().name("good")
"""
BAD = {
    "schedule.job(work).cron('0 0 31 2 *').name('never')": 'fire (in task "never")',
    "schedule.job(work).daily_at('25:00').name('late')": "is not a time of day",
    "schedule.job(work).cron(None).name('none')": "cron: ",
    "schedule.job(work).dialy().name('typo')": 'did you mean "daily"?',
    "schedule.job(work).twice_daily(1, 2, 3).name('three')": "twice_daily: ",
    "schedule.job(work).daily().timezone('Mars/Base').name('mars')": "Mars/Base",
    "schedule.job(work, 'seven').daily().name('argument')": "count",
    "schedule.job('app.gone').daily()": "app.gone",
    "schedule.job(work).daily().name(['list'])": "name: must be a string",
    "schedule.job(work).daily().name('good')": 'two tasks are named "good"',
    "schedule.call(None).daily()": "takes the function itself",
    "schedule.module(None).daily()": "a command takes words",
    "schedule.group(nope=1).exec('grouped')": 'unknown key "nope"',
    "schedule.group().at('never').exec('timed')": "is not a time of day",
    "schedule.exec('true').name('loop').follows('loop').at_start()": "makes a cycle",
}


def test_bad_entries_are_reported_and_stop_no_other(project):
    config = 'crontabs = ["crontab"]\n[workers.default]\n[tasks.toml]\njob = "app.lost"\nevery = 1'
    project.write("crontab", "")
    project.app(GOOD + "\n".join(BAD), config)
    supervisor = project.start()
    project.wait_for_lines("ran")
    (problem,) = project.json("status")["problems"]
    errors = project.json("check", code=78)["errors"]
    assert problem.split("\n") == errors and "app.lost" in errors[0]
    for error, words in zip(errors[1:], BAD.values(), strict=True):
        assert words in error
    assert errors[2].startswith("app.py:24: daily_at: ")
    assert "can never fire" in project.tickd("next", "never", code=78).stderr

    project.write("crontab", "@daily true\n")
    supervisor.wait_for("supervisor.reloaded", tasks=3)
    assert project.json("status")["problems"] == [problem]
    assert {event["task"] for event in supervisor.events("task.finished")} == {"good"}
    assert len(supervisor.events("app.failed")) == 1


def test_a_mended_entry_starts_and_a_newly_bad_one_is_kept_out(project):
    entry = "schedule.exec('true').every({!r}).name('entry')"
    project.app(GOOD + entry.format("soon"), "[workers.default]")
    supervisor = project.start()
    supervisor.wait_for("app.failed")
    project.app(GOOD + entry.format("1s"), None)
    supervisor.wait_for("task.finished", task="entry")
    assert project.json("status")["problems"] == []
    project.app(GOOD + entry.format("whenever"), None)
    project.tickd("reload", code=1)
    supervisor.wait_for_more("task.finished", task="entry")


def test_a_single_minute_runs_the_good_entries_and_fails(project):
    project.app("schedule.call(note, 'ran').at_start()\nschedule.exec('x').follows('nothing')")
    project.tickd("run", "--once", code=1)
    assert len(project.lines("ran")) == 1


def test_an_app_that_expects_the_error_gets_it(project):
    project.app("""
        def add(time):
            return schedule.exec("true").name("t").daily().at(time)
        try:
            add("25:00")
        except ValueError:
            note("caught")
        assert not hasattr(schedule, "fortnightly")
    """)
    assert project.json("check")["errors"] == [] and project.lines("caught")
    project.app("schedule.exec('true').at('25:00')")
    assert "ValueError" in project.python("import app", code=1).stderr


def surprises(project):
    return [a["text"] for a in project.json("status")["alerts"] if a["kind"] == "schedule"]


def test_check_and_status_name_a_call_that_is_undone(project):
    project.app("schedule.exec('true').every('3d').at('19:00').name('water')")
    (warning,) = project.json("check")["warnings"]
    assert warning.startswith('app.py:19: task "water": another call undoes every("3d")')
    project.start().wait_for("app.loaded")
    assert surprises(project) == [warning]
    times = project.json("next", "water", "--from", "2030-01-01", "--count", 2)
    assert times == ["2030-01-01T19:00:00+00:00", "2030-01-02T19:00:00+00:00"]


@pytest.mark.usefixtures("on_each_store")
def test_check_and_status_name_the_tasks_that_each_host_runs(project):
    project.app(
        """
        schedule.exec("true").daily().name("doubled")
        schedule.exec("true").daily().name("single").on_one_server()
        schedule.exec("true").daily().name("meant").one_server(False)
        schedule.exec("true").daily().name("elsewhere").environments("staging")
        schedule.exec("true").at_start().name("start")
        """,
        'timezone = "UTC"',
    )
    project.start().wait_for("app.loaded")
    assert surprises(project) == []
    before = project.json("check")["warnings"]
    project.start(env={"TICKD_STATE_DIR": str(project / "second")})
    (said,) = until(lambda: surprises(project))
    assert 'every slot of "doubled"; set one_server' in said
    assert set(project.json("check")["warnings"]) - set(before) == {f"tickd.toml: {said}"}
