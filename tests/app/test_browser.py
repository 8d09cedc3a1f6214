"""The whole path in Chromium. It is one test, so that parallel workers do not each start a server and compile."""

import json
import re
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
import zipfile
from contextlib import contextmanager

import openpyxl
import pandas as pd
import pytest
import websockets.sync.client
from playwright.sync_api import expect, sync_playwright

import lime_jax as lj
from lime_jax.app.work import MAX_UPLOAD_BYTES

COMMAND = [sys.executable, "-m", "lime_jax"]
MARKUP = '<img src=x onerror="document.title=1" class=injected>'
COMPILING = 240_000  # ms


@pytest.fixture
def address():
    with serving() as found:
        yield found


@contextmanager
def serving(*arguments):
    with subprocess.Popen([*COMMAND, "app", *arguments, "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
            server.send_signal(signal.SIGINT)
            assert server.wait(20) == 0
        finally:
            server.kill()


@pytest.fixture
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        expect.set_options(timeout=60_000)
        yield playwright.chromium.launch(executable_path=chromium).new_context()


@pytest.mark.slow
def test_the_whole_path(browser, address, demo_file, tmp_path):
    requested, errors = [], []
    browser.on("request", lambda request: requested.append(request.url))
    browser.on("weberror", lambda error: errors.append(error.error))
    page = opened(browser, address)

    refuses_other_sites(address)
    page.get_by_label("Oldest age on record").fill("14")
    refuses_bad_files(page, tmp_path)
    settles_a_workbook_from_menus(page, demo_file, tmp_path)
    derives_and_checks_life_history(page)
    refits_by_keyboard(page)
    tries_a_measure(page)
    saved = downloads_what_the_command_line_repeats(page, tmp_path)
    restores_in_a_tab_of_its_own(page, opened(browser, address), saved)

    assert page.locator(".injected").count() == 0
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert not errors
    assert not [url for url in requested if not url.startswith((address, "data:", "blob:"))]


@pytest.mark.slow
def test_a_stock_named_at_the_start_is_assessed_untouched(browser, demo_file):
    with serving(str(demo_file)) as address:
        page = browser.new_page()
        page.goto(address)
        settled(page)
        expected = lj.assess(lj.read_stock(demo_file), progress=False).estimates.query("name == 'spr'").iloc[-1]
        assert figure(page) == pytest.approx(expected.estimate)


def opened(browser, address):
    page = browser.new_page()
    page.goto(address)
    expect(page.get_by_role("button", name="Use the example")).to_be_visible()
    return page


def figure(page, name="spr"):
    return float(page.locator(f"data#{name}").get_attribute("value"))


def settled(page):
    """The report is offered only for what is now entered."""
    expect(page.locator("#download-report")).to_be_enabled(timeout=COMPILING)


def refuses_other_sites(address):
    """Only the headers name another site; every request goes to our own server."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for headers in ({"Host": "other.test"}, {"Origin": "http://other.test"}):
        with pytest.raises(urllib.error.HTTPError, match="403"):
            direct.open(urllib.request.Request(address, headers=headers))
    socket = f"ws{address.removeprefix('http')}websocket/"
    websockets.sync.client.connect(socket, origin=address.rstrip("/"), proxy=None).close()
    with pytest.raises(websockets.InvalidStatus, match="403"):
        websockets.sync.client.connect(socket, origin="http://other.test", proxy=None)


def refuses_bad_files(page, folder):
    (folder / "bad.csv").write_text("year,length\n" + "2020,31\n2020,35\n" * 9 + "2020,<b class=injected>\n")
    (folder / "stock.toml").write_text('data.lengths = "bad.csv"')
    said = subprocess.run([*COMMAND, "check", "stock.toml"], cwd=folder, capture_output=True, text=True).stderr
    assert "row 20" in said
    page.set_input_files("#main_file", folder / "bad.csv")
    expect(page.locator("#questions .error")).to_have_text(said.removeprefix("Error: "))

    with open(folder / "large.csv", "wb") as file:
        file.truncate(MAX_UPLOAD_BYTES + 1)
    page.set_input_files("#main_file", folder / "large.csv")
    expect(page.locator("#files .error")).to_contain_text("large.csv is over the app's limit of 50 MB")
    expect(page.get_by_label("Oldest age on record")).to_have_value("14")


def settles_a_workbook_from_menus(page, demo_file, folder):
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    book.active.append([3, 4])
    sheet = book.create_sheet("Port <i class=injected>")
    sheet.append(["year", "species", "length", "count", MARKUP])
    for year, length, count in pd.read_csv(demo_file.with_name("lengths.csv")).itertuples(index=False):
        sheet.append([year, MARKUP, length, count, "x"])
    sheet.append([2020, "Caranx ruber", 31, 5, "x"])
    book.save(path := folder / "landings & <b class=injected>.xlsx")
    page.set_input_files("#main_file", path)
    page.get_by_label("Sheet that holds the lengths").select_option(label=sheet.title)
    page.get_by_label("Keep the rows whose “species” is").select_option(label=MARKUP)
    expect(page.locator("#counted")).to_have_text("4,800 fish in 12 years")
    expect(page.locator(".year")).to_have_count(12)
    expect(page.locator("#notes")).to_contain_text(f"did not use '{MARKUP[:40]}")
    page.locator("#questions").get_by_label("Bin labels are").select_option(label="Midpoints")
    expect(page.locator("#questions .box")).to_have_count(0)
    assert page.locator(".injected").count() == 0


def derives_and_checks_life_history(page):
    m, linf = (page.get_by_role("textbox", name=name) for name in ("Natural mortality", "Asymptotic length"))
    expect(m).to_have_attribute("placeholder", f"{5.4 / 14:.3f}")
    expect(page.locator(".field", has=m).get_by_text("derived")).to_be_visible()
    linf.fill("-1")
    expect(page.locator("#life_error")).to_contain_text("life_history.linf is -1")
    expect(page.locator(".year")).to_have_count(12)
    linf.fill("646")
    expect(page.locator("#lengths .warning")).to_contain_text("different units")
    linf.fill("64.6")
    expect(page.locator(".key .linf")).to_have_text("Linf 64.6")
    page.get_by_role("textbox", name="Growth rate").fill("0.21")
    page.get_by_label("Length at 50% maturity").fill("34")
    expect(page.locator(".key .maturity_l50")).to_have_text("Half mature 34")
    expect(page.locator("#stock-file")).to_contain_text("k = 0.21")


def refits_by_keyboard(page):
    settled(page)
    before, slider = figure(page), page.get_by_role("slider", name="Natural mortality")
    for _ in range(8):
        slider.press("ArrowRight")
    expect(page.get_by_role("textbox", name="Natural mortality")).to_have_value(slider.input_value())
    settled(page)
    assert figure(page) > before + 0.03
    expect(slider).to_be_focused()
    expect(page.locator("#ghost")).to_contain_text("M = ")
    expect(page.locator("#detail img").first).to_have_attribute("alt", re.compile("fitted lengths"))
    page.get_by_role("button", name="Numbers").press("Enter")
    expect(page.locator("#detail tr", has_text="2024")).to_contain_text(f"{figure(page):.3f}")


def tries_a_measure(page):
    page.get_by_label("Fishing effort", exact=True).fill("30")
    expect(page.locator("#measuring_state")).to_contain_text("effort must be", timeout=COMPILING)
    page.get_by_label("Fishing effort", exact=True).fill("0")
    expect(page.locator("#measures tr", has_text="first year's catch")).to_contain_text("-100%", timeout=COMPILING)


def downloaded(page, button, folder):
    with page.expect_download(timeout=COMPILING) as waiting:
        page.click(button)
    waiting.value.save_as(path := folder / waiting.value.suggested_filename)
    return path


def downloads_what_the_command_line_repeats(page, folder):
    saved = downloaded(page, "#download-folder", folder)
    zipfile.ZipFile(saved).extractall(folder / "saved")
    (stock,) = folder.glob("saved/*/stock.toml")
    printed = subprocess.run([*COMMAND, "assess", stock, "--json"], stdout=subprocess.PIPE, check=True).stdout
    last = {row["name"]: row["estimate"] for row in json.loads(printed)["estimates"]}
    for name in ("spr", "p_spr_below_30", "p_spr_below_40"):
        assert figure(page, name) == pytest.approx(last[name], abs=1e-6)
    report = downloaded(page, "#download-report", folder).read_text(encoding="utf-8")
    assert f"estimated at {last['spr']:.0%}" in report and MARKUP[:20] not in report
    return saved


def restores_in_a_tab_of_its_own(page, other, saved):
    spr = figure(page)
    expect(other.get_by_label("Oldest age on record")).to_have_value("")
    other.set_input_files("#main_file", saved)
    expect(other.get_by_label("Oldest age on record")).to_have_value("14")
    settled(other)
    assert figure(other) == pytest.approx(spr, abs=1e-6)
    other.get_by_role("slider", name="Asymptotic length").press("End")
    expect(other.locator("#ghost")).to_contain_text("Linf = 64.6")
    assert figure(other) < spr == figure(page)
