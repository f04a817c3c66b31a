"""Which jobs a project's workers know, and what `check` says of its settings."""

JOB = "from shop.tasks import *\nfrom tickd import job\n@job\ndef work(): note('ran', __name__)"


def warnings(project):
    """Without those about the tests' own server."""
    return [text for text in project.json("check")["warnings"] if "fsync" not in text]


def test_workers_know_the_jobs_that_the_urls_and_the_middleware_import(site, project):
    site.settings("ROOT_URLCONF = 'urls'\nMIDDLEWARE = ['shop.audit.Middleware']")
    project.write("urls.py", "import shop.bulk\nurlpatterns = []")
    project.write("shop/bulk.py", JOB)
    project.write("shop/audit.py", JOB)
    site.python("from shop import audit, bulk; audit.work.dispatch(); bulk.work.dispatch()")
    project.tickd("work", "--stop-when-empty")
    assert site.notes() == ["shop.audit", "shop.bulk"]
    assert warnings(project) == []


def test_check_names_the_jobs_that_no_worker_would_know(site, project):
    site.settings("ROOT_URLCONF = 'urls'")
    project.write("urls.py", "import only_on_web_hosts")
    project.write("shop/lazy.py", JOB)
    project.write("shop/tests.py", JOB)
    urls, lazy = warnings(project)
    assert '"urls"' in urls and "only_on_web_hosts" in urls
    assert lazy.startswith("shop/lazy.py:4: workers do not import shop.lazy")


def test_a_time_zone_that_the_schedule_ignores_is_named(site, project):
    site.settings("TIME_ZONE = 'Asia/Tokyo'")
    site.tasks("schedule.exec('true').daily_at('9:30').name('morning')")
    (warning,) = warnings(project)
    assert '"morning"' in warning and "TIME_ZONE" in warning
    project.start().wait_for("app.loaded")
    assert [alert["text"] for alert in project.json("status")["alerts"]] == [warning]
    assert project.json("next", "morning", "--count", 1)[0].endswith("09:30:00+00:00")
