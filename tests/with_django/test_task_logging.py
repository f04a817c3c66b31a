"""Django logs the failures of its own tasks, so tickd must not."""

SETTINGS = """
TASKS = {"default": {"BACKEND": "tickd.django.Backend"}}
LOGGING = {
    "version": 1,
    "formatters": {"named": {"format": "%(levelname)s %(name)s"}},
    "handlers": {"file": {"class": "logging.FileHandler", "filename": "log", "formatter": "named"}},
    "root": {"handlers": ["file"]},
    "disable_existing_loggers": False,
}
"""


def test_a_task_and_a_job_are_each_logged_once(site, project):
    site.settings(SETTINGS)
    site.tasks("""
        from django.tasks import task
        @task
        def djangos(): 1 / 0
        @job
        def ours(): 1 / 0
    """)
    site.python("djangos.enqueue(); ours.dispatch()")
    project.tickd("work", "--stop-when-empty")
    errors = [line for line in project.lines("log") if line.startswith("ERROR")]
    assert errors == ["ERROR django.tasks", "ERROR tickd.job"]
