"""The ways to name an SQS queue. Each parser raises ValueError, which shows no credentials."""

import re
from typing import NamedTuple

from tickd.model.config import Inlet
from tickd.model.text import redact

SQS = "sqs://"

_NAME = r"[A-Za-z0-9_-]{1,80}|[A-Za-z0-9_-]{1,75}\.fifo"
_URL = rf"https?://(?P<host>[\w.:\[\]-]+)(?:/[\w-]+)+/(?P<name>{_NAME})"
_REGION = r"(?:^|\.)([a-z]{2,4}(?:-[a-z]+)+-[0-9]+)\."
_EXAMPLE = "sqs.eu-west-1.amazonaws.com/123456789012/uploads"


class QueueAddress(NamedTuple):
    """Without a `url`, the queue is looked up in the account and region of boto3's settings."""

    name: str
    url: str = ""
    region: str = ""

    def __str__(self) -> str:
        return f'the SQS queue "{self.name}"'


def address_of(inlet: Inlet) -> QueueAddress:
    return queue_at(inlet.url) if inlet.url else queue_named(inlet.name)


def queue_named(name: str) -> QueueAddress:
    if not re.fullmatch(_NAME, name):
        raise ValueError(
            'the name of an SQS queue is at most 80 letters, digits, "-" and "_", '
            'and may end in ".fifo"'
        )
    return QueueAddress(name)


def queue_at(url: str) -> QueueAddress:
    if not (match := re.fullmatch(_URL, url.strip().rstrip("/"), re.ASCII)):
        kind = "is an ARN, and " * url.strip().startswith("arn:")
        raise ValueError(f'{kind}must be the URL of a queue, as in "https://{_EXAMPLE}"')
    region = re.search(_REGION, match["host"])
    return QueueAddress(match["name"], match[0], region[1] if region else "")


def is_sqs(store: str) -> bool:
    return store.strip().lower().startswith("sqs:")


def queue_of(store: str) -> QueueAddress:
    """For `sqs://NAME`, or for a queue's URL with `sqs` in the place of `https`."""
    rest = store.strip()[len("sqs:") :].strip("/")
    try:
        return queue_at(f"https://{rest}") if "/" in rest else queue_named(rest)
    except ValueError:
        raise ValueError(
            f'"{redact(store)}" names no SQS queue; write "{SQS}uploads" or "{SQS}{_EXAMPLE}", '
            "and leave credentials and options to boto3's own settings"
        ) from None
