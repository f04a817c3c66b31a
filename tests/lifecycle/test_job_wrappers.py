"""Headers, `@around`, `retry_on` and `exponential`, in real workers."""

import pytest

ONE_OR_MANY = pytest.mark.parametrize("concurrency", [1, 20])


def work(project, concurrency):
    return project.tickd("work", "--concurrency", concurrency, "--stop-when-empty").stderr


@ONE_OR_MANY
@pytest.mark.parametrize("wrapper", ["def", "async def"])
def test_a_header_reaches_the_job_through_an_around(project, concurrency, wrapper):
    project.app(f"""
        import asyncio, contextvars
        tenant = contextvars.ContextVar("tenant")

        @on(JobDispatching)
        def stamp(event):
            event.headers["tenant"] = tenant.get()

        @around
        {wrapper} in_tenant(job):
            token = tenant.set(job.headers["tenant"])
            try:
                yield
            except ZeroDivisionError:
                note("caught", tenant.get())
                raise
            finally:
                tenant.reset(token)

        @around
        def inner(job):
            note("inner", tenant.get())
            if tenant.get() == 9:
                return job.release(600)
            yield

        @job
        def plain(n):
            time.sleep(0.01)
            note("ran", n == tenant.get(), 1 // n >= 0)

        @job
        async def awaits(n):
            await asyncio.sleep(0.01)
            note("ran", n == tenant.get(), 1 // n >= 0)
        """)
    project.dispatch("for n in range(10): tenant.set(n); plain.dispatch(n); awaits.dispatch(n)")
    work(project, concurrency)
    assert project.lines("ran") == ["True True"] * 16
    assert project.lines("caught") == ["0", "0"] and len(project.lines("inner")) == 20
    assert {job["error"][:17] for job in project.json("failed", "list")} == {"ZeroDivisionError"}
    assert [job["args"] for job in project.json("jobs", "list")] == [[9], [9]]


@ONE_OR_MANY
def test_only_the_listed_exceptions_are_retried(project, on_each_store, concurrency):
    project.app("""
        import asyncio
        class Flaky(Exception): ...

        ERRORS = {
            "listed": ConnectionResetError(), "own": Flaky(), "other": ValueError(),
            "group": ExceptionGroup("", [Flaky()]),
            "mixed": ExceptionGroup("", [Flaky(), OSError()]),
        }

        @job(tries=3, retry_on=(ConnectionError, Flaky))
        async def f(kind):
            raise ERRORS[kind] if kind in ERRORS else await asyncio.sleep(600)

        if __name__ == "__main__":
            f.dispatch_many((kind,) for kind in ERRORS)
            f.options(timeout=0.1).dispatch("slow")
            f.options(timeout=0.1, retry_on=TimeoutError, tries=2).dispatch("slow, listed")
        """)
    project.python("import runpy; runpy.run_path('app.py', run_name='__main__')")
    work(project, concurrency)
    attempts = {job["args"][0]: job["attempts"] for job in project.json("failed", "list")}
    retried = {"listed": 3, "own": 3, "group": 3, "slow, listed": 2}
    assert attempts == retried | {"other": 1, "mixed": 1, "slow": 1}


def test_an_exponential_backoff_doubles_with_jitter_up_to_its_limit(project):
    app = "@job(tries=6, backoff=exponential('40ms', up_to='200ms'))\ndef f(n): 1 / 0"
    project.app(app, "[workers.default]\nconcurrency = 10")
    project.dispatch("f.dispatch_many((n,) for n in range(10))")
    supervisor = project.start()
    supervisor.wait_for("job.failed", 10)
    for attempt, longest in enumerate([0.04, 0.08, 0.16, 0.2, 0.2], 1):
        delays = {event["delay"] for event in supervisor.events("job.retrying", attempt=attempt)}
        assert longest / 2 <= min(delays) < max(delays) <= longest


def test_a_scheduled_job_keeps_its_options_and_belongs_to_no_request(project):
    app = """
        @on(JobDispatching)
        def stamp(event): raise LookupError("there is no request")

        @job(expires="1h", headers={"fixed": 1})
        def f(): note("ran", current_job().headers)
        """
    project.app(app, '[tasks.f]\njob = "app.f"\nat_start = true\n[workers.default]')
    project.start()
    assert project.wait_for_lines("ran") == ["{'fixed': 1}"]


@ONE_OR_MANY
def test_an_around_may_hold_a_cancel_scope_and_leave_a_typed_job_no_result(project, concurrency):
    project.app("""
        import anyio, contextlib

        @around
        async def guarded(job):
            with anyio.fail_after(60), contextlib.suppress(ZeroDivisionError):
                yield

        @job(keep_result=True)
        def plain(n: int) -> float: return 1 / n

        @job(keep_result=True)
        async def awaits(n: int) -> float: return 1 / n

        def start(): return [each.dispatch(n) for each in (plain, awaits) for n in (0, 2)]
        """)
    project.start("work", "--concurrency", concurrency)
    check = "from app import *; assert [each.result(30) for each in start()] == [None, 0.5] * 2"
    project.python(check)
    in_a_loop = f"import asyncio\nasync def main(): exec({check!r}, {{}})\nasyncio.run(main())"
    for source in (check, in_a_loop):
        project.python(source, env={"TICKD_TESTING": "inline"})


@ONE_OR_MANY
def test_wrappers_and_listeners_get_the_result(project, concurrency):
    project.app("""
        @around
        async def outer(job): note("outer", job.name, (yield))

        @around
        def inner(job):
            try:
                note("inner", job.name, (yield))
            except ZeroDivisionError:
                pass

        @on(JobProcessed)
        def listen(event): note("heard", event.job, event.result)

        @job
        def plain(n): return 1 / n

        @job
        async def awaits(n): return 1 / n
        """)
    project.dispatch("for n in (0, 2): plain.dispatch(n); awaits.dispatch(n)")
    work(project, concurrency)
    results = ["app.awaits 0.5", "app.awaits None", "app.plain 0.5", "app.plain None"]
    assert sorted(project.lines("outer")) == sorted(project.lines("heard")) == results
    assert sorted(project.lines("inner")) == results[::2]
