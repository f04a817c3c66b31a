"""tickd alone, at one size and at ten times that."""

import signal
import time
from functools import partial

from bench import postgres
from bench.rig import cpu_seconds, megabytes, new_database, scratch, timed
from bench.tasks import idle_tasks
from support.dashboard import Dashboard
from support.one_place import step_once
from support.project import instant
from support.waiting import until
from tickd.model.history import Entry, Retention
from tickd.model.ids import new_ids, short_id
from tickd.model.job import NewJob, Outcome
from tickd.model.run import Record
from tickd.state.journal import Journal
from tickd.stores.urls import open_store


def _command(project, *words):
    return min(timed(lambda: project.tickd(*words, code=None)) for _ in range(3))


def tasks(count):
    with scratch() as project:
        project.config(idle_tasks(count))
        supervisor = project.start(ready=False)
        facts = {"start, s": timed(lambda: supervisor.wait_for("supervisor.ready", timeout=120))}
        facts["memory, MB"] = megabytes(supervisor.pid)
        spent = cpu_seconds(supervisor.pid)
        supervisor.send(signal.SIGHUP)
        facts["reload, s"] = timed(lambda: supervisor.wait_for("supervisor.reloaded", timeout=120))
        facts["of that in the loop, s"] = cpu_seconds(supervisor.pid) - spent
        return facts | {"status, s": _command(project, "status")}


def runs(count):
    with scratch() as project:
        task = 'command = ["sleep", "999"]\nat_start = true\nmemory = "1GB"\ntimeout = "1h"\n'
        project.config(
            "shutdown_timeout = 0.01\n" + "".join(f"[tasks.t{n}]\n{task}" for n in range(count))
        )
        supervisor = project.start(before=["sh", "-c", 'ulimit -Sn 1024; exec "$@"', "sh"])
        ready, last = (
            supervisor.wait_for("supervisor.ready"),
            supervisor.wait_for("task.started", count),
        )
        facts = {"start all, s": instant(last["timestamp"]) - instant(ready["timestamp"])}
        facts |= {"memory, MB": megabytes(supervisor.pid), "status, s": _command(project, "status")}
        facts["end all, s"] = timed(supervisor.stop)
        assert len(supervisor.events("task.finished", status="killed")) == count
        return facts


def waiting_jobs_on_postgres(count):
    with new_database() as database:
        facts = waiting_jobs(count, url=database.url)
        return facts | {"the tables, MB": postgres.megabytes(database)}


def waiting_jobs(count, redis_server=None, url=None):
    """Half are ready and half delayed."""
    with scratch() as project:
        server = redis_server and redis_server(project / "redis")
        url = server.url if server else url or f"sqlite://{project / 'store.db'}"
        try:
            project.config(f'store = "{url}"')
            store, ids = open_store(url, "tickd:production"), []
            for batch in range(count // 10_000):
                payload, delay = b'{"v":1,"job":"app.work","args":[12345]}', batch % 2 * 86400
                ids += store.jobs.push(
                    [NewJob(job_id, "q", payload, delay) for job_id in new_ids(10_000)]
                )
            outcome, began = None, time.perf_counter()
            for _ in range(5000):
                outcome = Outcome(step_once(store.jobs, "w", outcome, ["q"]), "done")
            claim = (time.perf_counter() - began) / 5000
            chosen = ids[:: count // 2000]
            lookup = timed(lambda: list(map(store.lookup.find, chosen))) / len(chosen)
            facts = {"a claim, µs": claim * 1e6, "a lookup by id, µs": lookup * 1e6}
            if server:
                facts["the server's memory, MB"] = server.client.info()["used_memory"] / 2**20
            return facts | {"queues, s": _command(project, "queues")}
        finally:
            if server:
                server.kill()


def history(count):
    with scratch() as project:
        project.config('[tasks.t0]\ncommand = "true"')
        journal, now, names = Journal(str(project / ".tickd")), time.time(), range(count // 1000)

        def add(rounds):
            with journal.transaction(durable=False, timeout=5):
                for _ in range(rounds):
                    records = [
                        Record(short_id(), f"t{n}", "host", now, "ok", "schedule", now)
                        for n in names
                    ]
                    journal.record(map(Entry, records), Retention())

        for _ in range(100):
            add(10)
        facts = {"a record, µs": timed(lambda: add(10)) / len(names) / 10 * 1e6}
        supervisor = project.start(ready=False)
        facts["start, s"] = timed(lambda: until(lambda: supervisor.events("supervisor.ready")))
        commands = {
            "history": ["history"],
            "a task's history": ["history", "t0"],
            "status": ["status"],
        }
        return facts | {
            f"{title}, s": _command(project, *words) for title, words in commands.items()
        }


def dashboard(count):
    """Each task has twenty runs in its history."""
    with scratch() as project:
        project.config(idle_tasks(count))
        journal, now = Journal(str(project / ".tickd")), time.time()
        with journal.transaction(durable=False, timeout=5):
            for due in (now - 150 * ago for ago in range(20, 0, -1)):
                runs = (
                    Record(short_id(), f"task-{n}", "host", due, "ok", "schedule", due, 1.0)
                    for n in range(count)
                )
                journal.record(map(Entry, runs), Retention())
        project.start()
        web = Dashboard(project)
        assert web.ask("/")[0] == 200
        return {
            f"{path}, s": min(timed(partial(web.ask, path)) for _ in range(3))
            for path in ("/", "/tasks/task-1", "/metrics")
        }
