"""The pages and actions for jobs, batches and queues, in Chromium."""

import time

import msgspec
from playwright.sync_api import expect

from support.browser import MARKUP, follow, press
from tickd.disk.sqlite.database import Database
from tickd.model.job import QueueStats, Sample
from tickd.stores.sqlite.schema import STORE

APP = f"""
@job
def send(to: str):
    current_job().step({MARKUP!r}, str, {MARKUP!r})
    if not os.path.exists("mended"):
        raise ValueError(f"order {{len(to)}} {MARKUP} " + "was refused " * 30) if to else KeyError()

@job(keep_result=True)
def export(n: int) -> str:
    current_job().progress(3, 10, {MARKUP!r})
    hold()
    return {MARKUP!r}
"""


def rows(page, section):
    return page.locator(f"#{section} tr:has(td.main)")


def work_off(project, *statements):
    project.dispatch(*statements)
    project.tickd("work", "--stop-when-empty")


def test_failed_jobs_in_groups_one_click_from_the_overview(project, visit):
    project.app(APP)
    work_off(project, f"send.dispatch_many([({MARKUP!r},), ('ab',), ('abc',), ('abcd',), ('',)])")
    page = visit()
    page.set_viewport_size({"width": 1366, "height": 768})
    follow(page, "5 failed jobs")
    expect(rows(page, "failed").locator("b")).to_have_text(["4", "1"])
    assert rows(page, "failed").first.bounding_box()["height"] < 60
    forget = page.get_by_role("button", name="Forget", exact=True).first.bounding_box()
    card = page.locator("#failed .card").bounding_box()
    assert forget["x"] + forget["width"] < card["x"] + card["width"]
    press(page, "Forget", rows(page, "failed").last)
    expect(page.locator(".flashes")).to_have_text("Deleted 1 failed job.")

    follow(page, "app.send")
    expect(page.locator("#matching")).to_have_text("4 found")
    follow(page, "app.send", rows(page, "jobs").last)
    for part in ("#facts dd:has(code)", "#facts dd.lines", "#steps", "#traceback"):
        expect(page.locator(part).first).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)
    press(page, "Forget")
    expect(page.locator(".chip")).to_have_count(2)
    follow(page, "app.send", rows(page, "jobs").first)
    press(page, "Retry")
    expect(page.locator("h1")).to_have_text("app.send ready")

    follow(page, "Failed")
    press(page, "Retry")
    expect(page.locator("#failed")).to_contain_text("No failed jobs.")
    assert len(project.json("jobs", "list")) == 3


def test_search_paging_and_actions_keep_ones_place(project, visit):
    project.app(APP)
    work_off(project, "send.dispatch_many([(f'user{n}@example.{n % 2}',) for n in range(202)])")
    page = visit("/jobs?state=failed")
    page.get_by_label("Search jobs").fill("EXAMPLE.1")
    press(page, "Search")
    follow(page, "Older")
    last = rows(page, "jobs").last
    last.scroll_into_view_if_needed()
    place = (page.url, page.evaluate("scrollY"))
    assert place[1] > 1000
    press(page, "Retry", last)
    assert (page.url, page.evaluate("scrollY")) == place
    expect(page.locator(".flashes")).to_be_in_viewport()
    follow(page, "app.send", last)
    follow(page, "Back to the list")
    assert (page.url, page.evaluate("scrollY")) == place
    press(page, "Forget", last)
    press(page, "Retry all that match")
    expect(page.locator("#jobs")).to_contain_text("No failed jobs match.")

    follow(page, "Ready")
    expect(page.locator("#matching")).to_have_text("More than 50 found")
    press(page, "Cancel")
    press(page, "Cancel all that match")
    expect(page.locator(".flashes")).to_have_text("Cancelled 99 jobs.")
    page.goto(page.web.url + "/jobs?state=failed&page=9")
    expect(page.locator(".pager")).to_contain_text("Page 3")
    expect(page.locator("#states")).to_have_text("Ready 0 Delayed 0 Running 0 Failed 101")
    press(page, "Forget all")
    assert project.json("failed", "list") == project.json("jobs", "list") == []


