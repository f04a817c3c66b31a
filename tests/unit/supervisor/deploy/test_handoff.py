import dataclasses
import inspect
import json

import msgspec
import pytest

from support.project import REPOSITORY
from tickd.ipc.reader import HANDOFF_VERSION
from tickd.model.errors import ConfigError
from tickd.processes.spawn import memory_file
from tickd.supervisor.deploy.handoff import Handoff, take_over


def test_a_newer_handoff_is_refused():
    with pytest.raises(ConfigError, match="newer than"):
        take_over(memory_file(b'{"version": %d, "runs": "unknown"}' % (HANDOFF_VERSION + 1)))


def test_no_two_shares_use_one_name():
    names = [name for share in Handoff.__mro__[:-1] for name in inspect.get_annotations(share)]
    assert sorted(names) == sorted(field.name for field in dataclasses.fields(Handoff))


def test_the_names_are_those_that_are_stored():
    """Renaming a field, at any depth, would make the next image lose it without a word."""

    def names(value, path=""):
        if isinstance(value, list):
            return {name for item in value for name in names(item, path)}
        items = value.items() if isinstance(value, dict) else ()
        return {path}.union(*(names(item, f"{path}.{key}") for key, item in items))

    sample = (REPOSITORY / "tests/formats/handoff-2.json").read_bytes()
    again = msgspec.json.encode(msgspec.json.decode(sample, type=Handoff))
    added_with_defaults = {".launch.watches_app"}
    assert names(json.loads(again)) == names(json.loads(sample)) | added_with_defaults
