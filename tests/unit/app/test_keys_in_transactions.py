"""Unique and debounced jobs in an app's transaction. With one thread, a wait fails a test."""

from pathlib import Path

import psycopg
import pytest

import tickd
from support.one_place import Idle, step_once
from support.postgres_server import PASSWORD
from support.waiting import until
from tickd import job
from tickd.app.connection import connections
from tickd.app.current import CurrentJob, running
from tickd.model.job import Outcome

KEYED = [{"unique": True}, {"debounce": "1ms"}]
each_kind = pytest.mark.parametrize("options", KEYED, ids=["unique", "debounce"])


@job(key="{key}", concurrency=5, keep_result=True)
def work(key: str, text: str = "") -> str: ...


@pytest.fixture
def store(database):
    tickd.configure(store=database.url, namespace="tickd:test")
    (store := connections.destination("")).tidy()
    yield store
    store.close()
    connections.reset()


@pytest.fixture
def apps(database):
    options = "-c statement_timeout=20s"
    with database.connect(options=options) as one, database.connect(options=options) as other:
        yield one, other


def take(store, owner="w"):
    return until(lambda: store.jobs.step(owner, [], [0], ["default"], 600).claims)[0]


def finish(store, claim, value="done", owner="w"):
    result = b'{"value":"%b"}' % value.encode()
    assert store.jobs.settle(owner, [Outcome(claim, "done", result=result, keep_result=60)])


def count(store):
    return sum(queue.ready + queue.delayed for queue in store.jobs.stats())


@each_kind
@pytest.mark.parametrize("isolation", list(psycopg.IsolationLevel)[1:], ids=lambda each: each.name)
def test_transactions_that_cross_both_commit_and_share_their_jobs(store, apps, options, isolation):
    handles = {"a": [], "b": []}
    for db in apps:
        db.isolation_level = isolation
    for keys in ("ab", "ba"):
        for db, key in zip(apps, keys, strict=True):
            handles[key].append(work.options(connection=db, **options).dispatch(key))
            tickd.chain(work.options(queue="flows").bind(key)).options(connection=db).dispatch()
    handles["a"].append(work.options(**options).dispatch("a"))
    for db in apps:
        db.commit()
    assert count(store) == 2 + 4
    for _ in handles:
        claim = take(store)
        finish(store, claim, "a" if b'["a"]' in claim.payload else "b")
    store.tidy()
    for key, same in handles.items():
        assert {tickd.find(each.id).result(0) for each in same} == {key}
        assert {each.result(0) for each in same} == {key}


@each_kind
def test_a_twin_that_can_be_seen_is_a_duplicate(store, apps, options):
    one, other = (work.options(connection=db, **options) for db in apps)
    handles = [one.dispatch("k", "1"), one.dispatch("k", "2")]
    apps[0].commit()
    handles.append(other.dispatch("k", "3"))
    apps[1].commit()
    handles += [work.options(**options).dispatch("k", "4"), one.dispatch("k", "5")]
    apps[0].commit()
    assert [each.duplicate for each in handles] == [False, True, True, True, True]
    assert {each.id for each in handles} == {(claim := take(store)).id}
    assert (b'"1"' if "unique" in options else b'"5"') in claim.payload
    assert count(store) == 0


@each_kind
def test_a_rollback_leaves_the_twin_as_it_was(store, apps, options):
    first = work.options(**options).dispatch("k", "kept")
    assert work.options(connection=apps[0], **options).dispatch("k", "lost") == first
    apps[0].rollback()
    assert b"kept" in take(store).payload and count(store) == 0


@each_kind
def test_if_the_twin_ends_before_the_commit_its_id_finds_the_next_run(store, apps, options):
    first = work.options(**options).dispatch("k")
    second = work.options(connection=apps[0], **options).dispatch("k")
    assert second == first
    finish(store, take(store), "early")
    apps[0].commit()
    assert second.status().state == "ready"
    with pytest.raises(TimeoutError):
        second.result(0)
    finish(store, take(store), "late")
    assert second.result(0) == tickd.find(second.id).result(0) == "late"


