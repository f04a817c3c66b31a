"""The backend for `django.tasks`."""

import pytest

BACKEND = (
    "TASKS = {{'default': {{'BACKEND': 'tickd.django.Backend', 'QUEUES': [], 'OPTIONS': {}}}}}"
)
TASKS = """
from datetime import timedelta
from django.dispatch import receiver
from django.tasks import task, default_task_backend, signals
from django.tasks.exceptions import *
from django.utils import timezone

@task
def add(a, b=0):
    return {"sum": (a + b,), 1: None}

@task(takes_context=True)
def flaky(context, succeeds_at):
    note("seen", context.attempt, context.task_result.status, len(context.task_result.errors))
    if context.attempt < succeeds_at:
        raise KeyError(context.attempt)

@task(takes_context=True)
async def count(context, succeeds_at=1):
    assert context.attempt >= succeeds_at
    return await Order.objects.acount()

@task
def held(): hold()

@task
def dies(): os._exit(3)

@task
def odd(): return {1, 2}

@receiver([signals.task_enqueued, signals.task_started, signals.task_finished])
def hear(sender, signal, task_result, **_):
    Order.objects.count()
    handling = signal is signals.task_finished and sys.exception()
    note(task_result.id, sender.__name__, task_result.status, type(handling or None).__name__)

def wait(result, condition=lambda result: result.is_finished):
    deadline = time.monotonic() + 30
    while result.refresh() or not condition(result):
        assert time.monotonic() < deadline, result
        time.sleep(0.02)
    return result

def raises(kind, function, *args):
    try:
        function(*args)
    except kind:
        return True
"""


@pytest.fixture
def site(site):
    site.settings(BACKEND.format({}))
    site.tasks(TASKS)
    return site


def test_a_task_runs_and_any_process_has_its_result(site, project, store_url):
    site.config(store=store_url)
    result_id = site.python("""
        result = add.enqueue(1, b=2)
        assert (result.status, result.attempts, result.started_at) == ("READY", 0, None)
        assert add.get_result(result.id) == result
        print(result.id, end="")
    """).stdout
    project.start()
    site.python(f"""
        result = wait(add.get_result({result_id!r}))
        assert (result.status, result.return_value) == ("SUCCESSFUL", {{"sum": [3], "1": None}})
        assert (result.args, result.kwargs, result.errors) == ([1], {{"b": 2}}, [])
        assert (result.attempts, result.task, result.backend) == (1, add, "default")
        assert result.enqueued_at < result.started_at <= result.finished_at < timezone.now()
        assert raises(TaskResultMismatch, held.get_result, result.id)
        for unknown in ("0" * 24, "", "nope\\0", None, 7):
            assert raises(TaskResultDoesNotExist, add.get_result, unknown)
    """)
    statuses = ["READY", "RUNNING", "SUCCESSFUL"]
    assert site.notes(3, result_id) == [f"Backend {status} NoneType" for status in statuses]


@pytest.mark.parametrize("concurrency", [1, 4])
def test_tries_errors_and_signals(site, project, concurrency):
    site.settings(BACKEND.format({"tries": 2, "max_crashes": 1}))
    site.config(f"[workers.default]\nconcurrency = {concurrency}")
    project.start()
    ids = site.python("""
        mended, failed = wait(flaky.enqueue(2)), wait(flaky.enqueue(9))
        assert (mended.status, mended.attempts, len(mended.errors)) == ("SUCCESSFUL", 2, 1)
        assert (failed.status, failed.attempts, failed.args) == ("FAILED", 2, [9])
        assert [error.exception_class for error in failed.errors] == [KeyError] * 2
        assert "KeyError: 2" in failed.errors[1].traceback
        assert failed.started_at < failed.last_attempted_at <= failed.finished_at
        assert wait(odd.enqueue()).errors[0].exception_class is TypeError
        assert wait(count.enqueue(2)).return_value == 0
        awaited, dead = wait(count.enqueue(9)), wait(dies.enqueue())
        assert (dead.status, dead.attempts) == ("FAILED", 1)
        assert dead.errors[0].exception_class is JobError
        print(failed.id, awaited.id, dead.id)
    """).stdout.split()
    assert site.notes(name="seen") == ["1 RUNNING 0", "2 RUNNING 1"] * 2
    ends = [site.notes(count, id_)[count - 1 :] for id_, count in zip(ids, [4, 4, 3], strict=True)]
    assert ends == [
        [f"Backend FAILED {kind}"] for kind in ("KeyError", "AssertionError", "JobError")
    ]


