import pytest

from tickd.config.load import load_files
from tickd.model.config import Source
from tickd.model.errors import ConfigError
from tickd.sqs.address import address_of


def inlets(project, text):
    return load_files(Source(str(project.config(text)))).inlets


@pytest.mark.parametrize(
    ("text", "name", "region"),
    [
        ("[sqs.a-b_c]", "a-b_c", ""),
        ("[sqs.a.fifo]", "a.fifo", ""),
        ('[sqs."a.fifo"]', "a.fifo", ""),
        ('[sqs."a label"]\nurl = " https://sqs.eu-west-1.amazonaws.com/1/a/ "', "a", "eu-west-1"),
        ('[sqs.x]\nurl = "https://us-gov-west-1.queue.amazonaws.com/1/a"', "a", "us-gov-west-1"),
        ('[sqs.x]\nurl = "http://127.0.0.1:9324/queue/a"', "a", ""),
    ],
)
def test_a_table_names_its_queue(project, text, name, region):
    (address,) = map(address_of, inlets(project, text))
    assert (address.name, address.region) == (name, region)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[sqs."a b"]', "sqs.a b: the name of an SQS queue"),
        ('[sqs.a]\nurl = "arn:aws:sqs:eu-west-1:1:a"', "sqs.a.url: is an ARN"),
        ('[sqs.a]\nwait = "30s"', "sqs.a.wait: must be whole seconds from 1s to 20s"),
        ('[sqs.a]\nregion = "eu-west-1"', "AWS_DEFAULT_REGION"),
        ('[sqs.a]\njob = "tasks.take"', 'sqs.a.job: needs the top-level key "app"'),
        ('[sqs]\njob = "tasks.take"', r"a line such as \[sqs.NAME\]"),
    ],
)
def test_a_mistake_gets_one_line(project, text, words):
    with pytest.raises(ConfigError, match=words) as raised:
        inlets(project, text)
    assert len(raised.value.problems) == 1
