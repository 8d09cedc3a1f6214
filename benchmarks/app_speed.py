"""From a move of the app's slider to its redrawn plot, against the bare refit: python benchmarks/app_speed.py [STOCK]

STOCK is a stock file; by default, the example. The target is under twice the bare refit plus 0.3 s. The browser times
itself, from the slider's event to the frame that shows the decoded plot. It needs Playwright, and chromium on the PATH.
"""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import median_seconds, print_table, sized
from playwright.sync_api import Page, sync_playwright

import lime_jax as lj
from lime_jax.data.example import write_example

MOVES = sized((2, 2, -6, -2, 5, 3, -2), (2,))  # steps of the slider
MOVE = """async ([slider, steps]) => {
    const [old, began] = [document.getElementById("spr-plot"), performance.now()];
    slider.stepUp(steps);
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    const status = document.getElementById("part.status");
    await new Promise((done) => new MutationObserver(done).observe(status, { childList: true }));
    const plot = document.getElementById("spr-plot");
    if (plot === old) throw new Error("the plot was not drawn again");
    await plot.decode();
    await new Promise(requestAnimationFrame);
    return [Number(slider.value), (performance.now() - began) / 1000];
}"""


def rest(page: Page) -> None:
    page.locator("body[data-state=done]").wait_for(timeout=600_000)


def timed(page: Page, stock: lj.Stock, key: str, pause: float | None) -> list[object]:
    """`pause` is the seconds between a plot and the next move; None waits until the whole page is drawn."""
    slider, values, shown = page.locator(f"input[type=range][data-key='life_history.{key}']"), [], []
    for steps in MOVES:
        rest(page) if pause is None else page.wait_for_timeout(1000 * pause)
        value, seconds = page.evaluate(MOVE, [slider.element_handle(), steps])
        values.append(value)
        shown.append(seconds)
    rest(page)
    page.evaluate(MOVE, [slider.element_handle(), -sum(MOVES)])
    rest(page)
    stocks = [stock.with_settings({f"life_history.{key}": value}) for value in values]
    bare = statistics.median(median_seconds(partial(lj.assess, one, progress=False), 1) for one in stocks)
    seen, allowed = statistics.median(shown), 2 * bare + 0.3
    return [key, "at rest" if pause is None else f"{pause:g} s after the last", bare, seen, allowed, seen / allowed]


def main(path: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        file = Path(path) if path else write_example(Path(folder))
        stock = lj.read_stock(file)
        lj.assess(stock)
        command = [sys.executable, "-m", "lime_jax", "app", str(file), "--no-browser"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=os.environ | {"LIME_JAX_WORK": folder}
        ) as server:
            try:
                page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
                page.goto(re.search(r"http\S+", server.stdout.readline())[0])
                page.locator("#spr-plot").scroll_into_view_if_needed(timeout=600_000)
                # After 0.7 s and more, the slower pictures of the last answer are still being drawn.
                cases = (("m", None), ("linf", None), ("k", None), ("m", 0.2), ("m", 0.7), ("m", 1.0), ("m", 2.0))
                rows = [timed(page, stock, key, pause) for key, pause in sized(cases, cases[:1])]
            finally:
                server.terminate()
    print_table(["slider", "moved", "bare refit (s)", "slider to plot (s)", "target (s)", "share of target"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:2])
