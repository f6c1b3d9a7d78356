"""Headless Chromium. A page fails its test if a script fails, or anything is loaded from elsewhere."""

import csv
import shutil

import pytest

from stream_cliques.cli import main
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


@pytest.fixture
def open_report(page, tmp_path):
    def open_report(contacts, options, address=""):
        log = contacts
        if isinstance(contacts, list):
            write_csv(log := tmp_path / "<b>log.csv", [("u", "v", "t"), *contacts])
        path = tmp_path / "report.html"
        assert main(["gatherings", str(log), "--summary", "--report", str(path), *options.split()]) == 0
        page.goto(path.as_uri() + address)

    return open_report


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
