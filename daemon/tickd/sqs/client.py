"""One SQS queue, through boto3. Each method raises `SqsError` if SQS fails as a whole."""

import os
import threading
import time
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from tickd.model.errors import SqsRefused
from tickd.model.text import first_line
from tickd.sqs.address import QueueAddress
from tickd.sqs.message import Message

BATCH_SIZE = 10

_CONNECT_WITHIN, _ANSWER_WITHIN = 5, 10
_PAUSES = (0.0, 0.1, 0.4)
"""The pause before each try of a batch's entries."""

_connecting: dict[int, threading.Lock] = {}
"""A lock for each pid, since a forked child may inherit one that is held."""


def require_boto3() -> None:
    if not find_spec("boto3"):
        raise SqsRefused('SQS needs the "sqs" extra: pip install "PATH_TO_TICKD[sqs]"')


class SqsQueue:
    """It connects on first use. `wait` is how long `receive` waits for a message."""

    def __init__(self, address: QueueAddress, wait: int = 0) -> None:
        self.address = address
        self._wait = wait
        self._url = address.url
        self._clients: dict[int, Any] = {}
        """A client for each pid, since a forked child must not share its parent's sockets."""
        self._region = ""

    def connect(self) -> tuple[Any, str]:
        """No request is made under the lock, or an outage would fail the callers one by one."""
        with _connecting.setdefault(pid := os.getpid(), threading.Lock()):
            if (client := self._clients.get(pid)) is None:
                require_boto3()
                with self._explaining():
                    client = self._clients[pid] = self._new_client()
        if not (url := self._url):
            with self._explaining():
                url = self._url = client.get_queue_url(QueueName=self.address.name)["QueueUrl"]
        return client, url

    def check(self) -> None:
        self._call("get_queue_attributes", AttributeNames=["QueueArn"])

    def send(self, bodies: Mapping[str, str]) -> dict[str, str]:
        """Send one batch of bodies, keyed by id. Return the refused ids, each with the cause."""
        entries = [{"Id": key, "MessageBody": body} for key, body in bodies.items()]
        if self.address.name.endswith(".fifo"):  # Jobs keep no order, so none waits for another.
            for entry in entries:
                entry["MessageGroupId"] = entry["MessageDeduplicationId"] = entry["Id"]
        return self._batch("send_message_batch", entries)

    def receive(self, most: int) -> list[Message]:
        answer = self._call(
            "receive_message",
            MaxNumberOfMessages=most,
            WaitTimeSeconds=self._wait,
            AttributeNames=["SentTimestamp"],
            MessageAttributeNames=["All"],
        )
        return list(map(_message, answer.get("Messages", ())))

    def delete(self, messages: Sequence[Message]) -> list[str]:
        """Return why each was refused, or "" if it was not. A refused message comes again."""
        refused = self._batch("delete_message_batch", _receipts(messages))
        return [refused.get(str(at), "") for at in range(len(messages))]

    def release(self, messages: Sequence[Message]) -> None:
        """Let the messages be received again at once."""
        entries = [entry | {"VisibilityTimeout": 0} for entry in _receipts(messages)]
        self._batch("change_message_visibility_batch", entries)

    def _batch(self, method: str, entries: Sequence[Mapping[str, Any]]) -> dict[str, str]:
        """SQS may refuse some entries of a call that succeeds, and says whose fault that is."""
        refused: dict[str, str] = {}
        for pause in _PAUSES:
            if not entries:
                break
            time.sleep(pause)
            answer = self._call(method, Entries=list(entries))
            failed = {entry["Id"]: entry for entry in answer.get("Failed", ())}
            for key in (entry["Id"] for entry in entries):
                refused.pop(key, None)
            refused |= {key: _cause(entry) for key, entry in failed.items()}
            again = {key for key, entry in failed.items() if not entry.get("SenderFault")}
            entries = [entry for entry in entries if entry["Id"] in again]
        return refused

    def _call(self, method: str, **parameters: object) -> Any:
        client, url = self.connect()
        with self._explaining():
            return getattr(client, method)(QueueUrl=url, **parameters)

    def _new_client(self) -> Any:
        import boto3
        from botocore.config import Config

        session = boto3.Session()  # The default one is the app's, and is not for threads.
        # AWS's other libraries read $AWS_REGION, so a container may be given only that.
        self._region = self.address.region or session.region_name or os.getenv("AWS_REGION", "")
        limits = Config(
            connect_timeout=_CONNECT_WITHIN,
            read_timeout=self._wait + _ANSWER_WITHIN,
            retries={"mode": "standard", "total_max_attempts": 3},
            max_pool_connections=64,
        )
        return session.client("sqs", region_name=self._region or None, config=limits)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as cause:
            from tickd.sqs.errors import explained

            error = explained(cause, str(self.address), self._region)
            if isinstance(error, SqsRefused):  # A client reads its settings only once.
                self._clients.clear()
                self._url = self.address.url
            raise error from None


def _message(fields: dict[str, Any]) -> Message:
    millis = fields.get("Attributes", {}).get("SentTimestamp")
    attributes = {
        name: value.get("StringValue") or b64encode(value.get("BinaryValue", b"")).decode()
        for name, value in fields.get("MessageAttributes", {}).items()
    }
    sent = int(millis) / 1000 if millis else None
    return Message(fields["MessageId"], fields["Body"], sent, attributes, fields["ReceiptHandle"])


def _cause(failed: dict[str, str]) -> str:
    return first_line(f"{failed['Code']}: {failed.get('Message', '')}".rstrip(": "))


def _receipts(messages: Sequence[Message]) -> list[dict[str, Any]]:
    return [{"Id": str(at), "ReceiptHandle": each.receipt} for at, each in enumerate(messages)]
