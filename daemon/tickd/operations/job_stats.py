"""Stats by job name, over every store that the configuration names."""

import time

from tickd.model.job_stats import Report
from tickd.operations.installation import Installation
from tickd.stores.job_stats import Recent, read_recent, read_total


def recent(installation: Installation, seconds: int) -> Recent:
    now, stores = time.time(), installation.job_stores().values()
    first, *others = (read_recent(store.statistics, seconds, now) for store in stores)
    for other in others:
        for report, more in zip(first.reports, other.reports, strict=True):
            report.add(more)
    return first


def total(installation: Installation) -> Report:
    first, *others = (read_total(s.statistics) for s in installation.job_stores().values())
    for other in others:
        first.add(other)
    return first