def test_a_job_is_followed_to_its_end_and_then_shows_in_the_stats(project, visit):
    project.app(APP, "[workers.default]")
    project.dispatch("export.dispatch(1); export.options(delay=600, queue='later').dispatch(2)")
    project.start()
    (delayed,) = project.json("jobs", "list", "--state", "delayed")
    page = visit("/jobs?state=running")
    expect(page.locator("#jobs")).to_contain_text(f"3 of 10 {MARKUP}")
    follow(page, "app.export")
    expect(page.locator("progress")).to_have_attribute("value", "3")
    project.open_gate()
    expect(page.locator("h1")).to_have_text("app.export done")
    expect(page.locator("#facts")).to_contain_text(f'"{MARKUP}"')

    page.goto(page.web.url + "/jobs?state=delayed")
    with page.expect_navigation():
        page.get_by_label("Queue").select_option("default")
    expect(page.locator("#jobs")).to_contain_text("No delayed jobs.")
    page.get_by_label("Search jobs").fill(f" {delayed['id']} ")
    press(page, "Search")
    press(page, "Cancel")
    expect(page.locator("h1")).to_have_text("app.export cancelled")

    follow(page, "Stats")
    expect(page.locator("#stats [data-label=done]")).to_have_text("1")
    expect(page.locator("#stats [data-label='run, 95%']")).to_contain_text("s")
    follow(page, "Charts")
    follow(page, "7d")
    expect(page.get_by_role("img", name="Run, 95%").locator("rect")).to_have_count(1)


def test_a_batch_with_its_members_is_retried_and_a_chain_cancelled(project, visit):
    project.app(APP)
    project.open_gate()
    work_off(
        project,
        "members = [export.bind(1), send.bind('a')]",
        "batch(members, then=export.bind(2), allow_failures=True).dispatch()",
        "chain(export.options(queue='later').bind(3), send.bind('b')).dispatch()",
    )
    page = visit("/batches")
    expect(rows(page, "batches").locator(".badge")).to_have_text(["running", "failed"])
    follow(page, "Batch of 2")
    expect(rows(page, "members").locator(".badge")).to_have_text(["done", "failed"])
    follow(page, "app.send", page.locator("#failures"))
    page.locator("#facts a").click()
    press(page, "Retry failed jobs")
    project.open_gate("mended")
    project.tickd("work", "--stop-when-empty")
    expect(page.locator("h1")).to_have_text("Batch done")
    expect(page.locator("#callbacks")).to_contain_text("app.export")

    follow(page, "Back to the list")
    follow(page, "Chain of 2")
    expect(rows(page, "members").locator(".badge")).to_have_text(["ready", "waiting"])
    press(page, "Cancel")
    expect(page.locator("h1")).to_have_text("Chain cancelled")
    expect(rows(page, "members").locator(".badge")).to_have_text(["cancelled", "cancelled"])


def test_a_long_action_goes_on_in_the_background(project, visit, redis_server):
    project.app(APP, f'store = "{redis_server.url}?timeout=60"')
    project.dispatch("export.dispatch_many([(n,) for n in range(3)])")
    page = visit("/jobs")
    redis_server.client.execute_command("CLIENT", "PAUSE", 600_000, "WRITE")
    with page.expect_response("**/actions/cancel"):
        page.get_by_role("button", name="Cancel all").click(no_wait_after=True)
    redis_server.client.execute_command("CLIENT", "UNPAUSE")
    expect(page.locator(".flashes")).to_have_text("Cancelling goes on in the background.")
    expect(page.locator("#bulk")).to_have_text("Cancelled 3 jobs.")


def test_queues_are_one_table_with_a_week_of_charts_on_request(project, visit):
    project.app(APP, "[workers.default]")
    with Database(str(project / ".tickd/store.db"), STORE).write() as db:
        for minute, failed in enumerate((0, 90), int(time.time() / 60) - 5 * 1440):
            sample = Sample(
                minute * 60, [QueueStats("default", 0, 0, 0, 0, 0, failed // 3, failed)]
            )
            db.execute("INSERT INTO samples VALUES (?, ?)", (minute, msgspec.json.encode(sample)))
    project.dispatch("export.options(queue='idle').dispatch(1)")
    project.start()
    page = visit("/queues")
    expect(page.locator("#workers")).to_contain_text("idle")
    expect(rows(page, "queues").locator(".main")).to_have_text(["default", "idle no worker"])
    expect(page.locator("figure")).to_have_count(0)
    follow(page, "Charts")
    follow(page, "7d")
    expect(page.locator("figure").last).to_contain_text("Jobs a minute up to 120")
    follow(page, "1", rows(page, "queues").last)
    expect(rows(page, "jobs")).to_contain_text("app.export")


def test_every_page_fits_a_phone_and_a_small_laptop(project, visit):
    project.app(APP.replace("@job\n", f"@job(name='{'long.' * 30}x')\n"))
    work_off(project, "batch([send.bind('x' * 500)]).dispatch()")
    project.dispatch(f"export.options(queue='{'q' * 90}').dispatch(1)")
    (job,) = project.json("failed", "list")
    flow = project.json("jobs", "show", job["id"])["flow"]
    page = visit()
    paths = ["/", "/jobs", f"/jobs?state=failed&job={job['job']}", "/failed", "/batches", "/queues"]
    paths += [f"/stats?charts={job['job']}", f"/failed/{job['id']}", f"/jobs/{flow}"]
    for path in paths:
        assert page.goto(page.web.url + path).ok
        for width in (360, 920):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.evaluate("document.documentElement.scrollWidth") <= width, path