def test_one_more_run_follows_a_running_twin_without_overlap(store, apps):
    first = work.options(unique=True).dispatch("k")
    claim = take(store)
    for db in apps:
        assert work.options(connection=db, unique=True).dispatch("k") == first
    for db in apps:
        db.commit()
    idle = step_once(store.jobs, "other", None, ["default"])
    assert isinstance(idle, Idle) and idle.held_back and count(store) == 1
    finish(store, claim)
    finish(store, take(store), "late")
    assert first.result(0) == "late" and count(store) == 0


def test_if_the_twin_fails_the_handle_follows_the_next_run(store, apps):
    first = work.options(unique=True).dispatch("k")
    second = work.options(connection=apps[0], unique=True).dispatch("k")
    failed = Outcome(take(store), "failed", error="early", result=b'{"error":"x"}', keep_result=60)
    store.jobs.settle("w", [failed])
    apps[0].commit()
    assert second.status().state == "ready"
    finish(store, take(store), "late")
    assert second.result(0) == "late" and second.status().state == "done"
    assert store.lookup.find(first.id).error == "early"


def test_a_cancel_reaches_that_run_too(store, apps):
    work.options(unique=True).dispatch("k")
    claim = take(store)
    handle = work.options(connection=apps[0], unique=True).dispatch("k")
    apps[0].commit()
    assert handle.cancel()
    finish(store, claim)
    assert count(store) == 0


def test_a_unique_job_that_dispatches_itself_adds_nothing(store, apps):
    work.options(unique=True).dispatch("k")
    claim = take(store)
    token = running.set(CurrentJob(claim.id, work.name, "default", 1))
    assert work.options(connection=apps[0], unique=True).dispatch("k").duplicate
    running.reset(token)
    apps[0].commit()
    assert count(store) == 0


def test_a_retry_does_not_wait_for_a_transaction(store, apps):
    first = work.options(unique=True).dispatch("k")
    store.jobs.settle("w", [Outcome(take(store), "failed", error="no")])
    second = work.options(connection=apps[0], unique=True).dispatch("k")
    assert store.failures.retry([first.id]) == 1
    apps[0].commit()
    assert store.lookup.find(second.id).id == first.id and count(store) == 1


def test_an_expired_twin_gives_up_its_key(store, apps):
    old = work.options(unique=True, expires=0.001).dispatch("k", "\0\\u 日本")
    until(lambda: old.status().state == "expired")
    new = work.options(connection=apps[0], unique=True, expires="1h").dispatch("k")
    apps[0].commit()
    assert not new.duplicate and store.lookup.find(new.id).id == new.id
    assert work.options(connection=apps[0], unique=True).dispatch("k") == new


def test_a_worker_places_more_than_one_portion(store, apps, database):
    work.options(connection=apps[0], unique=True).dispatch_many((str(n),) for n in range(1200))
    apps[0].commit()
    assert len({take(store, owner).id for owner in "abc"}) == 3
    assert not database.sql("TABLE tickd_test.arrivals") and count(store) == 1197


def test_an_alias_goes_with_its_job(store, apps, database):
    handles = [work.options(connection=db, unique=True).dispatch("k") for db in apps]
    for db in apps:
        db.commit()
    store.jobs.settle("w", [Outcome(take(store), "done")])
    assert [each.status().state for each in handles] == ["gone", "gone"]
    assert database.sql("TABLE tickd_test.aliases")
    store.tidy()
    assert not database.sql("TABLE tickd_test.aliases")


def test_a_role_that_may_not_update_the_schema_dispatches_as_before(database):
    database.sql((Path(__file__).parents[2] / "formats/postgres-1.sql").read_text())
    role, schema = f"guest_of_{database.name}", "SCHEMA tickd_production"
    database.server.admin(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'")
    database.sql(
        f"GRANT USAGE ON {schema} TO {role}; GRANT ALL ON ALL TABLES IN {schema} TO {role}"
    )
    tickd.configure(store=database.url_for(role), namespace="tickd:production")
    old = work.options(unique=True, expires=0.001).dispatch("k")
    until(lambda: old.status().state == "expired")
    with database.connect(role) as db:
        new = work.options(connection=db, unique=True).dispatch("k")
        flow = tickd.chain(work.bind("a")).options(connection=db).dispatch()
    assert (new.duplicate, new.status().state, flow.status().state) == (False, "ready", "running")
    assert database.sql("SELECT max(version) FROM tickd_production.versions") == [(1,)]
    connections.destination("").close()
    connections.reset()
