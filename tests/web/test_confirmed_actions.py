"""An action takes what its question named, once. In Chromium."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from playwright.sync_api import expect

from support.browser import follow, press
from support.dashboard import TOKEN, Dashboard
from support.project import HOLD
from support.waiting import until

APP = """
@job
def bill(customer: int):
    raise KeyError("address1" if customer else "sha256")
"""


def fail(project, count, customer=1):
    project.dispatch(f"bill.dispatch_many([({customer},)] * {count})")
    project.tickd("work", "--stop-when-empty")


def confirm(page, label, meanwhile=lambda: None, within=None):
    """Presses the button, and returns the question that was asked."""
    page.on_question = meanwhile
    press(page, label, within)
    return page.questions.pop()


def test_a_search_for_a_customer_cancels_only_theirs(project, visit):
    project.app(APP)
    project.dispatch("[(bill.dispatch(n), bill.dispatch(customer=n)) for n in (42, 420, 4217)]")
    page = visit("/jobs")
    page.get_by_label("Search jobs").fill("customer=42")
    press(page, "Search")
    one_more = partial(project.dispatch, "bill.dispatch(42)")
    assert confirm(page, "Cancel all that match", one_more) == "Cancel 2 matching jobs?"
    expect(page.locator(".flashes")).to_have_text("Cancelled 2 jobs.")
    assert len(project.json("jobs", "list")) == 5


def test_a_long_list_is_counted_for_the_question_and_no_later_job_is_taken(project, visit):
    project.app(APP)
    project.dispatch("bill.dispatch_many([(42,), (420,)] * 60)")
    page = visit("/jobs?where=customer=42")

    def meanwhile():
        project.tickd("jobs", "cancel", project.json("jobs", "list")[0]["id"])
        project.dispatch("bill.dispatch_many([(42,)] * 20)")

    assert confirm(page, "Cancel all that match", meanwhile) == "Cancel 60 jobs?"
    expect(page.locator(".flashes")).to_have_text("Cancelled 59 jobs. 1 had moved on meanwhile.")
    assert len(project.json("jobs", "list", "--limit", 0)) == 80


def test_jobs_that_fail_during_the_question_are_not_deleted(project, on_each_store, visit):
    project.app(APP)
    fail(project, 1, customer=0)
    fail(project, 3)
    page = visit("/failed")
    expect(page.locator("#failed td b")).to_have_text(["3", "1"])
    assert "Delete 3 failed jobs" in confirm(page, "Forget", partial(fail, project, 60))
    expect(page.locator(".flashes")).to_have_text("Deleted 3 failed jobs.")
    assert "Delete 61 failed jobs" in confirm(page, "Forget all", partial(fail, project, 55))
    page.goto(page.web.url + "/jobs?state=failed")
    assert confirm(page, "Retry all", partial(fail, project, 2)) == "Retry 55 failed jobs?"
    expect(page.locator(".flashes")).to_have_text("Queued 55 jobs again.")
    assert len(project.json("failed", "list")) == 2


def test_the_question_and_the_answer_count_a_members_batch(project, visit):
    project.app(APP)
    project.dispatch("[batch(map(bill.bind, range(n))).dispatch() for n in (20, 5)]")
    page = visit("/jobs")
    assert confirm(page, "Cancel").endswith("so this cancels 20 jobs.")
    expect(page.locator(".flashes")).to_contain_text("Cancelled 20 jobs. 19 jobs went with")
    page.goto(page.web.url + "/jobs?q=customer=3")
    assert confirm(page, "Cancel all that match").startswith("Cancel 5 jobs? 4 of them")
    expect(page.locator(".flashes")).to_contain_text("Cancelled 5 jobs.")


def test_a_question_that_cannot_be_asked_does_nothing_and_says_why(project, visit):
    project.app(APP)
    project.dispatch("bill.dispatch_many([(1,)] * 51)")
    page = visit("/jobs")
    button = page.get_by_role("button", name="Cancel all")
    page.keyboard.press("Tab")
    button.focus()  # A part of the page that has the keyboard's focus is not refreshed.
    project.tickd("jobs", "cancel", "--job", "app.bill")
    button.press("Enter")
    expect(page.locator(".flashes")).to_have_text("Nothing was done: no job matches any more")


@pytest.mark.parametrize("is_slow", [False, True])
def test_a_double_click_is_one_action_with_one_answer(project, visit, is_slow):
    project.app(APP, f'[tasks.t]\ncommand = "{HOLD}"\noverlap = "allow"')
    fail(project, 3)
    project.start()
    page = visit("/tasks/t")

    def double_click(label):
        box = page.get_by_role("button", name=label, exact=True).first.bounding_box()
        page.mouse.move(box["x"] + 5, box["y"] + 5)
        with page.expect_navigation():
            page.mouse.down()
            page.mouse.up()
            if not is_slow:
                page.mouse.down(click_count=2)
                page.mouse.up(click_count=2)
        if is_slow:  # The second click meets the next page.
            page.mouse.down(click_count=2)
            page.mouse.up(click_count=2)

    double_click("Run now")
    expect(page.locator(".flashes .note")).to_have_text([re.compile("Triggered t")])
    assert len(project.json("status")["running"]) == 1
    page.goto(page.web.url + "/jobs?state=failed")
    double_click("Retry")
    expect(page.locator(".flashes .note")).to_have_text(["Queued the job again."])
    assert len(project.json("failed", "list")) == 2


def test_each_run_is_shown_and_can_be_ended_alone(project, visit):
    project.config(f'max_running = 2\n[tasks.t]\ncommand = "{HOLD}"\noverlap = "allow"')
    project.start()
    first, second, third = (project.json("trigger", "t")["id"] for _ in range(3))
    page = visit("/tasks/t")
    rows = page.locator("#live tr")
    expect(rows.locator(".badge")).to_have_text(["running", "running", "waiting"])
    assert "may then start" in rows.first.locator("form").get_attribute("data-confirm")
    assert third in confirm(page, "Kill", within=rows.last)
    assert first in confirm(page, "Kill", within=rows.first)
    expect(rows.locator("code")).to_have_text([second])

    press(page, "Run now")
    assert confirm(page, "Kill all 2", partial(project.tickd, "trigger", "t")) == (
        "End all 2 runs of t?"
    )
    expect(rows.locator(".badge")).to_have_text(["running"])
    expect(rows).not_to_contain_text(second)


def test_a_failed_batch_is_resumed_from_its_page(project, visit):
    project.app(APP)
    project.dispatch("batch(map(bill.bind, range(3))).dispatch()")
    project.tickd("work", "--stop-when-empty")
    page = visit("/batches")
    follow(page, "Batch of 3")
    project.app("@job\ndef bill(customer: int): ...")
    press(page, "Resume")
    answer = "Retried 1 failed job, and revived 2 cancelled jobs."
    expect(page.locator(".flashes")).to_have_text(answer)
    project.tickd("work", "--stop-when-empty")
    expect(page.locator("h1")).to_have_text("Batch done")
    expect(page.get_by_role("button", name="Resume")).to_have_count(0)


def sign_in(web):
    cookie = web.ask("/login", {"token": TOKEN}, token="")[2]["Set-Cookie"].split(";")[0]
    page = web.ask("/", token="", Cookie=cookie)[1]
    return cookie, dict(re.findall(r'name="(csrf|once)" value="(.+?)"', page))


def test_a_form_that_arrives_twice_is_carried_out_once(project):
    project.config(f'[tasks.t]\ncommand = "{HOLD}"\noverlap = "allow"')
    project.start()
    web = Dashboard(project)
    cookie, form = sign_in(web)
    send = partial(web.ask, "/actions/trigger", token="", Cookie=cookie)
    with ThreadPoolExecutor() as threads:
        answers = list(threads.map(send, [form | {"task": "t"}] * 3))
    (run,) = project.json("status")["running"]
    for _, _, headers in answers:
        page = web.ask("/", token="", Cookie=headers["Set-Cookie"].split(";")[0])[1]
        assert f"Triggered t as run {run['id']}." in page


def test_more_jobs_than_were_confirmed_or_a_forgotten_question_take_nothing(project):
    project.app(APP)
    fail(project, 3)
    web = Dashboard(project)
    forms = [{"count": 2}, {"confirmed": "list-0"}, {"until": "nan"}, {"where": "customer"}]
    statuses = [web.ask("/actions/forget", {"all": "yes"} | form)[0] for form in forms]
    assert statuses == [409, 409, 400, 400]
    assert len(project.json("failed", "list")) == 3


def test_a_signed_out_cookie_is_refused_also_after_a_restart(project):
    project.config("")
    web = Dashboard(project)
    (copied, form), (other, _) = sign_in(web), sign_in(web)
    assert web.ask("/logout", form, token="", Cookie=copied)[0] == 303
    for start in (1, 2):
        assert web.ask("/actions/pause", form | {"all": 1}, token="", Cookie=copied)[0] == 401
        assert [web.ask("/", token="", Cookie=each)[0] for each in (copied, other)] == [401, 200]
        if start == 1:
            web.restart()
    assert not project.json("status", code=3)["paused"]


def test_one_can_sign_in_and_out_where_no_session_can_be_written(project):
    project.config("")
    project.write(".tickd/web-sessions", "not a folder")
    web = Dashboard(project)
    cookie, form = sign_in(web)
    assert web.ask("/logout", form, token="", Cookie=cookie)[0] == 303
    assert web.ask("/", token="", Cookie=cookie)[0] == 401
    assert "cannot keep a session" in web.log


def test_a_restart_lets_an_action_in_the_background_finish(project, redis_server):
    project.app(APP, f'[workers.far]\nstore = "{redis_server.url}?timeout=60"')
    project.dispatch(f"bill.options(store='{redis_server.url}').dispatch_many([(1,)] * 3)")
    web = Dashboard(project)
    cookie, form = sign_in(web)
    redis_server.client.execute_command("CLIENT", "PAUSE", 600_000, "WRITE")
    web.ask("/actions/cancel", form | {"all": "yes"}, token="", Cookie=cookie)
    project.tickd("restart")
    until(lambda: "restarts once" in web.log)
    redis_server.client.execute_command("CLIENT", "UNPAUSE")
    until(lambda: web.log.count("The dashboard is at") == 2)
    assert project.json("jobs", "list") == []
