"""The contract for jobs by id."""

import pytest

from support.one_place import Idle, step_once
from tickd.model.ids import new_ids
from tickd.model.job import NewJob, Outcome


def push(store, count=1, queue="q", **options):
    return store.jobs.push([NewJob(id_, queue, b"payload", **options) for id_ in new_ids(count)])


def step(store, outcome=None, owner="w"):
    return step_once(store.jobs, owner, outcome, ["q"])


def cancel(store, job_id, result=b"cancelled"):
    return store.lookup.cancel({job_id: result}, 600) == [job_id]


def listed(store, state, queue=""):
    return [job.id for job in store.lookup.listed(state, queue)]


def test_a_job_is_found_wherever_it_is(store):
    def seen():
        job = store.lookup.find(job_id)
        return job.state, job.attempt, job.queue, job.payload

    (job_id,) = push(store)
    assert seen() == ("ready", 0, "q", b"payload")
    claim = step(store)
    assert seen() == ("running", 1, "q", b"payload")
    store.jobs.settle("w", [Outcome(claim, "failed", error="Boom")])
    assert seen() == ("failed", 1, "q", b"payload")
    assert store.lookup.find(job_id).error == "Boom"
    store.failures.retry([job_id])
    step(store, Outcome(step(store), "again", delay=600))
    assert seen() == ("delayed", 1, "q", b"payload")
    assert -600.01 < store.lookup.find(job_id).waited < -540


@pytest.mark.parametrize(("keep", "result"), [(0, None), (600, b"42")])
def test_a_job_that_is_done_is_found_while_its_result_is_kept(store, keep, result):
    (job_id,) = push(store)
    step(store, Outcome(step(store), "done", result=b"42", keep_result=keep))
    found = store.lookup.find(job_id)
    assert (found and found.result) == result
    assert listed(store, "ended") == [job_id] * bool(keep)


def test_each_job_of_a_batch_is_found_also_when_parked(store):
    ids = push(store, 300, gate="g", width=1)
    step(store)
    assert isinstance(step(store, owner="other"), Idle)
    assert [store.lookup.find(id_).state for id_ in ids] == ["running"] + ["ready"] * 299
    assert listed(store, "ready") == ids[1:]


def test_a_list_has_each_job_once_even_if_they_are_cancelled_meanwhile(store):
    ready, delayed, other = push(store, 1201), push(store, 700, delay=600), push(store, 2, "r")
    running = step(store)
    assert listed(store, "running") == listed(store, "running", "q") == [running.id]
    assert listed(store, "ready") == ready[1:] + other
    assert listed(store, "running", "r") == listed(store, "delayed", "r") == []
    assert [job.id for job in store.lookup.listed("delayed") if cancel(store, job.id)] == delayed
    assert sorted(listed(store, "ended")) == delayed


def test_a_prefix_finds_jobs_in_every_state(store):
    store.jobs.push([NewJob(job_id, "q", b"") for job_id in ("aa1", "aa2", "aa3", "aa4", "ab")])
    step(store, Outcome(step(store), "failed"))
    cancel(store, "aa3")
    assert sorted(store.lookup.ids_starting("aa", 10)) == ["aa1", "aa2", "aa3", "aa4"]
    assert [len(store.lookup.ids_starting(prefix, 2)) for prefix in ("a", "ab", "b")] == [2, 1, 0]


def test_cancelling_a_waiting_job_removes_it_and_frees_its_key(store):
    (job_id,) = push(store, unique="k")
    assert cancel(store, job_id)
    assert cancel(store, job_id), "a repeat has the same answer"
    assert not cancel(store, job_id, b"another")
    assert isinstance(step(store), Idle)
    assert store.lookup.find(job_id).result == b"cancelled"
    assert push(store, unique="k") != [job_id]


@pytest.mark.parametrize("kind", ["again", "failed", "returned"])
def test_a_cancel_overrules_what_becomes_of_a_running_job(store, kind):
    (job_id,) = push(store, unique="k")
    claim = step(store)
    assert cancel(store, job_id)
    assert store.lookup.cancel_requests() == {job_id}
    answer = store.jobs.step("w", [Outcome(claim, kind)], [0], ["q"], 600)
    assert (answer.claims, answer.cancelled) == ([], [job_id])
    assert store.lookup.find(job_id).result == b"cancelled"
    assert store.failures.count() == 0 and push(store, unique="k") != [job_id]


def test_but_not_its_success(store):
    (job_id,) = push(store)
    claim = step(store)
    cancel(store, job_id)
    done = Outcome(claim, "done", result=b"42", keep_result=600)
    assert store.jobs.settle("w", [done]) == {job_id: False}
    assert store.lookup.result(job_id) == b"42"
    assert not cancel(store, job_id)
    store.tidy()
    assert store.lookup.cancel_requests() == set()


def test_cancelling_the_job_whose_turn_it_is_strands_no_other(store):
    ids = push(store, 3, gate="g", width=1)
    first = step(store)
    step(store, owner="parks the rest")
    store.jobs.settle("w", [Outcome(first, "done")])
    assert cancel(store, ids[1])
    assert step(store).id == ids[2]


def test_only_the_claims_owner_writes_the_record(store):
    (job_id,) = push(store)
    stale = step(store)
    assert store.lookup.write_record("w", stale, {"a": b"1", "b": b"\0\xff"})
    assert not store.lookup.write_record("other", stale, {"a": b"no"})
    step(store, Outcome(stale, "again", record={"a": b"2"}))
    assert not store.lookup.write_record("w", stale, {"a": b"no"})
    assert store.lookup.find(job_id).record == {"a": b"2", "b": b"\0\xff"}


def test_a_record_goes_only_once_its_job_is_gone(store, store_url, request):
    gone, waits = push(store, 2)
    second = step(store, Outcome(step(store), "done", record={"a": b"1"}))
    step(store, Outcome(second, "again", 600, record={"a": b"2"}))
    if store_url.startswith("sqlite"):
        with store._database.write() as db:
            db.execute("UPDATE job_records SET check_at = 0")
    elif store_url.startswith("postgres"):
        store._client.run("UPDATE tickd.records SET check_at = 0")
    else:
        client = request.getfixturevalue("redis_server").client
        client.zadd("{test}:job-records", {gone: 0, waits: 0})
    store.tidy()
    store.jobs.push([NewJob(gone, "q", b"")])
    assert [store.lookup.find(job_id).record for job_id in (gone, waits)] == [{}, {"a": b"2"}]
