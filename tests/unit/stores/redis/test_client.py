import gc
import tracemalloc
from contextlib import suppress

from tickd.model.errors import StoreError
from tickd.stores.urls import open_store


def test_an_outage_piles_up_no_garbage(redis_server):
    store = open_store(redis_server.url, "test")
    store.control.flags()
    redis_server.kill()
    gc.disable()
    tracemalloc.start()
    try:
        for _ in range(100):
            with suppress(StoreError):
                store.control.flags()
        assert tracemalloc.get_traced_memory()[0] < 2**20
    finally:
        tracemalloc.stop()
        gc.enable()
