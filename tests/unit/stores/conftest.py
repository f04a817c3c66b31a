import pytest

from tickd.stores.urls import open_store


@pytest.fixture(params=["sqlite", "redis", "postgres", "pgbouncer"])
def store_url(request, url_of):
    return url_of(request.param)


@pytest.fixture
def connect(store_url):
    opened = []

    def connect():
        opened.append(open_store(store_url, "test"))
        return opened[-1]

    yield connect
    for store in opened:
        store.close()


@pytest.fixture
def store(connect):
    return connect()
