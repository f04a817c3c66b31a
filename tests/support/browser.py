"""What the tests in Chromium share."""

MARKUP = "<img src=x onerror=document.title=1>"


def press(page, label, within=None):
    with page.expect_navigation():
        (within or page).get_by_role("button", name=label, exact=True).first.click()


def follow(page, label, within=None):
    with page.expect_navigation():
        (within or page).get_by_role("link", name=label).first.click()
