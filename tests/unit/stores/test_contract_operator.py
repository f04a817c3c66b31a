"""What every store offers an operator: searching, acting on many jobs, and statistics."""

import threading
import time

import pytest
from msgspec.structs import replace

from tickd.model.flow import FlowChange, FlowUpdate
from tickd.model.ids import new_id, new_ids
from tickd.model.job import NewJob, Outcome
from tickd.model.job_stats import Report
from tickd.stores.contract import BULK
from tickd.stores.job_stats import merge_reports, read_recent, read_total, send_report

DAY = 86400


def push(store, payloads, **options):
    ids = new_ids(len(payloads))
    jobs = [NewJob(id_, "q", each, **options) for id_, each in zip(ids, payloads, strict=True)]
    return store.jobs.push(jobs)


def fail(store, payloads, error="Boom", **options):
    """In one step, so that many fail at the same instant."""
    ids = push(store, payloads, **options)
    claims = store.jobs.step("w", [], range(len(ids)), ["q"], 600).claims
    store.jobs.settle("w", [Outcome(c, "failed", 0, error, "traceback") for c in claims])
    return ids


def report(store, start, done=1):
    each = Report(start)
    each.of("job").done = done
    send_report(store.statistics, new_id(), each)


def test_a_list_of_failures_misses_none_while_those_before_are_deleted(store):
    ids, seen = fail(store, [b"{}"] * 1200), []
    for failure in store.failures.newest():
        seen.append(failure.id)
        if len(seen) % 250 == 0:
            assert store.failures.forget(seen[-250:]) == 250
    assert sorted(seen) == ids


def test_words_are_looked_for_in_any_case_in_the_payload_and_the_error(store):
    error = 'Quoted "é\\", twice: TimeOut'
    (wanted,) = fail(store, [b'{"to":"Ann@example.com"}\xff'], error)
    fail(store, [b'{"to":"bob@example.com"}'] * 600, error)
    (found,) = store.failures.newest(words=["ann@example.com", "timeout"])
    assert (found.id, found.error, found.traceback) == (wanted, error, "")
    assert list(store.failures.newest(words=["ann@example.com", "traceback"])) == []


@pytest.mark.parametrize(("state", "delay"), [("ready", 0), ("delayed", 600)])
def test_a_search_finds_waiting_jobs_far_down_a_queue(store, state, delay):
    payloads = [
        b"Needle" + b"." * (n % 2 * 2000) if n % 5001 == 5000 else b"hay" for n in range(10_003)
    ]
    ids = push(store, payloads, delay=delay)
    assert [job.id for job in store.lookup.listed(state, words=["needle"])] == ids[5000::5001]


def test_jobs_that_are_parked_under_many_keys_are_listed_and_searched(store):
    ids = new_ids(1230)
    jobs = [
        NewJob(id_, "qr"[n % 2], b"job %d." % n, gate=f"key{min(n, 1200)}", width=1)
        for n, id_ in enumerate(ids)
    ]
    store.jobs.push([replace(job, hidden=True, is_parked=True) for job in jobs])
    assert sorted(job.id for job in store.lookup.listed("ready")) == ids
    assert sorted(job.id for job in store.lookup.listed("ready", "r")) == ids[1::2]
    assert {job.id for job in store.lookup.listed("ready", words=["229."])} == {ids[229], ids[1229]}


def test_a_whole_batch_is_retried_and_each_job_is_found_again(store):
    payloads = [b"%d" % n + b"." * (n % 100 == 0) * 2000 for n in range(BULK)]
    ids = fail(store, payloads)
    assert store.failures.retry(ids) == BULK
    assert store.failures.count() == store.failures.retry(ids) == store.failures.retry([]) == 0
    assert [job.payload for job in store.lookup.listed("ready")] == payloads
    assert store.lookup.find(ids[-1]).state == "ready"


def test_of_equal_unique_jobs_in_one_batch_the_oldest_is_retried(store):
    ids = [fail(store, [b"{}"], unique="k")[0] for _ in range(3)]
    assert store.failures.retry(store.failures.ids()) == 1
    assert store.failures.ids() == ids[1:]


def test_pruning_goes_in_batches(store):
    fail(store, [b"{}"] * (BULK + 1))
    assert [store.failures.prune(0) for _ in range(3)] == [BULK, 1, 0]


def test_flows_are_listed_by_id(store):
    ids = new_ids(3)
    for flow in (ids[1], ids[2], ids[0]):
        store.flows.change([FlowChange(0, [FlowUpdate(flow, state=b"{}")])])
    assert store.lookup.flow_ids("~", 2) == [ids[2], ids[1]]
    assert store.lookup.flow_ids(ids[1], 2) == [ids[0]]


def test_a_report_counts_once_whether_it_is_repeated_or_merged(store):
    each = Report(now := time.time())
    each.of("job").done = 3
    for _ in range(2):
        send_report(store.statistics, "same", each)
    store.statistics.report("damaged", b"[")
    for _ in range(3):
        assert read_total(store.statistics).jobs["job"].done == 3
        assert read_recent(store.statistics, 3600, now).total().jobs["job"].done == 3
        merge_reports(store.statistics, now)
    assert store.statistics.read([])[0] == {}


def test_each_span_has_its_own_reports_and_old_sums_are_reused(store):
    now = time.time()
    for done, age in [(1, 8 * DAY), (2, 7 * DAY), (4, 3 * DAY), (8, 7200), (16, 600), (32, 0)]:
        report(store, now - age, done)
        merge_reports(store.statistics, now - age)
    report(store, now - 7 * DAY, 64)  # It has waited so long that its hour's key is in use again.
    merge_reports(store.statistics, now)
    spans = (300, 3600, DAY, 7 * DAY)
    found = [read_recent(store.statistics, span, now).total().jobs["job"].done for span in spans]
    assert (found, read_total(store.statistics).jobs["job"].done) == ([32, 48, 56, 60], 127)


def test_supervisors_that_merge_at_once_lose_and_double_nothing(store, connect):
    def report_and_merge(own):
        for _ in range(30):
            report(own, time.time())
            merge_reports(own.statistics, time.time())

    threads = [threading.Thread(target=report_and_merge, args=[connect()]) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert read_total(store.statistics).jobs["job"].done == 90