def test_a_task_is_deferred_runs_and_can_be_cancelled(site, project):
    site.config('[workers.default]\nqueues = ["default", "mail"]')
    project.start()
    site.python("""
        import asyncio
        soon = timezone.now() + timedelta(seconds=1)
        result = wait(asyncio.run(count.using(run_after=soon, queue_name="mail").aenqueue()))
        assert result.started_at >= soon == result.task.run_after
        assert result.task.queue_name == "mail"
        assert asyncio.run(count.aget_result(result.id)).return_value == 0

        running = wait(held.enqueue(), lambda result: result.worker_ids not in ([], ["unknown"]))
        assert (running.status, running.attempts, running.finished_at) == ("RUNNING", 1, None)
        assert find((waiting := add.enqueue(1)).id).cancel()
        assert wait(waiting).errors[0].exception_class is JobCancelled
    """)


@pytest.mark.parametrize("apps", [["tickd.django", "shop"], ["shop"]])
def test_an_enqueue_follows_the_transaction(site, project, apps):
    site.settings(f"{BACKEND.format({})}\nINSTALLED_APPS = {apps}")
    site.python("""
        with transaction.atomic():
            (result := add.enqueue(1)).refresh()
            assert result.status == "READY"
            transaction.set_rollback(True)
        assert raises(TaskResultDoesNotExist, result.refresh)
    """)
    assert project.json("jobs", "list") == []


def test_tasks_are_found_through_the_urls_and_other_backends_but_never_by_import(site, project):
    immediate = "TASKS['now'] = {'BACKEND': 'django.tasks.backends.immediate.ImmediateBackend'}"
    site.settings(f"{BACKEND.format({})}\n{immediate}\nROOT_URLCONF = 'urls'")
    project.write("urls.py", "import shop.views\nurlpatterns = []")
    head = "from shop.tasks import *\n"
    project.write("shop/views.py", head + "@task(backend='now')\ndef in_view(): return 7")
    project.write("stray.py", head + "note('imported', os.getpid())\n@task\ndef stray(): pass")
    site.config("[workers.default]\nunknown_for = 0.1")
    project.start()
    site.python("""
        from shop.views import in_view
        from stray import stray
        assert wait(in_view.using(backend="default").enqueue()).return_value == 7
        assert 'no job "stray.stray"' in wait(stray.enqueue()).errors[0].traceback
    """)
    assert len(site.notes(name="imported")) == 1


def test_a_task_can_be_scheduled(site, project):
    site.tasks(TASKS + "\nschedule.job(flaky, 1).at_start()")
    project.start()
    assert site.notes(1, "seen") == ["1 RUNNING 0"]


def test_tasks_run_inline_inside_a_test_case(site, project):
    project.write(
        "shop/tests.py",
        """
        from django.test import TestCase
        from shop.tasks import add, flaky
        from tickd import testing

        class Tests(TestCase):
            def test_inline(self):
                with testing.inline():
                    result = add.enqueue(1, 2)
                    self.assertRaises(KeyError, flaky.enqueue, 2)
                self.assertEqual((result.return_value["sum"], result.args), ([3], [1, 2]))

            def test_without_a_block_it_stays_ready(self):
                self.assertEqual(add.get_result(add.enqueue(1).id).status, "READY")
        """,
    )
    assert "Ran 2 tests" in site.manage("test").stderr
    assert project.json("jobs", "list") == []


