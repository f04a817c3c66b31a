"""Queues, over every store that the configuration names."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from tickd.model.config import Pool
from tickd.model.control import WorkerStatus
from tickd.model.job import QueueStats
from tickd.model.text import printable, redact, suggest
from tickd.operations.installation import Installation
from tickd.operations.status import InstallationStatus, read_status


class Queue(NamedTuple):
    store: str
    """Safe to show."""
    stats: QueueStats
    paused: bool


def queues(installation: Installation) -> list[Queue]:
    """Those that have ever had a job, and those that a pool serves."""
    paused = installation.flags().paused_queues
    return [q for url in installation.job_stores() for q in queues_in(installation, url, paused)]


def queues_in(installation: Installation, url: str, paused: Collection[str]) -> list[Queue]:
    pools = [p for p in installation.pools() if (p.store or installation.location.store) == url]
    stats = {name: QueueStats(name) for pool in pools for name in pool.queues}
    stats |= {queue.name: queue for queue in installation.queue_stats(url)}
    return [Queue(redact(url), stats[name], name in paused) for name in sorted(stats)]


def worked_on(installation: Installation, status: InstallationStatus) -> set[tuple[str, str]]:
    """Store and queue, for each worker that there is or that a running supervisor will start."""
    beats, main = [found.heartbeat for found in status.alive], installation.location.store
    pools = installation.pools() if any(beat.mode.starts_pools for beat in beats) else ()
    served: list[Pool | WorkerStatus] = [*pools, *(w for beat in beats for w in beat.serving)]
    return {(redact(each.store or main), queue) for each in served for queue in each.queues}


def queue_warning(installation: Installation, pools: Sequence[Pool], queue: str) -> str:
    """A warning, if the queue's name looks like a slip. Without pools, any name may be meant."""
    known = {name for pool in pools for name in pool.queues}
    if not known or queue in known:
        return ""
    beats = (found.heartbeat for found in read_status(installation).alive)
    if any(queue in worker.queues for beat in beats for worker in beat.serving):
        return ""
    return f'no pool works on the queue "{printable(queue)}"{suggest(queue, known)}'
