import pytest

from tickd.ipc.reader import HANDOFF_VERSION
from tickd.model.errors import ConfigError
from tickd.processes.spawn import memory_file
from tickd.supervisor.deploy.handoff import take_over


def test_a_newer_handoff_is_refused():
    with pytest.raises(ConfigError, match="newer than"):
        take_over(memory_file(b'{"version": %d, "runs": "unknown"}' % (HANDOFF_VERSION + 1)))
