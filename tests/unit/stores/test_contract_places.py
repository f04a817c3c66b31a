"""The contract for a worker that holds several jobs."""

import math
import os
import random

from msgspec.structs import replace

from support.waiting import until
from tickd.model.ids import new_ids
from tickd.model.job import NewJob, Outcome


def fill(store, count, queue="q", size=0, **options):
    jobs = [
        NewJob(job_id, queue, (b"%d" % number).ljust(size), **options)
        for number, job_id in enumerate(new_ids(count))
    ]
    return store.jobs.push(jobs)


def step(store, places, outcomes=(), owner="w", queues=("q",), lease=600):
    return store.jobs.step(owner, outcomes, list(places), queues, lease)


def done(claims):
    return [Outcome(claim, "done") for claim in claims]


def numbers(claims):
    return [int(claim.payload) for claim in claims]


def test_only_the_free_places_are_filled_in_the_order_of_queues_and_age(store):
    fill(store, 5, "low")
    fill(store, 2, "high", size=5000)
    claims = step(store, [7, 0, 3], queues=["high", "low"]).claims
    assert [(c.place, c.queue, int(c.payload)) for c in claims] == [
        (7, "high", 0),
        (0, "high", 1),
        (3, "low", 0),
    ]
    assert [(s.ready, s.running) for s in store.jobs.stats()] == [(0, 2), (4, 1)]


def test_places_that_stay_free_are_told_how_long_to_wait(store):
    fill(store, 1)
    assert step(store, [0, 1]).wait == math.inf
    fill(store, 1, delay=600)
    assert 540 < step(store, [1]).wait <= 600.001


def test_a_repeated_step_settles_once_and_gives_the_same_jobs(store):
    fill(store, 10)
    first = step(store, range(4)).claims
    outcomes = [*done(first[:2]), Outcome(first[2], "failed", error="no")]
    second = step(store, range(3), outcomes).claims
    assert step(store, range(3), outcomes).claims == second
    assert numbers(second) == [4, 5, 6]
    assert store.jobs.held("w") == [*second, first[3]]
    (stats,) = store.jobs.stats()
    assert (stats.processed_total, stats.failed_total, stats.ready) == (2, 1, 3)


def test_a_returned_job_keeps_its_turn_and_its_count(store):
    fill(store, 3)
    first, second = step(store, [0, 1]).claims
    step(store, [], [Outcome(second, "returned")])
    assert step(store, [1]).claims == [second]
    assert store.jobs.held("w") == [first, second]


def test_a_job_that_goes_back_may_change_its_payload(store):
    fill(store, 1)
    (claim,) = step(store, [0]).claims
    (again,) = step(store, [0], [Outcome(replace(claim, payload=b"9"), "again")]).claims
    assert (again.payload, again.attempt) == (b"9", 2)


def test_a_gate_counts_each_place(store):
    fill(store, 5, gate="g", width=2)
    fill(store, 2)
    claims = step(store, range(10)).claims
    assert numbers(claims) == [0, 1, 0, 1]
    assert numbers(step(store, [0, 1, 8, 9], done(claims[:2])).claims) == [2, 3]


def test_all_of_a_dead_owners_jobs_are_abandoned(store, connect):
    fill(store, 6)
    worker = connect()
    step(worker, [0], owner="w1")
    claims = step(worker, [1, 2, 5], lease=0.1).claims
    store.jobs.renew(["w1"], 600)
    worker.close()
    assert until(store.jobs.abandoned) == {"w": claims}
    again = [Outcome(claim, "again") for claim in claims]
    assert store.jobs.settle("w", again, if_abandoned=True) == {c.id: False for c in claims}
    assert not store.jobs.abandoned()


def test_a_wait_that_is_often_interrupted_leaves_the_store_usable(store):
    interrupt, writer = os.pipe()
    os.write(writer, b".")
    for _ in range(20):
        store.jobs.wait(["q"], 600, interrupt)
        (job_id,) = fill(store, 1)
        (claim,) = step(store, [0]).claims
        assert claim.id == job_id
        step(store, [], done([claim]))


def test_random_steps_end_each_job_once_and_keep_each_gate(store):
    chance = random.Random(12)
    ids = fill(store, 150) + fill(store, 100, gate="g", width=3) + fill(store, 50, "r", size=2000)
    gated, held, ended = set(ids[150:250]), {"a": {}, "b": {}}, []
    while len(ended) < len(ids):
        mine = held[owner := chance.choice("ab")]
        over = [mine.pop(place) for place in list(mine) if chance.random() < 0.5]
        kinds = ["done", "done", "failed", "again", "returned", "expired"]
        outcomes = [Outcome(claim, chance.choice(kinds)) for claim in over]
        free = [place for place in range(20) if place not in mine and chance.random() < 0.7]
        for _ in range(chance.choice([1, 1, 2])):
            claims = step(store, free, outcomes, owner, ["q", "r"]).claims
            if any(outcome.kind == "returned" for outcome in outcomes):
                break  # Its repeat may meet the same claim again, which is as good.
        mine |= {claim.place: claim for claim in claims}
        ended += [o.claim.id for o in outcomes if o.kind not in ("again", "returned")]
        running = [claim.id for claims in held.values() for claim in claims.values()]
        assert len(set(running)) == len(running) and len(gated & set(running)) <= 3
    assert sorted(ended) == sorted(ids)
    assert [(s.ready, s.running) for s in store.jobs.stats()] == [(0, 0), (0, 0)]
