import shutil

import pytest

from support.browser import press
from support.dashboard import TOKEN, Dashboard

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("the browser tests need Chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    quiet = ["background-networking", "component-update", "sync", "quic", "gpu"]
    with sync_playwright() as playwright:
        flags = ["--no-first-run", "--no-proxy-server", *(f"--disable-{name}" for name in quiet)]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, project):
    """Starts the dashboard, and signs in on the way to a path."""
    context, faults = browser.new_context(), []

    def visit(path="/"):
        web, page = Dashboard(project), context.new_page()
        page.questions, page.on_question = [], lambda: None

        def accept(dialog):
            page.questions.append(dialog.message)
            page.on_question()
            dialog.accept()

        page.on("dialog", accept)
        page.on("pageerror", faults.append)
        page.on(
            "console", lambda line: "Content Security" in line.text and faults.append(line.text)
        )
        page.on("request", lambda sent: sent.url.startswith(web.url) or faults.append(sent.url))
        page.goto(web.url + path)
        page.get_by_label("Token").fill(TOKEN)
        press(page, "Sign in")
        page.web = web
        return page

    yield visit
    context.close()
    assert faults == []
