"""Jobs that would wait for ever are named by `check` and `status`."""

from support.waiting import until

JOBS = "@job\ndef usual(): ...\n@job(queue='mails')\ndef send(): ..."


def said_by_both(project):
    (warning,) = project.json("check")["warnings"]
    project.start()
    assert until(lambda: project.json("status")["problems"]) == [warning]
    return warning


def test_an_app_that_dispatches_to_another_store(project):
    project.app(f"configure(store='sqlite:///other.db')\n{JOBS}", "[workers.default]")
    warning = said_by_both(project)
    assert "other.db, but the workers read" in warning and ".tickd/store.db" in warning


def test_or_to_another_namespace_and_no_password_is_shown(project, redis_servers):
    server = redis_servers("appendonly yes")
    server.client.execute_command("ACL", "SETUSER", "app", "on", ">hunter2", "~*", "+@all")
    url = server.url.replace("//", "//app:hunter2@")
    project.app(
        f"configure(store={url!r}, namespace='shop')\n{JOBS}", f'store = "{url}"\n[workers.a]'
    )
    warning = said_by_both(project)
    assert "(shop), but the workers read" in warning and "hunter2" not in warning


def test_a_job_whose_queue_no_pool_takes(project):
    project.app(JOBS, '[workers.default]\nqueues = ["default", "mail"]')
    expected = 'job app.send: no pool works on its queue "mails"; did you mean "mail"?'
    assert said_by_both(project) == expected
    project.start("work", "--queue", "mails").wait_for("worker.started")
    assert project.json("status")["problems"] == project.json("check")["warnings"] == []


def test_an_app_with_jobs_and_no_pool_at_all(project):
    project.app("@job\ndef usual(): ...")
    assert "add [workers.NAME]" in said_by_both(project)


def test_jobs_that_wait_on_a_queue_which_no_code_names(project, on_each_store):
    project.app("@job\ndef usual(): ...", "[workers.default]")
    project.dispatch("usual.options(queue='defualt').dispatch()")
    assert project.json("status", code=3)["problems"] == [
        'queue "defualt": it has 1 job, and no pool works on it; did you mean "default"?'
    ]


def test_the_starter_file_says_where_a_jobs_limits_go(project):
    project.tickd("init")
    (line,) = [line for line in project.lines("tickd.toml") if line.startswith("[defaults]")]
    assert "jobs take theirs from [workers" in line
