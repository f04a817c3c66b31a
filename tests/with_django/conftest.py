import django
import pytest

from support.django_site import Site

# Not a skip: `make test-django` runs these on a Python that Django 6 supports.
collect_ignore = ["test_django_tasks.py", "test_task_logging.py"] if django.VERSION < (6, 0) else []


@pytest.fixture
def site(project, database):
    return Site(project, database)
