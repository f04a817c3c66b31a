"""The dashboard and the bulk commands, with a million waiting jobs and 100,000 failed ones."""

import random
import time
from contextlib import contextmanager
from functools import partial
from statistics import median
from urllib.parse import urlencode

import msgspec

from bench.rig import new_database, scratch, timed
from support.dashboard import Dashboard
from support.redis_server import RedisServer
from tickd.model.ids import new_id, new_ids
from tickd.model.job import NewJob, Outcome, QueueStats, Sample
from tickd.model.job_stats import Report
from tickd.stores.job_stats import merge_reports, send_report
from tickd.stores.urls import open_store

WAITING, FAILED = 1_000_000, 100_000
APP = """
@job
def charge(order: int, email: str): ...
"""
DISPATCH = f"charge.dispatch_many([(n, f'user{{n}}@example.com') for n in range({FAILED})])"
FRAME = '  File "/srv/app/billing/gateway.py", line 118, in charge\n    reply = post(url, body)\n'
ERRORS = [
    "ConnectionError: gateway 10.0.0.{n} refused the connection",
    "HTTPError: 503 Server Error: Service Unavailable for url: https://pay.example.com/{n}",
    "DoesNotExist: order {n} is not there",
]


def measure(kind):
    with scratch() as project, _store(kind, project) as url:
        project.app(APP, f'store = "{url}"')
        store = open_store(url, "tickd:production")
        dispatch = timed(lambda: project.dispatch(DISPATCH))
        failed_id = _fail_all(store)
        _fill(store)
        _sample_a_week(kind, store)
        batch = project.python(
            "from app import *\n"
            f"print(batch([charge.bind(n, '') for n in range({FAILED})]).dispatch().id)"
        ).stdout.strip()
        facts = _pages(Dashboard(project), failed_id, batch)
        facts["status"] = timed(lambda: project.tickd("status", code=3))
        facts["failed list, all, to a pipe"] = timed(lambda: project.tickd("failed", "list"))
        facts["Dispatching the 100,000 with dispatch_many"] = dispatch
        facts["failed retry --all"] = timed(lambda: project.tickd("failed", "retry", "--all"))
        assert store.failures.count() == 0
        return facts


@contextmanager
def _store(kind, project):
    if kind == "PostgreSQL":
        with new_database() as database:
            yield database.url
    elif kind == "Redis":
        server = RedisServer(project / "redis")
        try:
            yield server.url
        finally:
            server.kill()
    else:
        yield f"sqlite://{project / 'store.db'}"


def _fail_all(store):
    """Each gets a traceback of 1 KB. Returns an id. The oldest has an error of its own."""
    outcomes, count = [], 0
    while claims := store.jobs.step("w", outcomes, range(1000), ["default"], 600).claims:
        errors = (
            ERRORS[n % 3].format(n=n) if n else "KeyError: 'vat'" for n in range(count, FAILED)
        )
        outcomes = [
            Outcome(c, "failed", 0, e, FRAME * 12 + e) for c, e in zip(claims, errors, strict=False)
        ]
        count += len(claims)
    assert store.failures.count() == FAILED
    return outcomes[0].claim.id


def _fill(store):
    """Half of the jobs are delayed. And a week of stats, for twenty job names."""
    for start in range(0, WAITING - FAILED, 10_000):
        payloads = (
            msgspec.json.encode({"v": 1, "job": "app.charge", "args": [n, f"user{n}@example.com"]})
            for n in range(start, start + 10_000)
        )
        delay = start // 10_000 % 2 * 86400
        jobs = zip(new_ids(10_000), payloads, strict=True)
        store.jobs.push([NewJob(id_, "default", payload, delay) for id_, payload in jobs])
    now, chance = time.time(), random.Random(1)
    for hour in range(168):
        report = Report(now - 3600 * hour)
        for stats in (report.of(f"app.job{n}") for n in range(20)):
            for _ in range(200):
                stats.waits.note(chance.lognormvariate(0, 1.5))
                stats.runs.note(chance.lognormvariate(-1, 1))
                stats.done += 1
        send_report(store.statistics, new_id(), report)
    merge_reports(store.statistics, now)


def _sample_a_week(kind, store):
    """Of ten queues. A store itself samples only the present minute."""
    last = int(time.time() // 60)
    names = ["default", *(f"queue{n}" for n in range(9))]
    for minute in range(last - 7 * 1440, last):
        queues = [QueueStats(name, minute % 900, 5, 2, 9, 1.5, minute, 9) for name in names]
        sample = msgspec.json.encode(Sample(minute * 60, queues))
        if kind == "PostgreSQL":
            store.jobs._client.run("INSERT INTO tickd.samples VALUES ($1, $2)", minute, sample)
        elif kind == "Redis":
            client = store.jobs._client
            client.command("ZADD", f"{client.prefix}samples", minute * 60_000, sample)
        else:
            with store.jobs._database.write() as db:
                db.execute("INSERT INTO samples VALUES (?, ?)", (minute, sample))


def _pages(web, failed_id, batch):
    def ask(path):
        status, text, _ = web.ask(path)
        assert status == 200, text
        return text

    def count_groups():
        while "still counting" in ask("/failed"):
            pass

    ask("/")
    facts = {"/failed, the first time": timed(lambda: ask("/failed"))}
    facts["/failed, until all are counted"] = facts["/failed, the first time"] + timed(count_groups)
    rare = urlencode({"state": "failed", "job": "app.charge", "error": "KeyError: 'vat'"})
    paths = {
        **{path: path for path in ("/", "/failed", "/queues", "/batches", "/stats?span=7d")},
        **{f"/jobs, {s}": f"/jobs?state={s}" for s in ("ready", "delayed", "running", "failed")},
        "/queues, a week's charts": "/queues?charts=default&span=7d",
        "/jobs, page 200": "/jobs?page=200",
        "/jobs, a search that finds nothing": "/jobs?q=nobody@example.com",
        "/jobs, the same in the failed": "/jobs?state=failed&q=nobody@example.com",
        "/jobs, the oldest failure's group": f"/jobs?{rare}",
        "A job": f"/jobs/{failed_id}",
        "A batch of 100,000": f"/jobs/{batch}",
        "/metrics": "/metrics",
    }
    return facts | {
        title: median(timed(partial(ask, path)) for _ in range(3)) for title, path in paths.items()
    }
