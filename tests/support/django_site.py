"""A small Django project: the app `shop`, with one model."""

import sys
import textwrap
from urllib.parse import urlsplit

from support.project import APP_HEADER

_MODELS = """
from django.db import models

class Order(models.Model):
    text = models.TextField()
"""
_IMPORTS = """\
from django.db import connection, transaction
from shop.models import Order
"""


class Site:
    """Its database is PostgreSQL's `database`. Its files of notes and gates are in shop/."""

    def __init__(self, project, database):
        self.project, self.database = project, database
        database.sql("CREATE TABLE shop_order (id serial PRIMARY KEY, text text NOT NULL)")
        project.write("shop/__init__.py", "")
        project.write("shop/models.py", _MODELS)
        self.settings()
        self.config()
        self.tasks("")

    def settings(self, more="", **database):
        url = urlsplit(self.database.url)
        keys = {"ENGINE": "django.db.backends.postgresql", "NAME": self.database.name}
        keys |= {"USER": "app", "PASSWORD": url.password, "HOST": url.hostname, "PORT": url.port}
        self.project.write(
            "settings.py",
            f"BASE_DIR = {str(self.project.folder)!r}\n"
            "INSTALLED_APPS = ['tickd.django', 'shop']\n"
            "DEFAULT_AUTO_FIELD = 'django.db.models.AutoField'\n"
            f"DATABASES = {{'default': {keys | database!r}}}\n{textwrap.dedent(more)}",
        )

    def config(self, more="[workers.default]", store=None):
        store = store or self.database.url
        self.project.config(f'django = "settings"\nstore = "{store}"\n{textwrap.dedent(more)}')

    def tasks(self, source):
        self.project.write("shop/tasks.py", APP_HEADER + _IMPORTS + textwrap.dedent(source))

    def manage(self, *words, **options):
        return self._run("-m", "django", *words, **options)

    def python(self, source, **options):
        """As a web process would run it."""
        setup = "import django; django.setup()\nfrom shop.tasks import *\n"
        return self._run("-c", setup + textwrap.dedent(source), **options)

    def notes(self, count=0, name="ran"):
        return self.project.wait_for_lines(f"shop/{name}", count)

    def _run(self, *words, **options):
        env = {"DJANGO_SETTINGS_MODULE": "settings", "PYTHONPATH": str(self.project.folder)}
        return self.project.run([sys.executable, *words], env=env, **options)
