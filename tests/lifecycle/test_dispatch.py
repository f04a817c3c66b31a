"""Dispatching from real apps."""

import sys

import pytest

APP = "@job\ndef add(number: int) -> int: note('ran', number); return number"


@pytest.mark.parametrize("fork", ["os.fork", "ctypes.PyDLL(None).fork"], ids=["python", "c"])
def test_every_job_from_threads_and_forked_processes_arrives(project, store_url, fork):
    project.env["TICKD_STORE"] = store_url
    project.app(APP)
    project.python(f"""
        import ctypes, threading
        from app import *
        def send(first):
            for number in range(first, first + 50):
                add.dispatch(number)
        def send_from_threads(first):
            threads = [threading.Thread(target=send, args=[first + n * 50]) for n in range(3)]
            [thread.start() for thread in threads]
            [thread.join() for thread in threads]
        send(0)
        for first in (50, 200, 350):
            if not {fork}():
                send_from_threads(first)
                os._exit(0)
        send_from_threads(500)
        assert [os.wait()[1] for _ in range(3)] == [0, 0, 0]
    """)
    project.tickd("work", "--stop-when-empty", "--processes", 2)
    assert sorted(map(int, project.lines("ran"))) == list(range(650))


def test_a_forked_child_that_outlives_its_parent_loses_nothing(project):
    project.app(APP)
    project.dispatch(
        "add.dispatch(0); parent = os.getpid()",
        "if os.fork(): sys.exit()",
        "add.dispatch(1)",
        "while os.getppid() == parent: time.sleep(0.01)",
        "add.dispatch(2); os._exit(0)",
    )
    assert project.json("queues")[0]["ready"] == 3


def test_dispatch_never_invents_a_store(project):
    project.app(APP, None)
    assert (
        "no store is configured" in project.python("import app; app.add.dispatch(1)", code=1).stderr
    )
    assert not (project / ".tickd").exists()
    project.dispatch("configure(store='sqlite:///jobs.db'); add.dispatch(1)")
    project.config('store = "sqlite:///jobs.db"')
    assert project.json("queues")[0]["ready"] == 1


def test_a_script_dispatches_under_the_name_that_workers_know(project):
    project.app(APP + "\nif __name__ == '__main__': add.dispatch(5)")
    project.run([sys.executable, "app.py"])
    project.tickd("work", "--once")
    assert project.lines("ran") == ["5"]


def test_a_dispatch_loads_nothing_heavy(project):
    project.app(APP)
    heavy = {"psutil", "structlog", "click", "redis", "asyncio"}
    project.dispatch("add.dispatch(1)", f"assert not sys.modules.keys() & {heavy}")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["add", "1"], 'did you mean "app.add"?'),
        (["app.add", "seven"], "is not JSON"),
        (["app.add", '"7"'], '"number" does not fit'),
        (["app.add"], "'number'"),
    ],
)
def test_the_command_explains_a_wrong_dispatch(project, words, message):
    project.app(APP)
    assert message in project.tickd("dispatch", *words, code=1).stderr


def test_mypy_refuses_a_wrongly_typed_dispatch(project):
    project.write(
        "typed.py",
        """\
        from tickd import JobFailed, job, on, schedule
        @job(queue="mail", backoff=[1, 30])
        def send(customer: int) -> str: return ""
        @job
        async def fetch(url: str) -> bytes: return b""
        @on(JobFailed)
        def report(event: JobFailed) -> None: print(event.error)
        text: str = send.options(delay=30).dispatch(7).result()
        data: bytes = fetch.dispatch(url="x").result()
        schedule.job(send, 7).daily().on_failure(lambda run: print(run.output)).name("x")
        send.dispatch("7")
        send.options(delay=30).dispatch()
        fetch.dispatch(7)
        send.options(dely=30)
        from typing import Any, assert_type
        from tickd import Handle, batch, chain, current_job
        flow = chain(send.bind(1), batch([fetch.bind(url="x")], then=send.bind(3)))
        schedule.job(flow).daily()
        assert_type(batch([flow]).dispatch(), Handle[list[Any]])
        assert_type(flow.dispatch().status().pending, int)
        assert_type(current_job().step("a", send, 1), str)
        async def use() -> None: assert_type(await current_job().astep("a", fetch, ""), bytes)
        send.bind("1")
        chain(send)
        current_job().step("a", send, "1")
        """,
    )
    report = project.run([sys.executable, "-m", "mypy", "--strict", "typed.py"], code=1).stdout
    lines = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    assert lines == {11, 12, 13, 14, 23, 24, 25}, report
