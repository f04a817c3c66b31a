import pytest

import tickd
from tickd.app.connection import connections


@pytest.fixture
def store(store_url):
    """The one that this process dispatches to."""
    tickd.configure(store=store_url, namespace="test")
    yield (store := connections.destination(""))
    store.close()
    connections.reset()
