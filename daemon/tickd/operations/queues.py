"""Queues and failed jobs, over every store that the configuration names."""

import contextlib
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw

from tickd.app.connection import connections
from tickd.app.handle import Handle
from tickd.app.job import job_named
from tickd.config.importing import import_app
from tickd.config.load import load_files
from tickd.config.text import shown
from tickd.config.variables import adopt_variables
from tickd.flows.advancing import advance_any
from tickd.model.config import Pool
from tickd.model.control import WorkerStatus
from tickd.model.errors import BadArguments, ConfigError, TickdError
from tickd.model.job import Failure, QueueStats
from tickd.model.json_values import TOO_DEEP, too_deep
from tickd.model.payload import payload_or_blank, plain_arguments
from tickd.model.text import printable, redact, shorten, suggest
from tickd.operations.installation import Installation
from tickd.operations.job_ids import completed_id
from tickd.operations.status import InstallationStatus, read_status
from tickd.sqs.address import is_sqs
from tickd.stores.contract import Store

_ADVANCE_FOR = 1.0


class Queue(NamedTuple):
    store: str
    stats: QueueStats
    paused: bool


class FailedJob(NamedTuple):
    """`store` is safe to show."""

    store: str
    failure: Failure
    job: str
    args: list[Any]
    kwargs: dict[str, Any]


def queues(installation: Installation) -> list[Queue]:
    """Those that have ever had a job, and those that a pool serves."""
    paused = installation.flags().paused_queues
    found = []
    for url, store in installation.job_stores().items():
        stats = {name: QueueStats(name) for name in _served(installation, url)}
        stats |= {queue.name: queue for queue in store.jobs.stats()}
        found += [Queue(redact(url), stats[name], name in paused) for name in sorted(stats)]
    return found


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


def failed_jobs(
    installation: Installation, queue: str = "", limit: int = 0, offset: int = 0
) -> list[FailedJob]:
    """Newest first."""
    wanted = limit and limit + offset
    found = [
        (failure, url)
        for url, store in installation.job_stores().items()
        for failure in store.failures.newest(queue, wanted)
    ]
    found.sort(key=lambda pair: pair[0].failed_at, reverse=True)
    return [_opened(failure, url) for failure, url in found[offset : wanted or None]]


def failed_job(installation: Installation, job_id: str) -> FailedJob:
    url, _, failure = _find(installation.job_stores(), job_id)
    return _opened(failure, url)


def retry(installation: Installation, ids: Sequence[str] = (), queue: str = "") -> tuple[int, int]:
    """Queue failed jobs again: by id, else those of a queue, else all.

    Returns how many were, and how many were not because an equal unique job waits or runs.
    """
    stores = installation.job_stores()
    if ids:
        chosen = [_find(stores, job_id)[1:] for job_id in dict.fromkeys(ids)]
    else:
        chosen = [(s, job) for s in stores.values() for job in reversed(s.failures.newest(queue))]
    done = sum(store.failures.retry(failure.id) for store, failure in chosen)
    for store in {store for store, _ in chosen}:
        advance_any(store, _ADVANCE_FOR)  # So that the flows around them say so at once.
    return done, len(chosen) - done


def forget(installation: Installation, ids: Sequence[str]) -> int:
    stores = installation.job_stores()
    chosen = [_find(stores, job_id)[1:] for job_id in dict.fromkeys(ids)]
    return sum(store.failures.forget(failure.id) for store, failure in chosen)


def prune(installation: Installation, older_than: float) -> int:
    return sum(store.failures.prune(older_than) for store in installation.job_stores().values())


def dispatch(
    installation: Installation,
    name: str,
    args: Sequence[str],
    kwargs: Mapping[str, str],
    options: Mapping[str, Any],
) -> tuple[Handle[Any], str]:
    """The job, and any warning about its queue. Arguments are JSON texts. This imports the app."""
    config = load_files(installation.source, for_app=True)
    if not config.settings.app:
        raise ConfigError.at(shown(config.source.path), 'has no "app", so there are no jobs')
    raw_args, raw_kwargs = list(map(_json, args)), {k: _json(v) for k, v in kwargs.items()}
    os.chdir(config.release.folder)
    adopt_variables(config.variables)
    with contextlib.redirect_stdout(sys.stderr):  # Standard output is for the job's id.
        import_app(config.settings.app, config.release.folder)
    location = config.location
    connections.reset(location.store, location.namespace, config.release.folder)
    job = job_named(name).options(**options)
    values, keywords = job._signature().decode(raw_args, raw_kwargs)
    handle = job.dispatch(*values, **keywords)
    if connections.stand_in():
        return handle, "$TICKD_TESTING is set, so the job was not stored"
    if is_sqs(location.store):  # The workers are elsewhere.
        return handle, ""
    return handle, queue_warning(installation, config.pools, job._options.queue)


def _json(text: str) -> Raw:
    if too_deep(text.encode(errors="replace")):
        raise BadArguments(f"the argument {printable(shorten(text, 20))} {TOO_DEEP}")
    try:
        msgspec.json.decode(text)
    except (ValueError, msgspec.DecodeError):
        word = printable(text)
        raise BadArguments(f"{word} is not JSON; a string needs its quotes: '\"{word}\"'") from None
    return Raw(text.encode())


def _served(installation: Installation, url: str) -> list[str]:
    pools = [p for p in installation.pools() if (p.store or installation.location.store) == url]
    return [queue for pool in pools for queue in pool.queues]


def _find(stores: Mapping[str, Store], job_id: str) -> tuple[str, Store, Failure]:
    for url, store in stores.items():
        if failure := store.failures.find(job_id):
            return url, store, failure
    if whole := completed_id(stores, job_id, lambda store, id_: bool(store.failures.find(id_))):
        return _find(stores, whole)
    if job_id.isalnum() and any(store.flows.read([job_id]) for store in stores.values()):
        raise TickdError(f"{job_id} is a chain or batch; `tickd jobs show` names its failed jobs")
    raise TickdError(f'there is no failed job "{printable(job_id)}"; see `tickd failed list`')


def _opened(failure: Failure, url: str) -> FailedJob:
    payload = payload_or_blank(failure.payload)
    return FailedJob(redact(url), failure, payload.job, *plain_arguments(payload))
