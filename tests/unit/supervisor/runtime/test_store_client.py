import gc
import weakref

from support.waiting import until
from tickd.stores.contract import StoreDeclined
from tickd.supervisor.runtime.inbox import Inbox
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.store_client import StoreAddress, StoreClient
from tickd.supervisor.runtime.thread_pool import ThreadPool
from tickd.supervisor.runtime.timers import Timers


class Outage(Exception):
    pass


def test_the_failures_of_an_outage_are_not_kept(tmp_path):
    address, inbox, failures = StoreAddress(f"sqlite://{tmp_path}/db", ""), Inbox(), []
    stores = StoreClient(
        address, address, ThreadPool(inbox), Problems(lambda *_, **__: None, Timers())
    )

    def fail(store):
        failures.append(weakref.ref(outage := Outage()))
        raise outage

    def ask():
        stores.ask(fail)
        while stores.busy:
            for event in inbox.wait(1):
                event()
        return len(failures) == 3

    until(ask)
    gc.collect()
    assert [failure() for failure in failures[:2]] == [None, None]


def test_a_declined_step_does_not_cost_the_next_its_turn_but_many_do(tmp_path):
    address, inbox, asked = StoreAddress(f"sqlite://{tmp_path}/db", ""), Inbox(), []
    stores = StoreClient(
        address, address, ThreadPool(inbox), Problems(lambda *_, **__: None, Timers())
    )

    def decline(store):
        asked.append("declined")
        raise StoreDeclined("full")

    for question in (decline, lambda store: asked.append("renewed"), *[decline] * 100):
        stores.ask(question)
    while stores.busy:
        for event in inbox.wait(1):
            event()
    assert asked[:2] == ["declined", "renewed"] and len(asked) < 50
