"""The pages and actions for tasks, in Chromium."""

import re
import signal

import pytest
from playwright.sync_api import expect

from support.browser import MARKUP, press
from support.project import HOLD


def test_signing_out_and_a_wrong_token(project, visit):
    project.config("")
    page = visit()
    expect(page.locator("#troubles")).to_contain_text("No supervisor is running")
    press(page, "Sign out")
    page.get_by_label("Token").fill("wrong")
    press(page, "Sign in")
    expect(page.get_by_role("alert")).to_have_text("That is not the token.")


def test_the_overview_refreshes_itself_and_puts_what_is_wrong_first(project, visit):
    project.config('[tasks.fine]\ncommand = "true"\nevery = 1\n[tasks.broken]\ncommand = "exit 3"')
    supervisor = project.start()
    page = visit()
    expect(page.locator("#troubles")).to_have_text("Nothing is wrong.")
    page.get_by_label("Search tasks").fill("half typed")
    project.tickd("trigger", "broken")
    project.config("broken")
    supervisor.send(signal.SIGHUP)
    expect(page.locator("#troubles")).to_contain_text("failed: it exited with 3")
    expect(page.locator("#troubles")).to_contain_text("reload was rejected")
    expect(page.locator(".name a")).to_have_text(["broken", "fine"])
    for kind in ("failed", "ok", "coming"):
        expect(page.locator(f"rect.{kind}").first).to_be_visible()
    expect(page.get_by_label("Search tasks")).to_have_value("half typed")
    page.web.process.kill()
    expect(page.locator("#stale")).to_contain_text("out of date")


def test_a_paused_task_shows_no_coming_runs_in_any_span(project, visit):
    project.config(
        '[tasks.a]\ncommand = "true"\nevery = "1h"\n[tasks.b]\ncommand = "true"\nevery = "1h"'
    )
    project.tickd("pause", "a")
    page = visit("/?span=7d")
    expect(page.locator(".heading text").first).to_have_text(re.compile(r"[A-Z][a-z]{2} \d\d"))
    paused, other = (page.get_by_role("img", name=f"runs of {name}") for name in "ab")
    expect(other.locator("rect.coming").first).to_be_visible()
    expect(paused.locator("rect.coming")).to_have_count(0)
    page.goto(page.web.url + "/tasks/a")
    expect(page.locator("#facts")).not_to_contain_text("Next")


def test_search_and_paging(project, visit):
    project.config("".join(f'[tasks.task-{n:03}]\ncommand = "true"\n' for n in range(120)))
    page = visit()
    expect(page.locator(".name a")).to_have_count(50)
    page.get_by_label("Search tasks").fill("task-0")
    page.keyboard.press("Enter")
    expect(page.locator(".heading")).to_contain_text("100 tasks")
    page.get_by_role("link", name="Next").click()
    expect(page.locator(".name a").first).to_have_text("task-050")
    expect(page.get_by_role("link", name="Next")).to_have_count(0)


def test_run_now_live_output_a_skips_reason_and_kill(project, visit):
    project.config(f"""
        [tasks.backup]
        description = "Saves the lot."
        command = "echo first; {HOLD}; echo second; sleep 999"
        cron = "30 2 29 2 *"
        overlap = "skip"
    """)
    project.start()
    page = visit("/tasks/backup")
    for fact in ("Saves the lot.", "echo first", "At 02:30", "-02-29 02:30:00"):
        expect(page.locator("#facts")).to_contain_text(fact)
    press(page, "Run now")
    expect(page.locator("#output")).to_have_text("first")
    project.open_gate()
    expect(page.locator("#output")).to_have_text("first second")
    press(page, "Run now")
    expect(page.locator("#history")).to_contain_text("overlap: the last run was still going")
    press(page, "Kill")
    for chart in ("Duration", "Peak memory"):
        expect(page.get_by_role("img", name=chart).locator("rect.killed")).to_be_visible()
    page.locator("#history a").last.click()
    expect(page.locator("#run")).to_contain_text("killed on request")


@pytest.mark.parametrize(
    ("path", "suffix", "field"),
    [("/", " all", "paused"), ("/tasks/t", "", "paused_tasks"), ("/queues", "", "paused_queues")],
)
def test_pause_and_resume(project, visit, path, suffix, field):
    project.app("", '[tasks.t]\ncommand = "true"\n[workers.default]')
    page = visit(path)
    press(page, f"Pause{suffix}")
    assert project.json("status", code=3)[field]
    press(page, f"Resume{suffix}")
    assert not project.json("status", code=3)[field]


@pytest.mark.parametrize("name", [f"a/{MARKUP}?#%", "../up"])
def test_names_and_output_stay_text(project, visit, name):
    project.config(f'[tasks."{name}"]\ncommand = ["echo", "{MARKUP}"]\ndescription = "{MARKUP}"')
    project.start()
    page = visit()
    page.locator(".name a").click()
    press(page, "Run now")
    expect(page.locator("#output")).to_have_text(MARKUP)
    press(page, "Pause")
    expect(page.locator("h1")).to_have_text(f"{name} paused")
    expect(page.locator("img")).to_have_count(0)


def test_pages_fit_a_phone_and_follow_the_colour_scheme(project, visit):
    project.app(
        "", f'[tasks.{"long" * 30}]\ncommand = "echo {"x" * 300}"\nat_start = true\n[workers.w]'
    )
    project.start().wait_for("task.finished")
    page = visit()
    page.set_viewport_size({"width": 360, "height": 700})
    for path in ("/", "/tasks/" + "long" * 30, "/queues"):
        page.goto(page.web.url + path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(17, 20, 26)")
