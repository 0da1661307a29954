import os
import shutil

import pytest

import sojourn as sj

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_MARKUP = '</title></pre><img src="x" id="planted"><script>throw 1</script> $a$ &amp;'


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is absent: install the extra 'test'")
    path = os.environ.get("SOJOURN_BROWSER") or next(filter(None, map(shutil.which, _BROWSERS)), None)
    if path is None:
        pytest.skip("no browser: install the system's chromium package, or set SOJOURN_BROWSER to its path")
    with playwright.sync_playwright() as driver:
        playwright.expect.set_options(timeout=30_000)
        launched = driver.chromium.launch(executable_path=path, args=["--disable-quic"])
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Open a page. When the test ends, it must have logged no error and asked for nothing outside its address."""
    context, faults = browser.new_context(), []

    def visit(url, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        own = (url, url.replace("http:", "ws:"), "data:")
        page.on("console", lambda message: message.type == "error" and faults.append((message.text, message.location)))
        page.on("pageerror", lambda error: faults.append(error))
        for event in ("request", "websocket"):
            page.on(event, lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(url)
        return page

    yield visit
    context.close()
    assert faults == []


@pytest.fixture
def markup():
    return _MARKUP


@pytest.fixture
def marked_up():
    """A model with markup wherever a file may hold free text."""
    return sj.Model(
        name=_MARKUP,
        groups=[_MARKUP, "old"],
        infected=["I"],
        compartments={"S": 0.99, "I": 0.01},
        parameters={"beta": {"value": [0.5, 0.3], "about": _MARKUP}, "mu": 0.1},
        flows=[
            {"from": "S", "to": "I", "rate": "beta * sum(I)", "infection": True},
            {"from": "I", "to": "S", "rate": "mu"},
        ],
    )
