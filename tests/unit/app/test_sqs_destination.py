"""An app whose store is SQS."""

import asyncio
import json
import pickle
import threading

import psycopg
import pytest

import tickd
from support.sqs_server import error
from tickd.model.errors import StoreRefused


@tickd.job(keep_result=True)
def work(word: str) -> None: ...


@pytest.fixture
def queue(sqs):
    tickd.configure(store="sqs://inbox")
    yield sqs.queue("inbox")
    tickd.configure()


def words_in(queue):
    found = []
    while messages := queue.ask("ReceiveMessage", MaxNumberOfMessages=10).get("Messages"):
        found += [json.loads(message["Body"])["payload"]["args"][0] for message in messages]
    return found


def test_a_batch_that_fails_in_part_says_which_jobs_were_not_sent(sqs, queue):
    busy = {"3"}

    def refuses_some(request):
        accepted, failed = [], []
        for entry in request["Entries"]:
            (word,) = json.loads(entry["MessageBody"])["payload"]["args"]
            if word in ("5", "21") or word in busy:
                failed.append({"Id": entry["Id"], "SenderFault": word == "5", "Code": "Refused"})
                busy.discard(word)
            else:
                accepted.append(entry)
        answer = queue.ask("SendMessageBatch", Entries=accepted) if accepted else {}
        return 200, answer | {"Failed": failed}

    sqs.faults["SendMessageBatch"] = refuses_some
    with pytest.raises(tickd.PartialDispatch, match="2 of 25 jobs were not sent") as raised:
        work.dispatch_many([(str(n),) for n in range(25)])
    assert pickle.loads(pickle.dumps(raised.value)).unsent == [5, 21]
    assert sorted(map(int, words_in(queue))) == [n for n in range(25) if n not in (5, 21)]
    with pytest.raises(tickd.StoreError, match=r"^the SQS queue .* refused a message: Refused"):
        work.dispatch("5")


def test_a_failure_between_two_batches_leaves_the_rest_unsent(sqs, queue):
    def only_the_first(request):
        sqs.faults["SendMessageBatch"] = error("AccessDeniedException", "not allowed")
        return sqs.moto.ask("SendMessageBatch", request)

    sqs.faults["SendMessageBatch"] = only_the_first
    with pytest.raises(tickd.PartialDispatch, match="the permission sqs:SendMessage:") as raised:
        work.dispatch_many([("x",)] * 22)
    assert raised.value.unsent == list(range(10, 22))
    assert queue.counts() == (10, 0)


def test_sizes_are_counted_in_bytes(sqs, queue):
    sizes = []

    def measures(request):
        sizes.append(sum(len(entry["MessageBody"].encode()) for entry in request["Entries"]))
        return sqs.moto.ask("SendMessageBatch", request)

    sqs.faults["SendMessageBatch"] = measures
    with pytest.raises(tickd.BadArguments, match="SQS's limit of 1"):
        work.dispatch_many([("x",)] * 10 + [("é" * (2**19 - 50),)])
    assert sizes == []
    work.dispatch_many([("é" * 100_000,)] * 6)
    assert max(sizes) <= 2**20 and queue.counts() == (6, 0)


def test_what_needs_the_stores_answer_is_refused_with_the_reason(queue):
    handle, without_result = work.dispatch("x"), work.options(keep_result=False).dispatch("x")
    for refused in (
        *(handle.status, handle.result, handle.cancel, without_result.result),
        *(tickd.find(handle.id).status, work.find(handle.id).status),
        lambda: asyncio.run(handle.aresult()),
        tickd.chain(work.bind("x")).dispatch,
        lambda: asyncio.run(tickd.batch([work.bind("x")]).adispatch()),
    ):
        with pytest.raises(tickd.ConfigError, match=r"^sqs://inbox: SQS only carries jobs"):
            refused()
    assert queue.counts() == (2, 0)


def test_a_transaction_is_refused(queue, database):
    refusal = pytest.raises(tickd.ConfigError, match="cannot join your transaction")
    with psycopg.connect(database.url) as connection, refusal:
        work.options(connection=connection).dispatch("x")
    assert queue.counts() == (0, 0)


def test_one_job_that_goes_through_sqs_does_not_spoil_find(queue, tmp_path):
    tickd.configure(store=f"sqlite://{tmp_path}/store.db")
    sent = work.options(store="sqs://inbox").dispatch("x")
    assert tickd.find(work.dispatch("y").id).status().state == "ready"
    assert tickd.find(sent.id).status().state == "gone"


def test_callers_do_not_wait_for_each_others_requests(sqs, queue):
    together = threading.Barrier(3, timeout=5)

    def answers_all_at_once(request):
        together.wait()
        return sqs.moto.ask("GetQueueUrl", request)

    async def dispatch():
        await asyncio.gather(*(work.adispatch("x") for _ in range(3)))

    sqs.faults["GetQueueUrl"] = answers_all_at_once
    asyncio.run(dispatch())
    assert queue.counts() == (3, 0)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("AWS_SESSION_TOKEN", "s3cret\nx", "have a line break"),
        ("AWS_DEFAULTS_MODE", "zz", "settings .* are wrong"),
        ("AWS_PROFILE", "gone", r"profile \(gone\) could not be found"),
        ("AWS_DEFAULT_REGION", "", "no AWS region"),
    ],
)
def test_a_wrong_setting_is_named(queue, monkeypatch, name, value, words):
    monkeypatch.setenv(name, value) if value else monkeypatch.delenv(name)
    with pytest.raises(StoreRefused, match=words) as raised:
        work.dispatch("x")
    assert "s3cret" not in str(raised.value)


def test_a_missing_queue_is_found_once_it_is_there(sqs, queue):
    late = work.options(store="sqs://late")
    with pytest.raises(StoreRefused, match='the SQS queue "late" does not exist'):
        late.dispatch("x")
    made = sqs.queue("late")
    late.dispatch("y")
    assert words_in(made) == ["y"]


@pytest.mark.parametrize(
    ("store", "words"),
    [
        ("sqs://", "names no SQS queue"),
        ("sqs://KEY:s3cret/x@", "leave credentials"),
        ("sqs://inbox?region=eu-west-1", "and options"),
        ("https://sqs.eu-west-1.amazonaws.com/1/a", '"sqs://sqs.eu-west-1.amazonaws.com/1/a"'),
    ],
)
def test_a_wrong_address_is_refused_at_once(store, words):
    with pytest.raises(tickd.ConfigError, match=words) as raised:
        tickd.configure(store=store)
    assert "s3cret" not in str(raised.value)
