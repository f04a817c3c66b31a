import os
import shutil

import pytest
from hypothesis import settings

from support import releases
from support.matrix import surplus
from support.postgres_server import PgBouncer, PostgresServer
from support.project import Project
from support.redis_server import Proxy, RedisServer
from support.sqs_server import NO_AWS, Moto, Sqs

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=200
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--every-pair", action="store_true", help="run each case on each store")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "released" in item.fixturenames:  # The first of these has to install it.
            item.add_marker(pytest.mark.timeout(600))
    if not config.getoption("--every-pair"):
        left_out = set(surplus([item for item in items if item.path.parent.name == "lifecycle"]))
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"in CI, a skipped test is a failure: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"in CI, a skipped module is a failure: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _no_outer_configuration(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("TICKD_", "AWS_"))]:
        monkeypatch.delenv(name)
    for name, value in NO_AWS.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def projects(tmp_path):
    """Makes projects by name; each stands for one host."""
    made = []

    def make(name):
        made.append(Project(tmp_path / name))
        return made[-1]

    yield make
    logs = [log for project in made for log in project.close()]
    for log in logs:
        print(log[-6000:])
    assert not any("supervisor.bug" in log for log in logs)


@pytest.fixture
def project(projects):
    return projects("project")


@pytest.fixture
def redis_servers(tmp_path):
    made = []

    def make(*settings, **options):
        made.append(RedisServer(tmp_path / f"redis-{len(made)}", *settings, **options))
        return made[-1]

    yield make
    for server in made:
        server.kill()


@pytest.fixture
def redis_server(redis_servers):
    return redis_servers("appendonly yes", "appendfsync no")


@pytest.fixture
def proxy(redis_server):
    proxy = Proxy(redis_server.port)
    yield proxy
    proxy.close()


@pytest.fixture(scope="session")
def postgres_server():
    """For the tests that leave it running. Nothing of theirs has to outlast a power cut."""
    server = PostgresServer("fsync = off", "password_encryption = md5", "shared_buffers = 32MB")
    yield server
    server.close()


@pytest.fixture
def database(postgres_server):
    database = postgres_server.new_database()
    yield database
    postgres_server.drop(database)


@pytest.fixture
def own_database():
    """On a server as it is installed, which the test may stop."""
    server = PostgresServer()
    yield server.new_database()
    server.close()


@pytest.fixture
def postgres_proxy(database):
    proxy = Proxy(database.server.port)
    proxy.url = database.url_for("app", port=proxy.port)
    yield proxy
    proxy.close()


@pytest.fixture
def pgbouncer(database):
    if not (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")):
        pytest.skip("needs pgbouncer")
    pooler = PgBouncer(database, program)
    yield pooler
    pooler.close()


@pytest.fixture(scope="session")
def moto():
    server = Moto()
    yield server
    server.close()


@pytest.fixture
def sqs(moto, monkeypatch, request):
    front = Sqs(moto)
    monkeypatch.setenv("AWS_ENDPOINT_URL", front.endpoint)
    if "project" in request.fixturenames:
        request.getfixturevalue("project").env["AWS_ENDPOINT_URL"] = front.endpoint
    yield front
    front.close()


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """An environment with the last release."""
    return releases.environment_of(releases.LAST, tmp_path_factory)


@pytest.fixture
def url_of(request, tmp_path):
    """A store of the given kind, which several projects can share."""

    def url_of(kind):
        if kind == "sqlite":
            return f"sqlite://{tmp_path}/shared/store.db"
        fixtures = {"redis": "redis_server", "postgres": "database", "pgbouncer": "pgbouncer"}
        return request.getfixturevalue(fixtures[kind]).url

    return url_of


@pytest.fixture(params=["sqlite", "redis", "postgres"])
def store_url(request, url_of):
    return url_of(request.param)


@pytest.fixture
def on_each_store(project, store_url):
    project.env["TICKD_STORE"] = store_url
