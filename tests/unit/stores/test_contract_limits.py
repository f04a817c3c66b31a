"""The contract for rates, keys and debouncing."""

import time

import pytest

from support.one_place import Idle, step_once
from support.waiting import until
from tickd.model.ids import new_ids
from tickd.model.job import NewJob, Outcome, parked_behind_first

ANY = 10**9


def push(store, count=1, queue="q", payload=b"payload", **options):
    jobs = [NewJob(id_, queue, payload, **options) for id_ in new_ids(count)]
    return store.jobs.push(parked_behind_first(jobs))


def push_limited(store, count=1, gate="g", width=ANY, **options):
    return push(store, count, gate=gate, width=width, hidden=True, **options)


def debounced(store, payload, key="k", delay=600, longest=6000, **options):
    options |= {"debounce": key, "delay": delay, "longest_delay": longest, "hidden": True}
    return push(store, payload=payload, **options)[0]


def take(store, places=10, owner="w", queues=("q",)):
    return store.jobs.step(owner, [], range(places), queues, 600)


def ids(step):
    return [claim.id for claim in step.claims]


def end(store, step, kind="done", owner="w"):
    store.jobs.settle(owner, [Outcome(claim, kind) for claim in step.claims])


def test_a_rate_holds_jobs_back_and_others_pass_them(store):
    limited, plain = push_limited(store, 5, rate=2, period=600), push(store, 2)
    step = take(store)
    assert ids(step) == limited[:2] + plain
    assert step.held_back
    assert 590 < step.wait < 610
    end(store, step)
    assert ids(take(store)) == []
    (stats,) = store.jobs.stats()
    assert (stats.ready, stats.delayed, stats.running) == (3, 0, 0)
    assert [job.id for job in store.lookup.listed("ready")] == limited[2:]
    assert {store.lookup.find(id_).attempt for id_ in limited[2:]} == {0}


@pytest.mark.parametrize("places", [1, 7])
def test_no_period_has_more_starts_than_the_rate_and_the_order_is_kept(store, places):
    queued, started, outcomes = push_limited(store, 8, rate=3, period=0.1), [], []
    queued += push_limited(store, 4, rate=3, period=0.1)
    while len(started) < len(queued):
        before = time.time()
        step = store.jobs.step("w", outcomes, range(places), ["q"], 600)
        started += [(claim.id, before, time.time()) for claim in step.claims]
        outcomes = [Outcome(claim, "done") for claim in step.claims]
        assert step.claims or step.wait < 3
        time.sleep(0 if step.claims else step.wait)
    assert [id_ for id_, _, _ in started] == queued
    assert all(
        late[2] - early[1] >= 0.099 for early, late in zip(started, started[3:], strict=False)
    )


def test_a_held_job_goes_before_a_backlog_that_came_after_it(store):
    first, second = push_limited(store, 2, rate=1, period=0.05)
    backlog = push(store, 2000)
    claim = step_once(store.jobs, "w", None, ["q"])
    assert claim.id == first
    while claim.id != second:
        time.sleep(0.001)
        claim = step_once(store.jobs, "w", Outcome(claim, "done"), ["q"])
    assert store.lookup.find(backlog[-1]).state == "ready"


@pytest.mark.parametrize(("kind", "starts"), [("returned", 2), ("expired", 2), ("again", 0)])
def test_a_claim_whose_job_never_started_does_not_count(store, kind, starts):
    push_limited(store, 6, rate=3, period=600)
    step = take(store)
    end(store, step._replace(claims=step.claims[:2]), kind)
    assert len(take(store, owner="other").claims) == starts


def test_a_retried_failure_counts_as_another_start(store):
    (job_id,) = push_limited(store, rate=2, period=600)
    for _ in range(2):
        end(store, take(store), "failed")
        assert store.failures.retry([job_id])
    assert ids(take(store)) == []


def test_a_rate_and_a_width_hold_together(store):
    queued = push_limited(store, 5, width=1, rate=2, period=600)
    for expected in ([queued[0]], [queued[1]], []):
        step = take(store)
        assert ids(step) == expected
        end(store, step)


def test_a_rate_spans_queues_and_the_longest_waiter_goes_next(store):
    limit = {"rate": 1, "period": 0.2}
    push_limited(store, **limit)
    end(store, take(store))
    (older,) = push_limited(store, queue="other", **limit)
    assert ids(take(store, owner="other", queues=["other"])) == []
    (newer,) = push_limited(store, **limit)
    until(lambda: (step := take(store)).claims or step.wait > 0.3)
    assert store.lookup.find(newer).state == "ready"
    assert ids(take(store, owner="other", queues=["other"])) == [older]


def test_a_full_key_is_never_in_the_way_of_another(store):
    crowd, (other,) = push_limited(store, 3000, "a", 1), push_limited(store, 1, "b", 1)
    step = take(store)
    assert ids(step) == [crowd[0], other]
    end(store, step)
    assert ids(take(store)) == [crowd[1]]


def test_many_keys_whose_rates_have_room_again_all_start(store):
    gates = [f"g{number}" for number in range(40)]
    queued = [i for gate in gates for i in push_limited(store, 2, gate, rate=1, period=0.05)]
    started = []

    def work():
        started.extend(ids(step := take(store, 60)))
        end(store, step)
        return len(started) >= len(queued)

    until(work)
    assert sorted(started) == queued


def test_hidden_and_plain_jobs_share_a_gate_and_an_order(store):
    queued = [push(store, gate="g", width=1, hidden=n % 2 == 1)[0] for n in range(6)]
    for expected in queued:
        step = take(store)
        assert ids(step) == [expected]
        end(store, step)


