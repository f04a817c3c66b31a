from tickd.model.ids import new_ids
from tickd.model.job import NewJob, Outcome
from tickd.operations.failure_groups import FailureGroups
from tickd.operations.selection import Selection


def fail(store, errors, queue="q", job="app.a"):
    payload = b'{"v":1,"job":"%b"}' % job.encode()
    store.jobs.push([NewJob(id_, queue, payload) for id_ in new_ids(len(errors))])
    return fail_waiting(store, errors, queue)


def fail_waiting(store, errors, queue="q"):
    claims = store.jobs.step("w", [], range(len(errors)), [queue], 600).claims
    store.jobs.settle(
        "w", [Outcome(c, "failed", 0, e) for c, e in zip(claims, errors, strict=True)]
    )
    return [claim.id for claim in claims]


def sizes(groups, queue=""):
    found, is_whole = groups.read(queue, 60)
    assert is_whole
    return [(group.job, group.error, group.size) for group in found]


def test_the_groups_follow_the_store(installation):
    store, groups = installation.store, FailureGroups(installation)
    ids = fail(store, ["E: order 1", "E: order 2", "F"])
    assert sizes(groups) == [("app.a", "E: order …", 2), ("app.a", "F", 1)]
    fail(store, ["E: order 3"] * 3, "other", "app.b")
    store.failures.forget(ids[:1])
    store.failures.retry(ids[1:2])
    fail_waiting(store, ["F"])
    assert sizes(groups) == [("app.b", "E: order …", 3), ("app.a", "F", 2)]
    assert sizes(groups, "q") == [("app.a", "F", 2)]
    members = groups.members(Selection(job="app.a", error="F"), 60)
    assert [job_id for _, job_id in members] == ids[1:]


def test_a_count_that_runs_out_of_time_goes_on_where_it_stopped(installation):
    fail(installation.store, ["E"] * 5)
    groups = FailureGroups(installation)
    assert groups.members(Selection(job="app.a"), 0) is None
    fail(installation.store, ["E"])
    counts = [groups.read("", 0) for _ in range(6)]
    assert [found[0].size for found, _ in counts] == [2, 3, 4, 5, 6, 6]
    assert [is_whole for _, is_whole in counts] == [False] * 5 + [True]
