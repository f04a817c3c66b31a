"""`--where`, and the true number of a cancel, through the commands."""

import pytest

APP = """
@job
def bill(customer: int, order: dict | None = None):
    if customer > 1000:
        note("started")
        hold()
    raise ValueError("no card")
"""
CUSTOMERS = "[bill.dispatch(n) for n in (42, 420)]; [bill.dispatch(customer=n) for n in (42, 421)]"


def customers(project, *words):
    found = project.json(*words)
    return sorted(job["kwargs"].get("customer") or job["args"][0] for job in found)


def test_only_that_customers_jobs_are_taken_in_each_state(project, on_each_store):
    project.app(APP)
    project.dispatch(CUSTOMERS)
    project.tickd("work", "--stop-when-empty")
    where = ("--where", "customer=42")
    assert customers(project, "failed", "list", *where) == [42, 42]
    assert project.tickd("failed", "forget", *where, "--dry-run").stdout == "Would forget 2 jobs.\n"
    assert project.tickd("failed", "retry", *where).stdout == "Queued 2 jobs again.\n"
    project.tickd("failed", "forget", "--search", "customer=420")
    assert customers(project, "failed", "list") == [421]

    project.dispatch("bill.options(delay=600).dispatch(42); bill.dispatch(4217, {'customer': 42})")
    assert customers(project, "jobs", "list", "--where", "order.customer=42") == [4217]
    assert customers(project, "jobs", "list", *where, "--where", "order.customer=42") == []
    assert project.tickd("jobs", "cancel", *where).stdout == "Cancelled 3 jobs.\n"
    project.start("work")
    project.wait_for_lines("started")
    running = ("jobs", "list", "--state", "running", "--where")
    assert customers(project, *running, "customer=4217") == [4217]
    assert customers(project, *running, "customer=421") == []


def test_a_host_without_the_app_learns_the_parameters_from_the_store(projects, store_url, released):
    host, desk = projects("host"), projects("desk")
    host.app(APP, f'store = "{store_url}"\nnamespace = "shop"')
    desk.config(f'store = "{store_url}"\nnamespace = "shop"')
    host.run([released / "bin/python", "-c", f"from app import *; {CUSTOMERS}"])
    unsure = desk.tickd("jobs", "cancel", "--where", "customer=42")
    assert unsure.stdout == "Cancelled 1 job.\n" and "app.bill were left out" in unsure.stderr
    host.tickd("work", "--queue", "other", "--stop-when-empty")
    sure = desk.tickd("jobs", "cancel", "--where", "customer=42")
    assert (sure.stdout, sure.stderr) == ("Cancelled 1 job.\n", "")
    assert customers(desk, "jobs", "list") == [420, 421]


def test_a_bad_condition_is_named_and_takes_nothing(project):
    project.app(APP)
    project.dispatch(CUSTOMERS)
    assert "NAME=VALUE" in project.tickd("jobs", "cancel", "--where", "42", code=2).stderr
    assert "no value" in project.tickd("failed", "forget", "--where", "customer=", code=2).stderr
    misspelt = project.tickd("jobs", "cancel", "--where", "custmer=42")
    assert 'no parameter "custmer"; did you mean "customer"?' in misspelt.stderr
    ended = project.tickd("jobs", "list", "--state", "done", "--where", "customer=42", code=2)
    assert "a done job has none" in ended.stderr
    assert len(project.json("jobs", "list")) == 4


@pytest.mark.parametrize(
    ("flow", "cancelled", "left"),
    [
        ("batch(map(bill.bind, range(20)))", 20, 0),
        ("batch(map(bill.bind, range(20)), allow_failures=True)", 1, 19),
        ("chain(bill.bind(0), bill.bind(1), batch([bill.bind(2), bill.bind(3)]))", 4, 0),
        ("batch([chain(bill.bind(n), bill.bind(9)) for n in range(3)])", 6, 0),
        ("chain(batch([bill.bind(0), batch([bill.bind(1), bill.bind(2)])]), bill.bind(3))", 4, 0),
    ],
)
def test_a_cancel_counts_the_jobs_that_a_member_takes_along(
    project, on_each_store, flow, cancelled, left
):
    project.app(APP)
    project.dispatch(f"{flow}.dispatch()")
    (member,) = project.json("jobs", "list", "--where", "customer=0")
    foreseen = project.tickd("jobs", "cancel", member["id"], "--dry-run").stdout
    assert foreseen.startswith(f"Would cancel {cancelled} job")
    answer = project.tickd("jobs", "cancel", member["id"])
    assert answer.stdout.startswith(f"Cancelled {cancelled} job")
    assert ("went with the batch or chain" in answer.stderr) == (cancelled > 1)
    assert len(project.json("jobs", "list")) == left


def test_a_running_member_is_said_to_take_the_others_later(project):
    project.app(APP)
    project.dispatch("batch(map(bill.bind, (4217, 1, 2))).dispatch()")
    project.start("work")
    project.wait_for_lines("started")
    cancel = ("jobs", "cancel", "--where", "customer=4217")
    assert project.tickd(*cancel, "--dry-run").stdout.startswith("Would cancel up to 3 jobs.")
    answer = project.tickd(*cancel)
    assert answer.stdout == "Cancelled 1 job.\n" and "Up to 2 jobs" in answer.stderr


def test_a_batch_that_is_cancelled_in_several_steps_is_counted_whole(project):
    project.app(APP)
    project.dispatch("[batch(map(bill.bind, range(n))).dispatch() for n in (5, 1200)]")
    small = project.json("jobs", "show", project.json("jobs", "list")[0]["id"])["flow"]
    assert project.tickd("jobs", "cancel", small).stderr == "5 jobs went with the batch or chain.\n"
    assert project.tickd("jobs", "cancel", "--job", "app.bill").stdout == "Cancelled 1,200 jobs.\n"
