"""What a job prints or logs names that job."""

import json
from collections import defaultdict

import pytest

ONE_OR_MANY = pytest.mark.parametrize("concurrency", [1, 100])


def work(project, concurrency=1):
    log = project.tickd("work", "--concurrency", concurrency, "--stop-when-empty").stderr
    return [json.loads(line) for line in log.splitlines()]


def named(events, name):
    return [event for event in events if event["event"] == name]


@ONE_OR_MANY
def test_each_line_and_record_is_whole_and_its_own_jobs(project, concurrency):
    project.app("""
        import asyncio, logging
        log = logging.getLogger("shop")

        def talk(n):
            me = current_job().id
            print(me, "begins", end="")
            yield
            print(" and goes on")
            print(me, "é" * 5000, file=sys.stderr)
            log.info("%s logs", me)
            yield
            sys.stdout.write(f"{me} ends")

        @job
        async def awaits(n):
            for _ in talk(n):
                await asyncio.sleep(0.002)

        @job
        def plain(n):
            for _ in talk(n):
                time.sleep(0.002)
        """)
    project.dispatch("[each.dispatch_many((n,) for n in range(100)) for each in (awaits, plain)]")
    seen = defaultdict(list)
    for event in work(project, concurrency):
        if event["event"] in ("worker.output", "job.log", "job.processed"):
            seen[event["job"], event["id"]].append(event.get("line", event.get("message")))
    assert len(seen) == 200
    for (_, me), lines in seen.items():
        assert lines == [
            f"{me} begins and goes on",
            f"{me} {'é' * 5000}",
            f"{me} logs",
            f"{me} ends",
            None,
        ]


def test_with_one_job_at_a_time_so_does_what_its_children_print(project):
    project.app("""
        print("importing")

        @job
        def shell(): os.system("echo child")

        @on(WorkerStopping)
        def bye(event): print("stopping")
        """)
    project.dispatch("shell.dispatch()")
    printed = [(e["line"], e.get("job")) for e in named(work(project), "worker.output")]
    assert printed == [("importing", None), ("child", "app.shell"), ("stopping", None)]


@ONE_OR_MANY
def test_a_record_keeps_its_level_and_traceback_and_so_does_a_failure(project, concurrency):
    project.app("""
        import logging

        @job(tries=2)
        def divide():
            logging.debug("unseen")
            logging.warning("careful")
            try:
                1 / 0
            except ZeroDivisionError:
                logging.getLogger("shop").critical("broken", exc_info=True)
                raise
        """)
    project.dispatch("divide.dispatch()")
    events = work(project, concurrency)
    records = named(events, "job.log")
    assert [(e["level"], e["logger"], e["message"]) for e in records] == [
        ("warning", "root", "careful"),
        ("error", "shop", "broken"),
    ] * 2
    for event in (records[1], *named(events, "job.retrying"), *named(events, "job.failed")):
        assert (
            "1 / 0" in event["traceback"] and "tickd" not in event["traceback"].split("app.py")[1]
        )
    assert named(events, "worker.output") == []


@pytest.mark.parametrize(
    "setup",
    [
        "logging.basicConfig(format='%(message)s')",
        "logging.getLogger('shop').addHandler(logging.StreamHandler())",
    ],
)
def test_an_apps_own_handlers_are_left_alone(project, setup):
    project.app(f"import logging\n{setup}\n@job\ndef f(): logging.getLogger('shop').error('once')")
    project.dispatch("f.dispatch()")
    events = work(project)
    assert [(e["line"], e["job"]) for e in named(events, "worker.output")] == [("once", "app.f")]
    assert named(events, "job.log") == []


@pytest.mark.parametrize("setup", ["", "logging.getLogger('httpx').setLevel('INFO')"])
def test_a_librarys_information_is_logged_only_if_the_app_asks_for_it(project, setup):
    project.app(f"""
        import httpx, logging
        {setup}

        @job
        def fetch():
            transport = httpx.MockTransport(lambda request: httpx.Response(200))
            httpx.Client(transport=transport).get("http://127.0.0.1/?token=secret")
            logging.info("fetched")
        """)
    project.dispatch("fetch.dispatch()")
    loggers = [event["logger"] for event in named(work(project), "job.log")]
    assert loggers == ["httpx"] * bool(setup) + ["root"]
