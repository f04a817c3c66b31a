import pickle
from datetime import UTC, datetime

import pytest

from tickd import exponential, job
from tickd.app.options import Options
from tickd.app.own_options import with_own_options


@job(name="own_options.work", tries=3, timeout=5)
def work(account: int): ...


@pytest.mark.parametrize(
    "options",
    [
        {"queue": "mail", "tries": 3, "max_crashes": 1, "timeout": "2m", "keep_result": True},
        {"backoff": [1, 2], "retry_on": (KeyError, OSError), "retry_until": "1h", "expires": 0},
        {"backoff": exponential("2s", "1m"), "expires": datetime(2030, 1, 1, tzinfo=UTC)},
        {"concurrency": 2, "rate": "3/m", "key": "{account}"},
        {"rate": None, "key": None},
    ],
)
def test_only_what_a_dispatch_has_set_is_kept(options):
    today = Options().changed({"tries": 9, "timeout": 9, "rate": "9/s", "expires": 9}, "work")
    assert with_own_options(today, work.options(**options)._own) == today.changed(options, "work")


def test_a_pickled_job_has_its_own_options_still():
    again = pickle.loads(pickle.dumps(work.options(timeout=7, delay=1)))
    assert with_own_options(Options(), again._own) == Options(timeout=7.0)
