"""Where SQS messages and credentials come from."""

import boto3
import pytest
from botocore.exceptions import ClientError

from support.manual import follow
from tickd.model.errors import SqsRefused
from tickd.sqs.address import queue_of
from tickd.sqs.client import SqsQueue
from tickd.sqs.errors import explained

ARN = "arn:aws:sqs:us-east-1:123456789012:"


def test_the_pages_examples_take_what_s3_and_sns_send(project, sqs):
    queues = [sqs.queue(name) for name in ("uploads", "bucket-events", "order-events")]
    endpoint = f"http://127.0.0.1:{sqs.moto.port}"
    s3, sns = (boto3.Session().client(name, endpoint_url=endpoint) for name in ("s3", "sns"))
    s3.create_bucket(Bucket="photos")
    target = {"QueueArn": ARN + "bucket-events", "Events": ["s3:ObjectCreated:*"]}
    s3.put_bucket_notification_configuration(
        Bucket="photos", NotificationConfiguration={"QueueConfigurations": [target]}
    )
    s3.put_object(Bucket="photos", Key="my cat+.png", Body=b"")
    topic = sns.create_topic(Name="orders")["TopicArn"]
    sns.subscribe(TopicArn=topic, Protocol="sqs", Endpoint=ARN + "order-events")
    sns.publish(TopicArn=topic, Message='{"order": 8}')
    assert [queue.counts()[0] for queue in queues] == [0, 2, 1]  # With S3's test event.

    supervisor = follow("sqs", project, None)
    project.tickd("restart")
    supervisor.wait_for("worker.output", line="ObjectCreated:Put photos my cat+.png")
    supervisor.wait_for("worker.output", line="shipping order 8")
    supervisor.wait_for("job.processed", 2, job="tasks.on_bucket_event")
    assert not supervisor.events("job.failed")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('credential_process = sh -c "echo session over >&2; exit 1"', "session over"),
        ("credential_process = /no/such/helper", "/no/such/helper"),
        ("credential_process = echo s3cret", "cannot be read"),
        (
            "role_arn = arn:aws:iam::123456789012:role/app\nweb_identity_token_file = /no/token",
            "/no/token",
        ),
    ],
)
def test_a_source_of_credentials_that_fails_is_named(sqs, tmp_path, monkeypatch, setting, words):
    (tmp_path / "config").write_text(f"[default]\n{setting}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(SqsRefused, match="the AWS credentials for") as error:
        SqsQueue(queue_of("sqs://inbox")).check()
    assert words in str(error.value) and "s3cret" not in str(error.value)


@pytest.mark.parametrize(("code", "lasts"), [("AccessDenied", True), ("Throttling", False)])
def test_an_answer_of_sts_is_not_taken_for_one_of_sqs(code, lasts):
    error = explained(ClientError({"Error": {"Code": code}}, "AssumeRole"), "inbox", "")
    assert f"credentials for inbox cannot be had: AssumeRole answered {code}" in str(error)
    assert isinstance(error, SqsRefused) == lasts
