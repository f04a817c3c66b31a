"""The fixtures that pytest offers to an app's tests once tickd is installed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from tickd.testing import Dispatch


@pytest.fixture
def tickd_record() -> "Iterator[list[Dispatch]]":
    """This test's dispatches. No job runs, and none reaches a store."""
    from tickd import testing

    with testing.record() as dispatched:
        yield dispatched


@pytest.fixture
def tickd_inline() -> "Iterator[list[Dispatch]]":
    """This test's dispatches. Each runs its job at once."""
    from tickd import testing

    with testing.inline() as dispatched:
        yield dispatched
