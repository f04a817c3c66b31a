"""The one suite that every store passes."""

import math
import os
import random
import threading
import time

import pytest
from msgspec.structs import replace

from support.one_place import Idle, step_once
from support.waiting import passes, until
from tickd.model.control import Heartbeat, Request
from tickd.model.history import Entry, Retention
from tickd.model.ids import new_id, new_ids
from tickd.model.job import Claim, NewJob, Outcome
from tickd.model.run import Record
from tickd.stores.contract import PARK_AT_ONCE, SHORTEST_OFFER

FOREVER = 600


def push(store, payload=b"{}", queue="q", **options):
    return store.jobs.push([NewJob(new_id(), queue, payload, **options)])[0]


def step(store, owner="w", outcome=None, queues=("q",), lease=FOREVER, **options):
    return step_once(store.jobs, owner, outcome, queues, lease, **options)


def settle(store, owner, outcome, **options):
    return store.jobs.settle(owner, [outcome], **options)


def done(claim, **options):
    return Outcome(claim, "done", **options)


def drain(store, queues=("q",)):
    payloads, outcome = [], None
    while isinstance(claim := step(store, "drainer", outcome, queues), Claim):
        payloads.append(claim.payload)
        outcome = done(claim)
    return payloads


def fail(store, payload=b"{}", queue="q", **options):
    push(store, payload, queue, **options)
    claim = step(store, queues=[queue])
    settle(store, "w", Outcome(claim, "failed", error="Boom: é", traceback="line\nline"))
    return claim.id


def depths(store):
    return {s.name: (s.ready, s.delayed, s.running, s.failed) for s in store.jobs.stats()}


