"""Headless Chromium. A page fails its test if a script fails, or anything is loaded from elsewhere."""

import shutil

import pytest

from tests.live.helpers import PATIENCE


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=1000 * PATIENCE)
    path = (
        shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs chromium on PATH")
    )
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1200, "height": 800}), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda entry: "Content Security Policy" in entry.text and faults.append(entry.text))
    page.on(
        "request",
        lambda request: request.url.startswith(("http://127.0.0.1:", "file:")) or faults.append(request.url),
    )
    yield page
    page.close()
    assert faults == []
