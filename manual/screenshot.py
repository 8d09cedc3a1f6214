"""Retake `docs/images/app.png`, with Chromium on the PATH: python manual/screenshot.py"""

import io
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "app.png"


def status_after_a_move(address: str) -> bytes:
    """The example's status, just after the slider for M has been moved."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=shutil.which("chromium")) as browser,
    ):
        page = browser.new_page(viewport={"width": 1280, "height": 825})
        page.set_default_timeout(120_000)
        page.goto(address)
        page.get_by_role("button", name="Use the example").click()
        page.locator("#spr-plot").wait_for()
        page.get_by_role("slider", name="Natural mortality").press("PageDown")
        page.locator("#ghost").wait_for()
        page.locator("body[data-state=done]").wait_for()
        page.evaluate("scrollTo(0, scrollY + document.getElementById('step-status').getBoundingClientRect().top - 84)")
        page.wait_for_timeout(1000)  # the page scrolls smoothly
        return page.screenshot()


if __name__ == "__main__":
    command = [sys.executable, "-m", "lime_jax", "app", "--no-browser"]
    with (
        tempfile.TemporaryDirectory() as work,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"LIME_JAX_WORK": work}) as app,
    ):
        try:
            shot = status_after_a_move(re.findall(r"http\S+", app.stdout.readline())[0])
        finally:
            app.send_signal(signal.SIGINT)
    small = Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    small.save(PICTURE, optimize=True)
