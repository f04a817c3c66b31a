"""The job that a message becomes."""

import json
import sys
import time
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, NewType

import pydantic
import pytest

import tickd
from support.project import REPOSITORY
from tickd.app.registry import registry
from tickd.inlet.messages import UNREADABLE, job_for
from tickd.model.config import Inlet
from tickd.model.job_outcomes import has_expired
from tickd.model.payload import plain_arguments, read_payload
from tickd.sqs.envelope import pack, unpack
from tickd.sqs.message import Message

SAMPLE = (REPOSITORY / "tests/formats/sqs-1.json").read_text()


@dataclass
class Upload:
    key: str

    def __post_init__(self):
        if not self.key:
            sys.exit("no key")


class Model(pydantic.BaseModel):
    size: float


@pytest.fixture
def define():
    def define(annotation=None, **options):
        def take(body): ...

        take.__annotations__ = {"body": annotation} if annotation else {}
        return tickd.job(name="take", **options)(take)

    yield define
    registry.pop("take", None)


def read(body, waited=0.0):
    job, _ = job_for(Message("id", body, time.time() - waited, {}), Inlet("inbox", job="take"))
    return job, read_payload(job.payload)


@pytest.mark.parametrize(
    ("annotation", "body", "value"),
    [
        (None, '{"a": 1}', '{"a": 1}'),
        (str, '"quoted"\n', '"quoted"\n'),
        (str | None, "null", "null"),
        (str, '"' * 2**20, '"' * 2**20),
        (Annotated[NewType("Key", str), "doc"], '"quoted"', '"quoted"'),
        (bytes | None, "abcd", b"abcd"),
        (int, " 7\r\n", 7),
        (date, "2030-01-31", date(2030, 1, 31)),
        (Path, "2030", Path("2030")),
        (dict, '\ufeff{\n  "a": [1]\n}\n', {"a": [1]}),
        (dict, '{"tickd": 1}', {"tickd": 1}),
        ("OnlyForTypeCheckers", '{"a": 1}', {"a": 1}),
        (Upload, '{"key": "k", "more": 1}', Upload("k")),
        (Model, '{"size": "1.5"}', Model(size=1.5)),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_body_comes_as_the_annotated_type(define, annotation, body, value):
    job = define(annotation)
    assert job._signature().decode(read(body)[1].args, {}) == ([value], {})


def damaged(payload=(), **fields):
    envelope = json.loads(SAMPLE)
    return json.dumps(envelope | fields | {"payload": envelope["payload"] | dict(payload)})


@pytest.mark.parametrize(
    ("annotation", "body", "reason"),
    [
        (Upload, "<xml/>", "needs JSON"),
        (Upload, '{"key": 1}', "does not fit its annotation"),
        (Upload, '{"key": ""}', "SystemExit: no key"),
        (Model, '{"size": NaN}', "needs JSON"),
        (list, "[" * 100_000, "nested deeper"),
        (dict, '{"a":' * 100_000, "nested deeper"),
        (str, damaged(tickd=2), "format 2, newer than"),
        (str, damaged(id="0" * 24 + "\n"), "$.id"),
        (str, damaged(queue="a\nb"), "$.queue"),
        (str, damaged(unique="a\0"), "$.unique"),
        (str, damaged(delay=1e300), "its delay ends after"),
        (str, damaged(width=2**31), "$.width"),
        (str, damaged(gate=""), "contradict"),
        (str, damaged({"keep_result": 1e300}), "$.keep_result"),
        (str, damaged({"in": {"flow": "0" * 24}}), "$.in"),
        (str, damaged({"job": "tickd:failed"}), "tickd's own"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_message_that_cannot_be_read_keeps_its_body(define, annotation, body, reason):
    define(annotation, queue="mail")
    job, payload = read(body)
    args, kwargs = plain_arguments(payload)
    assert (payload.job, job.queue, args) == (UNREADABLE, "mail", [body])
    assert reason in kwargs["reason"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"unique": True, "concurrency": 2, "delay": datetime(9999, 1, 1, tzinfo=UTC)},
        {"rate": "10/s", "key": "{body}", "backoff": tickd.exponential(), "expires": "1h"},
        {"debounce": "1m", "delay": "1h", "headers": {"a": 1}},
    ],
)
def test_a_job_arrives_as_it_was_sent(define, options):
    (job,) = define(str, **options)._prepare([(("x",), {})])
    assert unpack(pack(job)) == job


def test_messages_that_differ_only_in_a_masked_field_are_not_taken_for_one(define):
    define(pydantic.SecretStr, unique=True)
    assert read("a")[1].job == UNREADABLE


def test_the_time_in_sqs_counts_towards_a_delay_and_an_expiry(define):
    (sent,) = define(str, delay=100, expires=50)._prepare([(("x",), {})])

    def expired(in_sqs, in_store):
        return has_expired(read(pack(sent), in_sqs)[1], 0, 0, in_store)

    assert read(pack(sent), waited=30)[0].delay == pytest.approx(70, abs=5)
    assert [expired(30, 40), expired(130, 10)] == [False, False]
    assert [expired(30, 60), expired(130, 30), expired(160, 0)] == [True, True, True]
