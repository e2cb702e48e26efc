"""Open a report in headless Chromium and check that it is fit to send out."""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_ALL_DRAWN = "[...document.querySelectorAll('.chart')].every(chart => chart.dataset.drawn)"
_MARKS = ".trace, .hm image, .sankey, .shapelayer path, .annotation, .slice"
_CHARTS = """marks => [...document.querySelectorAll('.chart')].map(chart => {
    const frame = chart.getBoundingClientRect();
    const labels = [...chart.querySelectorAll('svg text')].filter(text => text.textContent);
    const outside = text => {
        const box = text.getBoundingClientRect();
        return box.width > 0 && (box.left < frame.left - 2 || box.right > frame.right + 2
            || box.top < frame.top - 2 || box.bottom > frame.bottom + 2);
    };
    return {
        title: chart.getAttribute('aria-label'),
        marks: chart.querySelectorAll(marks).length,
        labels: labels.map(text => text.textContent),
        clipped: labels.filter(outside).map(text => text.textContent),
    };
})"""


@dataclass(frozen=True)
class SeenPage:
    """A page's visible text, and for each chart its `title`, `labels` and `clipped` labels."""

    text: str
    charts: list[dict]


@contextmanager
def browsing(path, *, wait=True, timeout=120, first_run=""):
    """Give the Playwright page; afterwards assert that it logged no error and made no request."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    address = Path(path).resolve().as_uri()
    errors, requests = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=_FLAGS)
        page = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True)
        page.set_default_timeout(1000 * timeout)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        if first_run:
            page.add_init_script(first_run)
        page.goto(address)
        # Polled from here, because the page's policy forbids the eval of wait_for_function.
        for _ in range(10 * timeout if wait else 0):
            if errors or page.evaluate(_ALL_DRAWN):
                break
            page.wait_for_timeout(100)
        assert not errors, f"console errors: {errors}"
        assert not wait or page.evaluate(_ALL_DRAWN), "some charts were never drawn"
        yield page
        browser.close()
    assert not errors, f"console errors: {errors}"
    requests = [
        url for url in requests if url != address and not url.startswith(("data:", "blob:"))
    ]
    assert not requests, f"requests: {requests}"


def look_at(page):
    """Read an open page, asserting that every chart has something in it."""
    charts = page.evaluate(_CHARTS, _MARKS)
    empty = [chart["title"] for chart in charts if not chart["marks"]]
    assert not empty, f"empty charts: {empty}"
    return SeenPage(page.inner_text("body"), charts)


def open_page(path, *, timeout=120):
    """Assert no console error, no request and every chart drawn; give the `SeenPage`."""
    with browsing(path, timeout=timeout) as page:
        return look_at(page)