class TestJobs:
    def test_jobs_come_out_in_the_order_they_went_in(self, store):
        payloads = [str(number).encode() for number in range(1200)]
        store.jobs.push([NewJob(f"{n:05}", "q", payload) for n, payload in enumerate(payloads)])
        assert drain(store) == payloads
        assert step(store) == Idle(math.inf)

    def test_the_first_queue_has_strict_priority(self, store):
        push(store, b"low", "low")
        push(store, b"high", "high")
        assert drain(store, ["high", "low"]) == [b"high", b"low"]

    def test_a_payload_is_any_bytes(self, store):
        payload = bytes(range(256)) * 4096
        push(store, payload, queue="ü: {x}")
        assert drain(store, ["ü: {x}"]) == [payload]

    def test_a_delayed_job_waits_and_then_takes_its_place_by_time(self, store):
        push(store, b"far", delay=FOREVER)
        assert FOREVER - 60 < step(store).wait <= FOREVER + 0.001
        push(store, b"near", delay=0.05)
        until(lambda: depths(store)["q"][0] == 1)
        passes(0.01)
        push(store, b"later")
        assert drain(store) == [b"near", b"later"]

    def test_a_push_with_the_same_token_stores_once(self, store):
        for _ in range(2):
            store.jobs.push([NewJob(new_id(), "q", b"x")], token="run-1")
        assert drain(store) == [b"x"]

    def test_a_token_is_remembered_for_as_long_as_was_last_said(self, store):
        def push_all():
            for token, remember in {"short": 1, "shortened": 60, "lengthened": 1}.items():
                store.jobs.push([NewJob(new_id(), "q", token.encode())], token, remember)

        push_all()
        store.jobs.expire_tokens(["shortened", "unknown"], 0.1)
        store.jobs.expire_tokens(["lengthened"], 60)
        assert len(drain(store)) == 3
        passes(1.05)
        store.tidy()
        push_all()
        assert drain(store) == [b"short", b"shortened"]

    def test_a_repeated_step_gives_the_same_job_and_settles_once(self, store):
        for payload in (b"1", b"2", b"3"):
            push(store, payload)
        first = step(store)
        assert step(store) == first
        second = step(store, outcome=done(first))
        assert step(store, outcome=done(first)) == second
        assert (second.payload, second.attempt) == (b"2", 1)
        assert store.jobs.stats()[0].processed_total == 1

    def test_a_job_that_goes_back_keeps_its_counters(self, store):
        push(store)
        counted = replace(step(store), spent=1, crashes=2, bounces=3)
        again = step(store, outcome=Outcome(counted, "again"))
        assert again == replace(counted, attempt=2, due=again.due)

    def test_a_stale_outcome_changes_nothing(self, store):
        push(store)
        stale = step(store, "old")
        assert settle(store, "old", Outcome(stale, "again"))
        fresh = step(store, "new")
        assert not settle(store, "old", done(stale))
        assert not settle(store, "new", done(stale))
        assert store.jobs.held("new") == [fresh]

    def test_only_a_claim_that_is_held_is_confirmed(self, store):
        push(store)
        stale = step(store)
        fresh = step(store, outcome=Outcome(stale, "again"))
        asked = [("w", stale), ("other", fresh), ("w", fresh)]
        assert [store.jobs.confirm(*pair) for pair in asked] == [False, False, True]
        assert step(store, outcome=done(fresh)) == Idle(math.inf)
        assert store.jobs.stats()[0].processed_total == 1

    def test_no_job_goes_to_two_workers(self, store, connect):
        store.jobs.push([NewJob(f"{n:04}", "q", str(n).encode()) for n in range(400)])
        taken = []

        def work(own, owner):
            outcome = None
            while isinstance(claim := step(own, owner, outcome), Claim):
                taken.append(int(claim.payload))
                outcome = done(claim)

        threads = [threading.Thread(target=work, args=(connect(), f"w{n}")) for n in range(4)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert sorted(taken) == list(range(400))

    @pytest.mark.parametrize("kind", ["done", "failed"])
    def test_a_unique_key_is_held_until_the_job_is_over(self, store, kind):
        first = push(store, unique="k")
        assert push(store, unique="k") == first
        claim = step(store)
        assert push(store, unique="k") == first
        claim = step(store, outcome=Outcome(claim, "again"))
        assert push(store, unique="k") == first
        settle(store, "w", Outcome(claim, kind))
        assert push(store, unique="k") != first

    def test_a_batch_holds_one_job_for_each_unique_key(self, store):
        jobs = [
            NewJob(str(n), "q", b"x", unique=key) for n, key in enumerate(["a", "a", "", "b", "a"])
        ]
        assert store.jobs.push(jobs) == ["0", "0", "2", "3", "0"]
        assert len(drain(store)) == 3

    def test_a_full_gate_holds_back_its_own_jobs_and_no_others(self, store):
        for number in range(3):
            push(store, str(number).encode(), gate="g", width=2)
        push(store, b"free")
        first, _, third = (step(store, owner) for owner in "abc")
        assert third.payload == b"free"
        assert isinstance(step(store, "d"), Idle)
        assert depths(store)["q"] == (1, 0, 3, 0)
        settle(store, "a", done(first))
        assert step(store, "d").payload == b"2"

    def test_a_long_line_at_a_gate_is_parked_in_bounded_steps(self, store):
        count = PARK_AT_ONCE + 10
        store.jobs.push(
            [NewJob(f"{n:04}", "q", b"%d" % n, gate="g", width=1) for n in range(count)]
        )
        first = step(store, "a")
        assert [step(store, "b"), step(store, "b")] == [Idle(0), Idle(math.inf)]
        settle(store, "a", done(first))
        assert drain(store) == [b"%d" % n for n in range(1, count)]

    def test_a_gate_opens_for_every_queue(self, store):
        for queue in ("q", "unserved", "q"):
            push(store, queue=queue, gate="g", width=1)
        first = step(store, "a")
        assert isinstance(step(store, "b", queues=["unserved", "q"]), Idle)
        settle(store, "a", done(first))
        until(lambda: isinstance(step(store, "a"), Claim))

    def test_a_dead_owners_job_is_abandoned_and_a_vouched_for_one_is_not(self, store, connect):
        push(store, b"dead")
        push(store, b"vouched")
        worker, supervisor = connect(), connect()
        dead, vouched = step(worker, "a", lease=0.2), step(worker, "b", lease=0.2)
        supervisor.jobs.renew(["b"], FOREVER)
        worker.close()
        assert until(store.jobs.abandoned) == {"a": [dead]}
        assert not settle(store, "b", Outcome(vouched, "again"), if_abandoned=True)
        assert settle(store, "a", Outcome(dead, "again"), if_abandoned=True)
        assert drain(store) == [b"dead"]

    def test_a_result_is_kept_for_its_time(self, store):
        kept, brief = push(store), push(store)
        claim = step(store, outcome=done(step(store), result=b"42", keep_result=FOREVER))
        settle(store, "w", done(claim, result=b"43", keep_result=0.05))
        until(lambda: store.lookup.result(brief) is None)
        store.tidy()
        assert store.lookup.result(kept) == b"42"

    def test_a_push_wakes_a_waiting_worker(self, store, connect):
        interrupt, _ = os.pipe()
        claims = []

        def work():
            while not isinstance(claim := step(store), Claim):
                store.jobs.wait(["q"], FOREVER, interrupt)
            claims.append(claim)

        threading.Thread(target=work, daemon=True).start()
        passes(0.1)
        push(connect())
        until(lambda: claims)

    def test_a_wait_can_be_interrupted(self, store):
        interrupt, writer = os.pipe()
        os.write(writer, b".")
        for _ in range(2):
            store.jobs.wait(["q"], FOREVER, interrupt)
        assert step(store) == Idle(math.inf)

    def test_stats_and_samples(self, store):
        fail(store)
        for delay in (0, 0, 0, FOREVER):
            push(store, delay=delay)
        step(store, outcome=done(step(store)))
        (stats,) = until(lambda: [s for s in store.jobs.stats() if s.oldest_wait > 0])
        assert depths(store) == {"q": (1, 1, 1, 1)}
        assert (stats.processed_total, stats.failed_total) == (1, 1)
        for _ in range(3):
            store.jobs.sample()
        samples = store.jobs.samples(FOREVER)
        assert len({sample.at // 60 for sample in samples}) == len(samples) >= 1
        assert samples[0].queues[0].ready == 1


class TestTurnsAtAGate:
    """Each worker is named for its one queue, unless it is given others."""

    def gated(self, store, queue, *payloads, width=1):
        passes(0.002)  # Redis tells ages apart by the millisecond.
        ids = new_ids(len(payloads))
        store.jobs.push(
            [
                NewJob(job_id, queue, payload, gate="g", width=width)
                for job_id, payload in zip(ids, payloads, strict=True)
            ]
        )

    def turn(self, store, owner, finished=None):
        return step(store, owner, finished and done(finished), [owner[0]])

    def claimed(self, store, owner):
        return until(lambda: isinstance(claim := self.turn(store, owner), Claim) and claim)

    def behind_b(self, store, *payloads):
        """`a` holds the place and has these jobs waiting, behind two that `b` has come to."""
        self.gated(store, "a", b"first")
        first = self.turn(store, "a")
        self.gated(store, "b", b"b1", b"b2")
        assert self.turn(store, "b") == Idle(math.inf)
        self.gated(store, "a", *payloads)
        return first

    @pytest.mark.parametrize("width", [1, 2, 3])
    def test_jobs_start_in_the_order_of_their_age_whoever_asks_first(self, store, width):
        chance, started, running = random.Random(width), [], {}
        for number in range(width):
            self.gated(store, "a", b"0", width=width)
            running[f"a{number}"] = self.turn(store, f"a{number}")
        for number in range(30):
            self.gated(store, chance.choice("abc"), b"%d" % number, width=width)
        owners = [f"{queue}{number}" for queue in "abc" for number in range(width)]
        for queue in "abc":
            assert self.turn(store, queue) == Idle(math.inf)
        while running:
            finisher = chance.choice(list(running))
            settle(store, finisher, done(running.pop(finisher)))
            for owner in [finisher, *chance.sample(owners, len(owners))]:
                if owner not in running and isinstance(claim := self.turn(store, owner), Claim):
                    running[owner] = claim
                    started.append(int(claim.payload))
            assert len(running) <= width
        assert started == list(range(30))

    def test_other_jobs_pass_one_that_gives_way(self, store):
        first = self.behind_b(store, b"a1", b"a2")
        push(store, b"plain", "a")
        plain = self.turn(store, "a", first)
        assert plain.payload == b"plain"
        idle = self.turn(store, "a", plain)
        assert idle.held_back and 0 < idle.wait <= SHORTEST_OFFER
        assert depths(store)["a"] == (2, 0, 0, 0)

    def test_a_queue_whose_workers_do_not_come_holds_the_place_once(self, store):
        assert self.turn(store, "a", self.behind_b(store, b"a1", b"a2", b"a3")).held_back
        claims = [self.claimed(store, "a")]
        for _ in range(2):
            claims.append(self.turn(store, "a", claims[-1]))
        assert [claim.payload for claim in claims] == [b"a1", b"a2", b"a3"]
        settle(store, "a", done(claims[-1]))
        assert drain(store, ["b"]) == [b"b1", b"b2"]

    def test_a_queue_whose_worker_came_too_late_is_waited_for_longer(self, store):
        self.turn(store, "a", self.behind_b(store, b"a1", b"a2"))
        second = self.claimed(store, "a")
        assert self.turn(store, "b") == Idle(math.inf)
        assert SHORTEST_OFFER < self.turn(store, "a", second).wait <= 2 * SHORTEST_OFFER
        assert self.turn(store, "b").payload == b"b1"

    def test_all_places_are_filled_after_an_offer_has_lapsed(self, store):
        self.gated(store, "a", b"", b"", width=2)
        held = {owner: self.turn(store, owner) for owner in ("a1", "a2")}
        self.gated(store, "b", b"", b"", width=2)
        self.turn(store, "b")
        self.gated(store, "a", b"1", b"2", b"3", width=2)
        for owner, claim in held.items():
            assert self.turn(store, owner, claim).held_back
        assert [self.claimed(store, owner).payload for owner in held] == [b"1", b"2"]

    def test_a_workers_own_order_of_queues_still_decides(self, store):
        first = self.behind_b(store, b"a1")
        assert step(store, "a", done(first), ["a", "b"]).payload == b"a1"


class TestFailures:
    def test_a_failure_keeps_its_payload_and_traceback(self, store):
        failure = store.failures.find(fail(store, b"payload"))
        assert (failure.payload, failure.queue, failure.attempts) == (b"payload", "q", 1)
        assert (failure.error, failure.traceback) == ("Boom: é", "line\nline")
        assert abs(failure.failed_at - time.time()) < 60
        assert store.failures.find("other") is None

    def test_failures_are_listed_newest_first(self, store):
        ids = [fail(store, queue=queue) for queue in ("q", "r", "q")]
        assert [f.id for f in store.failures.newest()] == ids[::-1]
        assert [f.id for f in store.failures.newest("q")] == ids[::-2]
        assert (store.failures.ids(), store.failures.ids("q")) == (ids, ids[::2])
        assert [store.failures.count(queue) for queue in ("", "q", "none")] == [3, 2, 0]

    def test_a_retry_starts_afresh(self, store):
        job_id = fail(store, b"a\nb")
        assert store.failures.retry([job_id])
        assert not store.failures.retry([job_id])
        assert replace(step(store), due=0) == Claim(job_id, "q", b"a\nb", 1)

    def test_a_retry_respects_a_unique_key(self, store):
        job_id = fail(store, unique="k")
        push(store, unique="k")
        assert not store.failures.retry([job_id])
        assert store.failures.find(job_id)

    def test_forget_and_prune(self, store):
        ids = [fail(store) for _ in range(3)]
        assert [store.failures.forget([ids[0]]) for _ in range(2)] == [True, False]
        assert store.failures.prune(FOREVER) == 0
        assert store.failures.prune(0) == 2
        assert depths(store)["q"][3] == 0


class TestMutex:
    def test_only_the_owner_renews_and_releases(self, store):
        mutex = store.mutex
        assert [mutex.create("l", owner, FOREVER) for owner in "aab"] == [True, True, False]
        assert [mutex.renew("l", owner, FOREVER) for owner in "ab"] == [True, False]
        mutex.forget("l", "b")
        assert mutex.exists("l")
        mutex.forget("l", "a")
        assert not mutex.exists("l")

    def test_an_expired_owner_cannot_touch_its_successors_lock(self, store):
        mutex = store.mutex
        mutex.create("l", "a", 0.05)
        until(lambda: not mutex.exists("l"))
        assert not mutex.renew("l", "a", FOREVER)
        assert mutex.create("l", "b", FOREVER)
        mutex.forget("l", "a")
        assert mutex.exists("l")


class TestControl:
    def test_a_raised_flags_stamp_grows(self, store):
        stamps = []
        for _ in range(5):
            store.control.set_flags(["restart", "down"])
            stamps.append(store.control.flags()["restart"])
        assert stamps == sorted(set(stamps))
        store.control.set_flags(lower=["down"])
        assert list(store.control.flags()) == ["restart"]

    def test_a_request_stays_until_it_is_acknowledged(self, store):
        request = Request("1", "trigger", "backup")
        for _ in range(2):
            store.control.send("a", request)
        assert [store.control.poll(name)[1] for name in "aab"] == [[request], [request], []]
        store.control.acknowledge("a", [request])
        assert store.control.poll("a")[1] == []

    def test_heartbeats(self, store):
        heartbeat = Heartbeat("a", "host", 1, "run", "running", "1", 0, 0)
        store.control.beat(heartbeat)
        store.tidy()
        ((found, age),) = store.control.heartbeats()
        assert found == heartbeat
        assert 0 <= age < 60
        store.control.leave("a")
        assert store.control.heartbeats() == []


class TestHistory:
    def record(self, number, task="t", status="ok", **fields):
        return Record(f"{task}{number}", task, "host", 1000.0 + number, status, **fields)

    def test_each_task_keeps_its_newest_records_and_all_its_totals(self, store):
        entries = [Entry(self.record(n, task), b"out") for n in range(5) for task in "ab"]
        store.history.save(entries, Retention(runs=2))
        assert [r.id for r in store.history.records("a")] == ["a4", "a3"]
        assert [r.id for r in store.history.records(limit=2, offset=1)] == ["a4", "b3"]
        assert [store.history.output(run) for run in ("a4", "a0")] == [b"out", b""]
        assert store.history.summaries()["a"].counts == {"ok": 5}

    def test_a_record_is_replaced_and_counted_once(self, store):
        running, ended = (
            self.record(1, status="running"),
            self.record(1, started_at=5.0, duration=2.0),
        )
        for entry in (Entry(running, b"so far"), Entry(ended), Entry(ended)):
            store.history.save([entry], Retention())
        assert store.history.records() == [store.history.find("t1")] == [ended]
        assert store.history.output("t1") == b"so far"
        summary = store.history.summaries()["t"]
        assert (summary.counts, summary.last_run, summary.last_success) == ({"ok": 1}, ended, 7.0)

    def test_a_growing_skip_counts_each_slot(self, store):
        for count in (1, 3):
            store.history.save([Entry(self.record(1, status="skipped", count=count))], Retention())
        summary = store.history.summaries()["t"]
        assert (summary.counts, summary.last_run) == ({"skipped": 3}, None)

    def test_a_skip_that_still_grows_does_not_expire(self, store):
        now = time.time()
        skip = Record("s", "t", "host", now - 1000, "skipped", count=2, last_due=now)
        store.history.save([Entry(skip)], Retention())
        store.history.expire(Retention(seconds=500))
        assert store.history.records() == [skip]

    def test_records_expire_by_age(self, store):
        recent = self.record(time.time())
        store.history.save([Entry(self.record(1)), Entry(recent)], Retention())
        store.history.expire(Retention(0, FOREVER))
        assert store.history.records() == [recent]