def test_what_is_wrong_or_not_supported_is_said(site, project):
    site.python("""
        assert raises(InvalidTask, lambda: add.using(priority=5))
        assert raises(InvalidTask, lambda: add.using(queue_name="a,b"))
        assert raises(TypeError, add.enqueue, object())
    """)
    site.tasks("")
    site.settings(BACKEND.format({"retries": 3}).replace("[]", "['mail']"))
    said = site.manage("check", code=1).stderr
    assert 'unknown key "retries"; did you mean "tries"?' in said and "tickd.W004" in said
    site.settings(BACKEND.format({"store": "postgress://host"}))
    assert '["OPTIONS"]: store: ' in site.manage("check", code=1).stderr


def test_with_sqs_as_its_store_the_backend_says_that_it_has_no_results(site, project):
    project.env["TICKD_STORE"] = "sqs://inbox"
    site.python("""
        assert not default_task_backend.supports_get_result
        assert raises(NotImplementedError, add.get_result, "0" * 24)
    """)


@pytest.mark.parametrize("concurrency", [1, 4])
def test_task_finished_is_sent_once_with_the_stored_result(site, project, concurrency):
    site.config(f"[workers.default]\nconcurrency = {concurrency}")
    site.tasks(
        TASKS
        + """
@task
def give(what): return {"nan": float("nan"), "large": "x" * 1_100_000}.get(what, what)

@task
async def agive(what): return give.call(what)

@task
def forgiven(): raise KeyError

@task
def spoiled(): pass

@task
def stoppable():
    note("began")
    while not current_job().cancelled:
        time.sleep(0.02)
    raise JobCancelled

@around
def change_the_end(job):
    try:
        yield
    except KeyError:
        return
    assert not job.name.endswith("spoiled")

@receiver(signals.task_finished)
def compare(task_result, **_):
    stored = default_task_backend.get_result(task_result.id)
    value = task_result.status == "SUCCESSFUL" and task_result.return_value
    note("ends", task_result.task.name, *task_result.args, task_result.status, stored.status, value)
"""
    )
    supervisor = project.start()
    site.python("""
        results = [each.enqueue(what) for each in (give, agive) for what in ("nan", "large", "ok")]
        list(map(wait, [*results, forgiven.enqueue(), spoiled.enqueue()]))
        result = wait(stoppable.enqueue(), lambda _: os.path.exists("shop/began"))
        find(result.id).cancel()
        wait(result)
    """)
    supervisor.stop()
    failed, done = "FAILED FAILED False", "SUCCESSFUL SUCCESSFUL"
    ends = [f"large {failed}", f"nan {failed}", f"ok {done} ok"]
    assert sorted(site.notes(name="ends")) == [
        *(f"agive {end}" for end in ends),
        f"forgiven {done} None",
        *(f"give {end}" for end in ends),
        f"spoiled {failed}",
        f"stoppable {failed}",
    ]


def test_a_star_among_the_backends_queues_allows_any_name(site, project):
    site.settings(BACKEND.format({}).replace("[]", "['*']"))
    site.python("""
        add.using(queue_name="mail").enqueue(1)
        assert raises(InvalidTask, lambda: add.using(queue_name="*"))
    """)
    assert [job["queue"] for job in project.json("jobs", "list")] == ["mail"]
    assert site.manage("check").stderr == ""


def test_where_matches_a_tasks_own_parameters_without_its_context(site, project):
    site.config()
    site.python("add.enqueue(42, 7); add.enqueue(7, 42); flaky.enqueue(42)")
    for where, args in (("a=42", [42, 7]), ("succeeds_at=42", [42])):
        assert [job["args"] for job in project.json("jobs", "list", "--where", where)] == [args]
