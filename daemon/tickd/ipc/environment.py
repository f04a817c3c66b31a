"""The variables that children inherit."""

import os

from tickd.model.config import Source

_NOT_FOR_CHILDREN = ("NOTIFY_SOCKET", "WATCHDOG_", "TICKD_RUN_ID", "TICKD_WORKER_ID")


def child_environment(source: Source) -> dict[str, str]:
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(_NOT_FOR_CHILDREN)
    }
    if not source.is_crontab:  # So that `dispatch` in a child finds this store from any folder.
        environment["TICKD_CONFIG"] = source.path
    return environment
