import django

from support.manual import follow


def test_the_django_page_can_be_followed(project, database):
    has_tasks = django.VERSION >= (6, 0)
    supervisor = follow("django", project, database, up_to=None if has_tasks else "## django.tasks")
    supervisor.wait_for("worker.output", line="welcome, ada")
    if has_tasks:
        supervisor.wait_for("worker.output", line="users: 1")
    assert project.json("trigger", "sessions", "--wait")["status"] == "ok"
    assert project.run(["python", "manage.py", "check", "--database", "default"]).stderr == ""
    assert not supervisor.events("job.failed")
