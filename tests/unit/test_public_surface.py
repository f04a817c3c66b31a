"""What is released stays for ever, so a new public name must be added here on purpose."""

import ast
import inspect
from pathlib import Path

import pytest

import tickd
import tickd.django
from tickd import batch, current_job, exponential, job, schedule, testing
from tickd.config.builder import Group, Schedule, TaskBuilder

MODULES = {
    tickd: """
        BadArguments Call ConfigError CurrentJob Flow Handle Job JobCancelled JobDispatching
        JobError JobFailed JobProcessed JobProcessing JobStatus JobTimeout Looping Mutex
        PartialDispatch RunInfo StoreError TickdError WorkerStarting WorkerStopping
        around batch chain configure current_job exponential find job on schedule
        """,
    testing: "Dispatch dispatched due inline next_runs record running",
    tickd.django: "Backend",
}

JOB_EVENT = "id job queue attempt args kwargs headers"
CLASSES = {
    tickd.JobDispatching: "id job queue args kwargs headers",
    tickd.JobProcessing: JOB_EVENT,
    tickd.JobProcessed: f"{JOB_EVENT} duration result",
    tickd.JobFailed: f"{JOB_EVENT} error exception",
    tickd.WorkerStarting: "pool queues",
    tickd.WorkerStopping: "pool queues reason",
    tickd.Looping: "pool queues",
    tickd.JobStatus: "state job queue attempt due error progress total pending failed cancelled",
    tickd.RunInfo: "task id due status exit_code reason output",
    tickd.Mutex: "create renew exists forget",
}

ERRORS = {
    tickd.ConfigError([]): "at problems",
    tickd.PartialDispatch(""): "unsent",
    tickd.BadArguments(): "",
    tickd.JobCancelled(): "",
    tickd.JobError(): "",
    tickd.JobTimeout(): "",
    tickd.StoreError(): "",
    tickd.TickdError(): "",
}

PARAMETERS = {
    tickd.CurrentJob: "job_id name queue attempt headers",
    tickd.Handle: "job_id duplicate",
    tickd.Job: "function name options",
    tickd.batch: "members then catch always allow_failures",
    tickd.configure: "store namespace",
    tickd.exponential: "first up_to",
    tickd.find: "job_id",
    testing.running: "job attempt headers",
    testing.due: "at config environment",
    testing.next_runs: "task after count config",
}

WAYS_TO_START_A_TASK = "call exec group job manage module"
TASK_OPTIONS = """
    after append append_output_to at at_start background backoff before between catch_up cron cwd
    daily daily_at days days_of_month description env env_file environments even_in_maintenance
    every every_fifteen_minutes every_fifteen_seconds every_five_minutes every_five_seconds
    every_four_hours every_four_minutes every_minute every_odd_hour every_second every_six_hours
    every_ten_minutes every_ten_seconds every_thirty_minutes every_thirty_seconds every_three_hours
    every_three_minutes every_twenty_seconds every_two_hours every_two_minutes every_two_seconds
    follows fridays hook_timeout hourly hourly_at jitter kill_after last_day_of_month lock mail_on
    mail_to memory mondays monthly monthly_on nice on_failure on_one_server on_skip on_success
    one_server output overlap overlap_expires ping_after ping_before ping_failure ping_success
    quarterly quarterly_on run_in_background run_in_foreground saturdays send_output_to shell skip
    sundays then thursdays timeout timezone tries tuesdays twice_daily twice_daily_at twice_monthly
    unless_between user wednesdays weekdays weekends weekly weekly_on when without_overlapping
    yearly yearly_on
    """


def public(names):
    return {name for name in names if not name.startswith("_")}


def attributes(thing):
    return public(dir(thing))


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_a_module_exports_only_these(module):
    assert set(module.__all__) == set(MODULES[module].split())


@pytest.mark.parametrize("kind", CLASSES)
def test_a_class_has_only_these(kind):
    fields = public(getattr(kind, "__dataclass_fields__", ()))
    assert attributes(kind) | fields == set(CLASSES[kind].split())


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: type(error).__name__)
def test_an_error_has_only_these(error):
    assert attributes(error) - attributes(Exception) == set(ERRORS[error].split())


@pytest.mark.parametrize("function", PARAMETERS)
def test_a_callable_takes_only_these(function):
    assert public(inspect.signature(function).parameters) == set(PARAMETERS[function].split())


def test_the_schedule_has_only_these():
    starts, options = set(WAYS_TO_START_A_TASK.split()), set(TASK_OPTIONS.split())
    assert attributes(schedule) == starts
    assert attributes(TaskBuilder(None, "")) == options | {"name"}
    assert attributes(Group(Schedule())) == options | starts


def test_the_objects_that_an_app_is_given_have_only_these():
    running = []

    @job
    def member() -> None:
        running.append(current_job())

    with testing.inline() as dispatched:
        handle = (flow := batch([member.bind()])).dispatch()
        progress = handle.status().progress
    (current,) = running
    expected = [
        (member, "name options bind find dispatch dispatch_many adispatch adispatch_many"),
        (member.bind(), ""),
        (flow, "options dispatch adispatch"),
        (handle, "id duplicate status cancel result astatus acancel aresult"),
        (progress, "done total note"),
        (
            current,
            "id name queue attempt headers cancelled batch previous aprevious step astep "
            "progress release fail stop_worker",
        ),
        (current.batch, "id add aadd results aresults"),
        (exponential(), ""),
        (dispatched[0], "job args kwargs queue delay headers"),
    ]
    for thing, names in expected:
        assert attributes(thing) == set(names.split()), thing


def test_the_django_backend_adds_nothing_to_djangos_interface():
    """It is read and not imported, since that would need Django 6."""
    module = ast.parse(Path(tickd.django.__file__).with_name("backend.py").read_text())
    (backend,) = (node for node in module.body if isinstance(node, ast.ClassDef))
    methods = {node.name for node in backend.body if isinstance(node, ast.FunctionDef)}
    djangos = "supports_get_result validate_task enqueue get_result check"
    assert public(methods) == set(djangos.split())
