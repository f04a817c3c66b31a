import pytest

from tickd.config.locate import require_source
from tickd.operations.installation import Installation


@pytest.fixture
def installation(project):
    installation = Installation(require_source(str(project.config("")), False))
    yield installation
    installation.store.close()
