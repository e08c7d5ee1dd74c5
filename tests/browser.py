"""A real Chromium: the system's own, so that no test downloads one."""

import shutil
from contextlib import contextmanager

import pytest

SIZES = {"phone": {"width": 360, "height": 740}, "desktop": {"width": 1280, "height": 800}}
TIMEOUT = 60_000  # ms


@contextmanager
def chromium():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        pytest.skip("Chromium is not installed: `chromium` was not found on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=TIMEOUT)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def tab(browser, url, size, **options):
    """Fails if a page has a script error, or wants anything from elsewhere."""
    context = browser.new_context(base_url=url, viewport=SIZES[size], **options)
    context.set_default_timeout(TIMEOUT)
    page, faults = context.new_page(), []
    page.on("pageerror", faults.append)
    page.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
    page.on("console", lambda m: "Content Security" in m.text and faults.append(m.text))
    try:
        yield page
    finally:
        context.close()
    assert not faults