def test_cancelling_the_first_that_waits_strands_no_other(store):
    queued = push_limited(store, 4, rate=1, period=0.05)
    end(store, take(store, 1))
    store.lookup.cancel(dict.fromkeys(queued[1:3], b"cancelled"), 600)
    assert until(lambda: ids(take(store))) == [queued[3]]


def test_a_dispatch_replaces_the_waiting_job_of_its_key(store):
    first, other = debounced(store, b"1"), debounced(store, b"other", key="other")
    assert debounced(store, b"2" * 5000, delay=1200) == first != other
    job = store.lookup.find(first)
    assert (job.state, job.payload) == ("delayed", b"2" * 5000)
    assert -1200.01 < job.waited < -1140
    assert [stats.delayed for stats in store.jobs.stats()] == [2]


def test_but_not_later_than_the_first_one_allowed(store):
    first = debounced(store, b"1", longest=900)
    debounced(store, b"2", delay=1200)
    assert -900.01 < store.lookup.find(first).waited < -840


def test_the_last_of_one_push_stays(store):
    options = {"debounce": "k", "delay": 600, "longest_delay": 6000, "hidden": True}
    stored = store.jobs.push([NewJob(id_, "q", id_.encode(), **options) for id_ in new_ids(3)])
    (job,) = store.lookup.listed("delayed")
    assert stored == [job.id] * 3
    assert job.payload >= max(stored).encode()


@pytest.mark.parametrize("then", [None, "again", "done"])
def test_a_job_that_has_started_is_not_replaced(store, then):
    first = debounced(store, b"1", delay=0.001)
    step = until(lambda: (step := take(store)).claims and step)
    if then:
        end(store, step, then)
    second = debounced(store, b"2")
    assert first != second == debounced(store, b"3")


def test_replacing_a_job_whose_turn_it_is_strands_no_other(store):
    push_limited(store, width=1)
    holder = take(store)
    first = debounced(store, b"1", delay=0.001, gate="g", width=1)
    until(lambda: store.lookup.find(first).state == "ready")
    (behind,) = push_limited(store, width=1)
    assert isinstance(step_once(store.jobs, "other", None, ["q"]), Idle)
    end(store, holder)
    debounced(store, b"2", gate="g", width=1)
    assert ids(take(store)) == [behind]


def test_only_jobs_that_could_start_are_counted_as_waiting_for_a_worker(store):
    assert store.jobs.startable(["q"], 10) == 0
    push(store, 5, gate="old", width=1)
    push_limited(store, 5, rate=1, period=600)
    push(store, delay=600)
    push(store, queue="other")
    assert store.jobs.startable(["q"], 10) == 2
    step = take(store)
    assert 0 in (store.jobs.startable(["q"], 10), store.jobs.startable(["q"], 10))
    push(store, 20)
    assert store.jobs.startable(["other", "q"], 10) == 10
    end(store, step)
    assert len(take(store, 30).claims) == 21


def test_a_rate_that_has_room_again_is_counted_without_a_worker(store):
    push_limited(store, 2, rate=1, period=0.05)
    end(store, take(store, 1))
    assert until(lambda: store.jobs.startable(["q"], 10)) == 1


def test_a_rate_holds_back_no_job_of_its_gate_that_has_none(store):
    push_limited(store, 3, width=1, rate=1, period=600)
    step = take(store)
    for expected in push(store, 2, gate="g", width=1) + push_limited(store, 2, width=1):
        assert ids(take(store, owner="other")) == []
        end(store, step)
        step = take(store)
        assert ids(step) == [expected]


@pytest.mark.parametrize("hidden", [False, True])
def test_jobs_that_come_due_at_a_full_gate_are_moved_aside_by_the_thousand(store, hidden):
    crowd = push(store, 5000, gate="a", width=1, hidden=hidden, delay=0.001)
    wider, plain = (
        push(store, gate="a", width=2, hidden=hidden, delay=0.001),
        push(store, delay=0.001),
    )
    until(lambda: store.lookup.find(plain[0]).state == "ready")
    steps = [take(store, owner=f"w{nth}") for nth in range(4)]
    assert [each for step in steps for each in ids(step)] == [crowd[0], *wider, *plain]
    assert store.jobs.stats()[0].ready == 4999
    for nth, step in enumerate(steps):
        end(store, step, owner=f"w{nth}")
    assert ids(take(store)) == [crowd[1]]


def test_it_says_when_there_may_be_jobs_behind_those_that_it_has_parked(store):
    push_limited(store, width=1)
    take(store)
    push_limited(store, 700, width=1, delay=0.001)
    (other,) = push_limited(store, gate="other", width=1, delay=0.001)
    until(lambda: store.lookup.find(other).state == "ready")
    assert [store.jobs.startable(["q"], 1) for _ in range(2)] == [None, 1]


def test_jobs_with_keys_of_their_own_start_in_their_order(store):
    queued = [NewJob(i, "q", b"", gate=i[::-1], width=1, hidden=True) for i in new_ids(300)]
    store.jobs.push(parked_behind_first(queued))
    assert ids(take(store, 20)) == [job.id for job in queued[:20]]


@pytest.mark.parametrize("store_url", ["redis"], indirect=True)
def test_keys_leave_nothing_lasting_in_redis(store, redis_server):
    def lasting():
        return {key for key in redis_server.client.scan_iter() if redis_server.client.pttl(key) < 0}

    def work_on(gate):
        push_limited(store, 3, gate, width=1, rate=2, period=0.05)
        until(lambda: end(store, step := take(store)) or not (step.claims or step.held_back))

    work_on("first")
    before = lasting()
    work_on("second")
    assert lasting() == before
    assert not any(b"first" in key or b"timers" in key or b"parked-g" in key for key in before)
