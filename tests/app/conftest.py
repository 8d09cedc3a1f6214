"""One server and one of each browser, for all the tests that need them."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from lime_jax.app import fields
from lime_jax.reporting.messages import setting_names

BROWSERS = {"chromium": ("chromium",), "firefox": ("firefox-esr", "firefox")}
PATIENCE = 120_000  # ms; other methods compile, perhaps on a busy machine


def pytest_generate_tests(metafunc):
    """Firefox takes as long again, so it runs only the tests of dropped files and dialogs unless it is asked for."""
    if "browser" in metafunc.fixturenames:
        in_all = os.environ.get("LIME_JAX_EVERY_BROWSER") or metafunc.definition.get_closest_marker("every_browser")
        metafunc.parametrize("browser", list(BROWSERS) if in_all else ["chromium"], indirect=True, scope="module")


@pytest.fixture(scope="module", autouse=True)
def work_folder(tmp_path_factory):
    """The user's own saved work is never touched."""
    folder = tmp_path_factory.mktemp("work")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LIME_JAX_WORK", str(folder))
        yield folder


@pytest.fixture(autouse=True)
def in_the_words_of_the_page():
    """The server does this for each request."""
    token = setting_names.set(fields.named)
    yield
    setting_names.reset(token)


@pytest.fixture(scope="module")
def serving(work_folder):
    @contextmanager
    def start(*arguments):
        command = [sys.executable, "-m", "lime_jax", "app", *map(str, arguments), "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield re.search(r"http://127\.0\.0\.1:\d+/\S+/", server.stdout.readline())[0]
                server.send_signal(signal.SIGINT)
                assert server.wait(120) == 0
            finally:
                server.kill()

    return start


@pytest.fixture(scope="module")
def address(serving):
    with serving() as found:
        yield found


@pytest.fixture(scope="module")
def playwright():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as started:
        yield started


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(request, playwright, downloads):
    if not (path := next(filter(None, map(shutil.which, BROWSERS[request.param])), None)):
        pytest.skip(f"{request.param} is not on the PATH")
    # That channel drives an ordinary Firefox, in place of Playwright's own build.
    channel = {"channel": "moz-firefox"} if request.param == "firefox" else {}
    options = {"executable_path": path, "downloads_path": downloads, "timeout": PATIENCE, **channel}
    with getattr(playwright, request.param).launch(**options) as launched:
        yield launched


@pytest.fixture
def page(browser, address):
    """A new tab, which must log no error and ask nothing of any other machine."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(PATIENCE)
        page, faults = context.new_page(), []
        local = ("http://127.0.0.1:", "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.add_init_script("addEventListener('securitypolicyviolation', (event) => console.error(event.blockedURI))")
        page.goto(address)
        page.locator("body[data-state=done]").wait_for()
        page.locator("[id='tab.numbers']").dispatch_event("click")  # so that no pictures are drawn for every fit
        yield page
        assert not faults
        assert page.locator(".injected").count() == 0


@pytest.fixture
def download(page, downloads):
    """Presses a button of step 6, and gives the contents of the file. Firefox sends no event for such a download."""

    def saved(what):
        before = set(downloads.iterdir())
        page.click(f"#download-{what}")
        page.locator("#download-state p").wait_for()
        assert page.inner_text("#download-state").startswith("Downloaded")
        for _ in range(PATIENCE // 100):
            new = list(set(downloads.iterdir()) - before)
            with suppress(FileNotFoundError):
                if len(new) == 1 and new[0].suffix not in (".part", ".crdownload") and (data := new[0].read_bytes()):
                    return data
            page.wait_for_timeout(100)
        pytest.fail("no file was saved")

    return saved
