"""The app in Chromium and in Firefox. Its figures are compared with the library's, and never with fixed ones."""

import datetime
import io
import re
import urllib.error
import urllib.request
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import websockets.sync.client
import xlsxwriter
from fish_rows import fish_rows
from markupsafe import Markup
from playwright.sync_api import expect

import lime_jax as lj
from lime_jax.app import answers, slow
from lime_jax.app.folders import MAX_UPLOAD_BYTES
from lime_jax.app.reading import read
from lime_jax.app.slow import Kept
from lime_jax.app.store import Store
from lime_jax.reporting.sections import Section, Verdict, Verdicts, as_fragment

pytestmark = pytest.mark.slow

EXAMPLE = Path(lj.__file__).parent / "data" / "example" / "stock.toml"
FISH = pd.read_csv(EXAMPLE.with_name("lengths.csv"))
LENGTHS = EXAMPLE.with_name("lengths.csv").read_bytes()  # by midpoints
BY_EDGES = FISH.assign(length=FISH.length - 1).to_csv(index=False).encode()
CATCH = (
    "year,landings kg,landings t\n" + "".join(f"{y},{y % 7 + 9}000,{y % 7 + 9}\n" for y in set(FISH.year))
).encode()
COUNTED = "6,000 fish in 10 years"
SHORT_NAMES = re.compile(r"\b(lbspr|lime(?!-jax)|gedamke-hoenig|beverton-holt|[a-z]+_[a-z0-9]+)\b|integrated(?! model)")
MARKUP = "<img src=x class=injected>"
KEYS = re.compile(
    r"life_history|history\.\w|integrated\.\w|\bdata\.\w|\[data\]|stock\.toml:|max_observed|maturity_l| --\w"
    r"|(?<!mean)_length\b|the stock file"
)


def sent(page):
    """The server has every action, and the page shows what they did."""
    page.locator("body:not([data-state=sending])").wait_for()


def give(page, name, contents, kind="lengths"):
    page.set_input_files(f"#{kind}_file", {"name": name, "mimeType": "application/octet-stream", "buffer": contents})
    sent(page)


def field(page, label):
    return page.get_by_role("textbox", name=label)


def menu(page, label):
    return page.get_by_role("combobox", name=label)


def enter(page, label, text):
    field(page, label).fill(text)
    field(page, label).press("Enter")
    sent(page)


def choose(page, label, words):
    menu(page, label).select_option(label=words)
    sent(page)


def press(page, words):
    page.get_by_role("button", name=words).first.click()
    sent(page)


def rested(page):
    """Nothing is being worked out or drawn."""
    page.locator("body[data-state=done]").wait_for()


def beside(page, place):
    return page.locator(f"[id='{place}.messages']")


def part(page, name):
    return page.locator(f"[id='part.{name}']")


def figure(page, name="spr"):
    """That of what is now entered."""
    sent(page)
    return float(page.locator(f"[id='part.tiles']:not(.stale) data#{name}").get_attribute("value"))


def last(result, name="spr"):
    return pytest.approx(result.estimates.query("name == @name").estimate.iloc[-1], abs=1e-5)


def drag(page, paths, onto):
    """Chromium takes a drag as from the desktop. Firefox cannot be sent one, so there the page makes the events."""
    page.locator(onto).scroll_into_view_if_needed()
    if page.context.browser.browser_type.name == "chromium":
        box, devtools = page.locator(onto).bounding_box(), page.context.new_cdp_session(page)
        data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
        for kind in ("dragEnter", "dragOver", "drop"):
            devtools.send("Input.dispatchDragEvent", {"type": kind, "x": box["x"] + 9, "y": box["y"] + 9, "data": data})
        return
    files = [one for path in paths for one in (path.iterdir() if path.is_dir() else [path])]
    script = """(place, files) => {
        const dataTransfer = new DataTransfer();
        for (const [name, bytes] of files) dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        for (const kind of ["dragover", "drop"])
            place.dispatchEvent(new DragEvent(kind, { dataTransfer, bubbles: true, cancelable: true }));
    }"""
    page.locator(onto).evaluate(script, [[one.name, list(one.read_bytes())] for one in files])


@pytest.fixture(scope="module")
def example():
    return lj.assess(lj.read_stock(EXAMPLE), progress=False)


@pytest.fixture(scope="module")
def workbook():
    """XlsxWriter writes what Excel does: shared strings, dates as styled numbers, and formulas with their values."""
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "dd/mm/yyyy"}) as book:
        for title, shift in (("North", 0), ("South <i class=injected>", -1)):
            sheet = book.add_worksheet(title)
            sheet.write_row(0, 0, ["Date", "Species", "Length", "Count"], book.add_format({"bold": True}))
            sheet.freeze_panes(1, 0)
            rows = [(name, *row) for name in (MARKUP, "Caranx ruber") for row in FISH.itertuples(index=False)]
            for number, (name, year, length, count) in enumerate(rows, 1):
                sheet.write_row(number, 0, [datetime.date(year, 6, 15), name, length + shift])
                sheet.write_formula(number, 3, f"={count}+0", None, count)
            sheet.autofilter(0, 0, len(rows), 3)
    return buffer.getvalue()


def test_settings_follow_a_files_contents_and_not_its_name(page, example):
    give(page, "fish.csv", BY_EDGES)
    choose(page, "Bin labels", "Lower edges")
    for label, text in (("Natural", "0,2"), ("Asymptotic", "64,6"), ("Growth", ".21"), ("50%", "34"), ("95%", "39")):
        enter(page, label, text)
    choose(page, "Where are your Linf and k from?", "A study of this stock")
    assert figure(page) == last(example)
    give(page, "renamed.csv", BY_EDGES)
    expect(part(page, "file.lengths")).to_contain_text("renamed.csv")
    expect(menu(page, "Bin labels")).to_have_value('"lower"')
    give(page, "renamed.csv", LENGTHS)
    press(page, "The same stock")
    expect(beside(page, "data.bin_labels")).to_contain_text("Set “Bin labels”.")
    expect(menu(page, "Bin labels")).to_have_value("null")
    assert figure(page) == last(example)
    expect(page.locator("#ghost")).to_have_count(0)


def test_another_sheet_species_or_file_takes_nothing_of_the_last_stock_unasked(page, workbook):
    give(page, "landings & <b class=injected>.xlsx", workbook)
    choose(page, "Sheet that holds the lengths", "North")
    choose(page, "Rows to keep, by Species", MARKUP)
    expect(page.locator("#counted")).to_have_text(COUNTED)
    choose(page, "Bin labels", "Midpoints")
    enter(page, "Asymptotic", "64.6")
    give(page, "catch.csv", b"year,catch\n2020,5\n2021,6\n", "catch")

    choose(page, "Sheet that holds the lengths", "South <i class=injected>")
    expect(page.get_by_role("dialog")).to_contain_text("the life history and the catch in catch.csv")
    page.keyboard.press("Escape")
    expect(menu(page, "Sheet that holds the lengths")).to_have_value('"North"')
    choose(page, "Sheet that holds the lengths", "South <i class=injected>")
    press(page, "The same stock")
    choose(page, "Rows to keep, by Species", MARKUP)
    expect(beside(page, "data.bin_labels")).to_contain_text("could be the edges or the midpoints")
    expect(field(page, "Asymptotic")).to_have_value("64.6")

    for change in (lambda: choose(page, "Rows to keep", "Caranx ruber"), lambda: give(page, "grunt.csv", LENGTHS)):
        change()
        press(page, "Another stock")
        expect(field(page, "Name of the stock")).to_have_value(re.compile("^(Caranx ruber|grunt)$"))
        expect(field(page, "Asymptotic")).to_have_value("")
        expect(part(page, "file.catch")).to_be_empty()
        press(page, "Undo")
        expect(field(page, "Asymptotic")).to_have_value("64.6")
        expect(part(page, "file.catch")).to_contain_text("catch.csv")


def test_work_is_back_after_a_reload_or_restart_and_is_called_saved_only_while_it_is(page, address, serving):
    name = f"Pargo {MARKUP} {page.context.browser.browser_type.name}"
    give(page, "fish.csv", LENGTHS)
    enter(page, "Name of the stock", name)
    expect(page.locator("#stock-name")).to_have_text(name)
    expect(page.get_by_text("Saved on this computer")).to_be_visible()
    field(page, "Asymptotic").fill("61")
    page.reload()
    expect(page.locator("#counted")).to_have_text(COUNTED)
    expect(field(page, "Asymptotic")).to_have_value("61")

    with serving(EXAMPLE) as other:
        page.goto(other)
        expect(field(page, "Asymptotic")).to_have_value("64.6")
        page.get_by_text("Saved work", exact=True).click()
        page.get_by_role("link", name=name).click()
        expect(field(page, "Asymptotic")).to_have_value("61")
        expect(page.locator("#counted")).to_have_text(COUNTED)
        page.keyboard.press("Control+z")
        expect(field(page, "Asymptotic")).to_have_value("")
        press(page, "Redo")
        expect(field(page, "Asymptotic")).to_have_value("61")

        page.goto(address)
        page.get_by_role("link", name=name).click()
        expect(page.get_by_text("Saved on this computer")).to_be_visible()
        second = page.context.new_page()
        second.goto(other)
        enter(second, "Name of the stock", "Another")
        second.get_by_text("Saved work", exact=True).click()
        second.once("dialog", lambda dialog: dialog.accept())
        press(second, f"Delete the work on {name}")
        expect(part(page, "saving")).to_contain_text("Your work is not saved. It has been deleted")
        press(page, "Save it again")
        expect(part(second, "saved")).to_contain_text(name)
        expect(second.get_by_text("Saved on this computer")).to_be_visible()
    expect(second.get_by_text("nothing that you enter now is saved")).to_be_visible()
    expect(second.get_by_text("Saved on this computer")).to_be_hidden()


@pytest.mark.every_browser
def test_a_bad_file_is_refused_in_sight_and_changes_nothing(page, tmp_path):
    give(page, "fish.csv", LENGTHS)
    for name, contents, words in (
        ("photo.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "photo.png is neither text nor"),
        ("fish.csv", b"", "fish.csv is empty"),
        ("typo.csv", b"year,length\n" + b"2020,31\n2020,35\n" * 9 + b"2020,<b class=injected>\n", "row 20"),
        ("work.zip", b"no archive", "work.zip cannot be unpacked"),
    ):
        (tmp_path / name).write_bytes(contents)
        drag(page, [tmp_path / name], "#step-download")
        expect(beside(page, "file.lengths")).to_contain_text(words)
        expect(beside(page, "file.lengths")).to_be_in_viewport()
        expect(page.locator("#counted")).to_have_text(COUNTED)
    give(page, "photo.png", (tmp_path / "photo.png").read_bytes(), "index")
    expect(beside(page, "file.index")).to_contain_text("nothing has changed")
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(MAX_UPLOAD_BYTES + 1)
    page.set_input_files("#lengths_file", tmp_path / "large.csv")
    expect(beside(page, "file.lengths")).to_contain_text("large.csv is over the app's limit of 50 MB")
    give(page, "catch.csv", CATCH)
    press(page, "Lengths, in place of fish.csv")
    expect(page.get_by_role("dialog")).to_contain_text("They cannot be read yet")
    press(page, "Cancel")
    expect(page.locator("#counted")).to_have_text(COUNTED)
    expect(page.locator("#undo")).to_have_attribute("title", "Undo adding fish.csv")


@pytest.mark.every_browser
def test_work_is_replaced_only_on_a_yes_and_stays_saved(page, address, tmp_path):
    enter(page, "Asymptotic", "77")
    press(page, "Use the example")
    expect(page.get_by_role("dialog")).to_contain_text("Open “Simulated snapper”?")
    press(page, "Cancel")
    give(page, f"{(name := tmp_path.name)}.csv", LENGTHS)
    (folder := tmp_path / "grunt").mkdir()
    (folder / "stock.toml").write_text('name = "Grunt"\nlife_history.linf = 60\ndata.lengths = "fish.csv"')
    (folder / "fish.csv").write_bytes(LENGTHS)
    give(page, "stock.toml", (folder / "stock.toml").read_bytes())
    press(page, "Cancel")
    expect(field(page, "Asymptotic")).to_have_value("77")
    drag(page, [folder], ".drop")
    press(page, "Replace the work")
    expect(field(page, "Asymptotic")).to_have_value("60")
    expect(page.locator("#counted")).to_have_text(COUNTED)

    page.goto(address)
    expect(page.get_by_role("link", name="Grunt")).to_be_visible()
    expect(page.get_by_role("link", name=name)).to_be_visible()
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Delete the work on Grunt")
    expect(page.get_by_role("link", name="Grunt")).to_have_count(0)
    page.get_by_role("link", name=name).click()
    expect(field(page, "Asymptotic")).to_have_value("77")


def test_a_catch_that_is_dropped_anywhere_is_asked_about_and_leaves_no_trace(page, example, tmp_path):
    press(page, "Use the example")
    (tmp_path / "catch.csv").write_bytes(CATCH)
    drag(page, [tmp_path / "catch.csv"], "#step-download")
    expect(page.get_by_role("dialog").locator(".primary")).to_have_text(["Catch"])
    page.get_by_role("dialog").locator(".primary").click()
    row = page.locator("[data-drop=catch]")
    expect(row.get_by_text("Say whether the catch is a weight or a number of fish.")).to_be_visible()
    expect(row).to_be_in_viewport()
    row.get_by_label("Column that holds the catch").select_option(label="landings t")
    row.get_by_label("Unit of the catch").select_option(label="Weight")
    assert figure(page) != last(example)
    press(page, "Remove catch.csv")
    assert figure(page) == last(example)
    expect(page.locator("#ghost")).to_contain_text("a file of catch")
    assert "catch" not in part(page, "stock_file").text_content()
    press(page, "Catch, effort and other data")
    drag(page, [tmp_path / "catch.csv"], "[data-drop=catch]")
    expect(part(page, "file.catch")).to_contain_text("catch.csv")


def test_entries_are_read_with_either_mark_and_their_messages_name_the_field(page):
    give(page, "fish.csv", LENGTHS)
    press(page, "How the lengths are read")
    enter(page, "Fish measured a sample", "1,000")
    expect(beside(page, "data.sample_sizes").get_by_role("button")).to_have_text(["1", "1000"])
    press(page, "1000")
    expect(page.locator("#counted")).to_have_text("10,000 fish in 10 years")
    for text, words in (
        ("nan", "“nan” is not a number"),
        ("-1", "Linf is -1; it must be a number above 0."),
        ("646", "units"),
    ):
        enter(page, "Asymptotic", text)
        expect(beside(page, "life_history.linf")).to_contain_text(words)
        expect(field(page, "Asymptotic")).to_have_value(text)
        expect(page.locator(".year")).to_have_count(10)
    enter(page, "95%", "30")
    enter(page, "50%", "34")
    expect(beside(page, "life_history.maturity_l50")).to_contain_text("“Length at 95% maturity” (30) must be above")
    expect(part(page, "status_state")).to_contain_text("See the message at Length at 50% maturity")
    assert not KEYS.search(page.locator(".inputs").text_content())
    enter(page, "95%", "39")
    expect(page.locator(".key .maturity_l50")).to_have_text("Half mature 34")


def test_a_download_holds_what_was_just_typed_and_opens_again(page, download, address, tmp_path):
    press(page, "Use the example")
    enter(page, "Minimum size", "40,5")
    field(page, "Natural").fill("0,25")
    saved = download("folder")
    zipfile.ZipFile(io.BytesIO(saved)).extractall(tmp_path)
    stock = lj.read_stock(tmp_path / "simulated-snapper" / "stock.toml")
    assert stock.settings.life_history.m == 0.25
    assert figure(page) == last(lj.assess(stock, progress=False))
    field(page, "Fishing effort").fill("0,8")
    assert "minimum length of 40.5 cm and 80% of today" in download("measures").decode()

    page.goto(address)
    give(page, "saved.zip", saved)
    expect(field(page, "Natural")).to_have_value("0.25")
    expect(field(page, "Minimum size")).to_have_value("40.5")


def test_a_slider_moves_a_derived_value_without_making_it_surer(page, download, tmp_path):
    give(page, "fish.csv", LENGTHS)
    enter(page, "Oldest age", "20")
    before, slider = figure(page), page.get_by_role("slider", name="Growth rate")
    slider.press("ArrowRight")
    expect(page.locator("#ghost")).to_contain_text(re.compile(r"before, with k = [\d.]+\.$"))
    assert 0 < abs(figure(page) - before) < 0.015
    expect(page.locator(".field", has=field(page, "Growth"))).to_contain_text("derived, then moved")
    expect(slider).to_be_focused()
    slider.press("ArrowLeft")
    assert figure(page) == pytest.approx(before, abs=0.002)
    slider.press("End")
    zipfile.ZipFile(io.BytesIO(download("folder"))).extractall(tmp_path)
    assert figure(page) == last(lj.assess(lj.read_stock(tmp_path / "fish" / "stock.toml"), progress=False))
    press(page, "Undo")
    assert figure(page) == pytest.approx(before)


def test_what_is_known_of_the_fishery_is_asked_in_plain_words_and_reaches_the_fit(page, example):
    press(page, "Use the example")
    assert figure(page) == last(example)
    expect(menu(page, "What has set the catch?").locator(":checked")).to_have_text("Don’t know")
    choose(page, "What has set the catch?", "The fish")
    choose(page, "Does the gear miss", "No, it catches them as well")
    choose(page, "Where are your Linf", "Another stock or species")
    press(page, "The fishery’s past")
    form = page.get_by_role("form", name="Spells of fishing effort")
    form.get_by_label("Since").fill("2016")
    expect(form.get_by_text("once you press Add")).to_be_visible()
    form.get_by_role("button", name="Add").click()
    expect(beside(page, "history.effort")).to_have_text("Fill in “Effort” too.")
    form.get_by_role("combobox").select_option(label="Fell")
    form.get_by_label("Since").press("Enter")
    expect(form).to_contain_text("Effort fell from 2016 onwards")
    expect(form.get_by_label("Since")).to_have_value("")
    press(page, "Target and limit")
    enter(page, "SPR to aim for", "0,5")
    told = {
        "history": {"managed": False, "effort": [{"trend": "fell", "since": 2016}]},
        "integrated.selectivity": "logistic",
        "life_history.growth_source": "borrowed",
        "reference_points.spr_target": 0.5,
    }
    expected = lj.assess(lj.read_stock(EXAMPLE, told), progress=False)
    assert figure(page) == last(expected) != last(example).expected
    assert figure(page, "target") == last(expected, "p_spr_below_target")
    expect(part(page, "tiles")).to_contain_text("under the 50% target")
    expect(part(page, "detail")).to_contain_text("Each prior beside its posterior")
    expect(page.locator("#terms")).to_contain_text("The spawning potential ratio: the share")
    expect(part(page, "status")).to_contain_text(f"supply about {expected.tables['evidence'][0]['from_data']:.0%}")

    form.get_by_role("combobox").select_option(label="Rose")
    form.get_by_label("Since").fill("2099")
    form.get_by_label("Since").press("Enter")
    expect(beside(page, "history.effort")).to_contain_text("has the year 2099, which is in the future")
    assert not KEYS.search(beside(page, "history.effort").inner_text())
    assert figure(page) == last(expected)
    assert not KEYS.search(page.locator("#status-card").inner_text())

    fleets = pd.concat([FISH.assign(fleet=name) for name in ("Trap", MARKUP)]).to_csv(index=False).encode()
    give(page, "fleets.csv", fleets)
    press(page, "The same stock")
    gears, surveys = (page.get_by_role("group", name=name) for name in ("Does the gear", "research survey"))
    expect(gears.get_by_label(MARKUP)).to_have_value('"logistic"')
    gears.get_by_label("Trap").select_option(label="Yes, it misses them")
    enter(page, "Oldest age", "20")
    choose(page, "Give every fleet the gear of", "Trap")
    expect(part(page, "measures")).to_contain_text("With the gear of Trap for every fleet")
    enter(page, "Size that the gear keeps", "30")
    expect(beside(page, "management.gear_of")).to_contain_text("but not both")
    choose(page, "Give every fleet the gear of", "Not set")
    surveys.get_by_label(MARKUP).select_option(index=1)
    expect(menu(page, "Give every fleet")).to_be_hidden()  # only one fleet fishes
    expect(part(page, "stock_file")).to_contain_text(f'surveys = ["{MARKUP}"]')
    expect(part(page, "stock_file")).to_contain_text('Trap = "dome"')
    expect(menu(page, "Does the gear miss")).to_be_hidden()


def test_no_old_answer_or_proposal_outlives_its_stock_or_hides_its_year(page):
    press(page, "Use the example")
    figure(page)
    enter(page, "Fishing effort", "30")
    expect(beside(page, "management.effort")).to_contain_text("it must be a number of at most 10")
    press(page, "How the lengths are read")
    enter(page, "Last year", "2023")
    expect(page.locator(".tiles .was").first).to_contain_text("in 2024")
    expect(page.locator("#ghost")).to_contain_text("“Last year” not set")
    enter(page, "Natural", "x")
    expect(page.locator(".tiles")).to_have_count(0)
    press(page, "Start again")
    press(page, "Replace the work")
    press(page, "Use the example")
    figure(page)
    expect(page.locator("#ghost, .was")).to_have_count(0)
    expect(field(page, "Fishing effort")).to_have_value("")


def test_slow_work_says_how_far_it_is_and_all_of_it_fits_a_small_screen(page, download):
    def sharpness(picture):
        """The screen's pixels to each of the picture's."""
        return picture.evaluate("async (image) => (await image.decode(), image.clientWidth / image.naturalWidth)")

    press(page, "Use the example")
    figure(page)
    field(page, "Natural").fill("0.1")
    page.get_by_role("button", name="Other methods").press("Enter")  # the refit has not even begun
    expect(part(page, "detail")).to_contain_text("The methods side by side")
    compared = lj.compare(lj.read_stock(EXAMPLE, {"life_history.m": 0.1}))
    assert not SHORT_NAMES.findall(part(page, "detail").inner_text() + part(page, "agreement").inner_text())
    disagreements = (text for text in compared.warnings if text.code in slow._DISAGREEMENTS)
    disagreement = next(disagreements, "do not contradict")
    expect(part(page, "agreement")).to_contain_text(disagreement[:60])
    expect(page.get_by_role("button", name="Other methods")).to_be_focused()
    assert figure(page) == last(compared.fits["integrated"])
    assert figure(page, "target") < 0.99 or page.inner_text("#target") == "over 99%"

    enter(page, "Fishing effort", "0")
    wide = page.locator("#spr-plot").get_attribute("src")
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator("#spr-plot")).not_to_have_attribute("src", wide)
    page.locator("body[data-state=done]").wait_for()
    expect(part(page, "measures")).to_contain_text("of released fish are taken to die")
    expect(part(page, "measures").get_by_role("row", name="first year")).to_contain_text("all lost")
    assert not re.search(r"-100%|\d{4}%|none needed", part(page, "measures").inner_text())
    overflows = "(frame) => frame.scrollWidth > frame.clientWidth + 1"
    assert [frame.evaluate(overflows) for frame in part(page, "measures").locator(".scroll").all()] == [False] * 3
    (frame := part(page, "detail").get_by_role("region").first).press("ArrowRight")
    page.wait_for_function("(frame) => frame.scrollLeft > 0", arg=frame.element_handle())
    assert not KEYS.search(page.locator("#status-card").inner_text() + page.locator("#measures-card").inner_text())

    press(page, "Fit to the data")
    expect(part(page, "detail").locator("img").first).to_be_visible()
    assert min(map(sharpness, page.locator("main img").all())) > 0.45
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    press(page, "Diagnostics")
    expect(page.locator("[id='progress.detail']")).to_contain_text(re.compile(r"Check \d of \d: \w"))
    page.locator("#run-detail").click()
    expect(page.locator("#run-detail")).to_have_text("Run for these values")
    field(page, "Natural").fill("0.2")
    report = download("report").decode()
    figure(page)
    assert f"estimated at {page.inner_text('#spr')}" in report
    enter(page, "Natural", "0.1")
    expect(part(page, "agreement")).to_contain_text(disagreement[:60])  # kept for these values, and not asked for again
    # The checks take many fits, so their layout is tried on a verdict from the same renderer.
    verdicts = as_fragment("", [Section("", [Verdicts([Verdict("Retrospective", "warning", "A verdict. " * 9)])])])
    script = "(part, html) => ((part.innerHTML = html), part.querySelector('td:last-child').clientWidth)"
    assert part(page, "detail").evaluate(script, verdicts) > 280


def test_other_sites_are_refused(address):
    """Only the headers name another site; every request goes to our own server."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for headers in ({"Host": "other.test"}, {"Origin": "http://other.test"}):
        with pytest.raises(urllib.error.HTTPError, match="403"):
            direct.open(urllib.request.Request(address, headers=headers))
    home = "/".join(address.split("/")[:3])
    with pytest.raises(urllib.error.HTTPError, match="403"):
        direct.open(f"{home}/work/0/")  # all that another account on the computer could know
    socket = f"ws{address.removeprefix('http')}work/0/screen"
    connect = partial(websockets.sync.client.connect, socket, proxy=None, open_timeout=120)
    with connect(origin=home) as ours:
        assert "Use the example" in ours.recv(120)
    with pytest.raises(websockets.InvalidStatus, match="403"), connect(origin="http://other.test"):
        pass


def test_rules_are_tested_on_what_the_page_shows_and_the_ranking_is_kept(page, download, serving):
    press(page, "Use the example")
    page.get_by_role("link", name="your target").click()
    enter(page, "SPR to aim for", "0.5")
    press(page, "How the rules are tested")
    enter(page, "Years to simulate", "10")
    enter(page, "Stocks to simulate", "10")
    for label, key, text, has_measures in (
        ("Minimum size", "minimum_length", "400", False),
        ("Fishing that obeys", "compliance", "90", True),
        ("Deaths after release", "release_mortality", "20", False),
    ):
        enter(page, label, text)
        expect(beside(page, f"management.{key}").locator(".error")).to_be_visible()
        expect(part(page, "rules_state")).to_contain_text(f"See the message at {label}")
        expect(page.get_by_role("button", name="Test the rules")).to_have_count(0)
        expect(part(page, "measures").get_by_text("SPR of 50%").first).to_be_visible(visible=has_measures)
        expect(page.locator("#spr")).to_be_visible()
        expect(part(page, "tiles").get_by_text("Recommended:")).to_be_visible(visible=key != "release_mortality")
        enter(page, label, "")

    enter(page, "Minimum size", "40")
    press(page, "Test reassessing too")
    expect(page.locator("[id='progress.rules']")).to_contain_text(re.compile(r"Simulated \d+ of \d+ stocks"))
    press(page, "Stop")
    page.reload()
    rested(page)
    expect(shown := part(page, "rules")).to_be_empty()

    press(page, "Test the rules")
    page.reload()
    expect(shown).to_contain_text("Holds the measures proposed")
    expect(shown).to_contain_text("chance of an SPR of 50%")
    settings = {"management": {"years": 10, "minimum_length": 40, "refit": False}, "reference_points.spr_target": 0.5}
    own = lj.mse(lj.read_stock(EXAMPLE, settings), replicates=10, progress=False)
    headline = own.sections()[0].blocks[0].headline
    assert headline in shown.inner_text()
    assert not KEYS.search(shown.inner_text()) and not SHORT_NAMES.findall(shown.inner_text())
    enter(page, "Name of the stock", "Pargo")
    report = download("rules")
    assert b"Trajectories" in report and b"<h1>Pargo</h1>" in report and b"Simulated snapper" not in report
    with serving() as restarted:
        page.goto(restarted + page.url.split("/", 4)[-1])
        expect(shown).to_contain_text(headline)
        enter(page, "Minimum size", "42")
        expect(shown).to_be_empty()
        page.goto("about:blank")


def test_every_species_and_next_years_file_have_the_settings_of_step_1(page):
    def species(fish):
        return (
            pd.concat([fish.assign(species=name) for name in ("Aus bus", "Cus dus", "Eus fus")])
            .to_csv(index=False)
            .encode()
        )

    give(page, "reef.csv", species(FISH))
    choose(page, "Rows to keep, by species", "Aus bus")
    give(page, "traits.csv", b"species,linf,k,m\nAus bus,64.6,0.21,0.2\nEus fus,70,0.2,0.3\n", "traits")
    expect(field(page, "Asymptotic")).to_have_attribute("placeholder", "64.6")
    expect(page.locator(".field", has=field(page, "Asymptotic"))).to_contain_text("from the table")
    expect(page.locator("#assessed")).to_have_text("Aus bus")
    press(page, "How the lengths are read")
    entries = {"First year": "2016", "Last year": "2023", "Longest length to believe": "50"}
    for label, text in entries.items():
        enter(page, label, text)
    choose(page, "Unit of the data", "cm")
    spr = figure(page)
    press(page, "Every species")
    page.wait_for_function(
        "() => /Assessed \\d of 2 species[^]*Stop/.test(document.querySelector('.detail').innerText)"
    )
    row = part(page, "detail").get_by_role("row", name="Aus bus").first
    expect(row).to_contain_text("2023")
    expect(row.get_by_role("cell").nth(-2)).to_have_text(f"{figure(page, 'target'):.2f}")
    expect(part(page, "detail")).to_contain_text("Cus dus: it has no life history. Give it a row")
    assert not KEYS.search(part(page, "detail").inner_text())
    enter(page, "Name of the stock", "The reef")
    expect(page.locator("#assessed")).to_have_text("Aus bus (The reef)")
    page.reload()
    expect(row).to_contain_text("2023")

    give(page, "next.csv", species(pd.concat([FISH, FISH.query("year == 2024").assign(year=2025)])))
    press(page, "The same stock")
    for label, text in entries.items():
        expect(field(page, label)).to_have_value(text)
    expect(menu(page, "Unit of the data")).to_have_value('"cm"')
    assert figure(page) == pytest.approx(spr, abs=1e-5)


def as_the_app_keeps(name, folder):
    """A slow result of the work that was saved last, as a server that had just started would find it."""
    store = Store(folder)
    now, kept = read(store.load(store.listed()[0].id).work), Kept(name, store, lambda: None)
    kept.follow(now)
    return kept, now


def test_stop_keeps_the_species_that_are_done_and_the_rest_can_follow(page, work_folder):
    names = [f"Aus {letter}us" for letter in "bcdfghjklmnpqrstvwxz"]
    give(page, "many.csv", pd.concat(FISH.assign(species=name) for name in names).to_csv(index=False).encode())
    choose(page, "Rows to keep, by species", names[-1])
    traits = pd.DataFrame({"species": names, "linf": 64.6, "k": 0.21, "m": np.linspace(0.15, 0.3, len(names))})
    give(page, "traits.csv", traits.to_csv(index=False).encode(), "traits")
    figure(page)
    press(page, "Every species")
    begun = "/Assessed [1-9]/.test(document.querySelector('.detail').innerText)"
    page.wait_for_function(f"() => {begun} && (document.querySelector('#run-detail').click(), true)")
    rows = part(page, "detail").get_by_role("table").first.locator("tbody tr")
    expect(rows).to_have_count(len(names))
    waiting, assessed = rows.filter(has_text="NOT ASSESSED"), rows.filter(has_text="2024")
    assert waiting.count() > 0 and assessed.count() > 1  # the chosen species is always there
    first = assessed.first.inner_text()
    kept, _ = as_the_app_keeps("species", work_folder)
    for _ in range(600):  # it is stored once the fits that were running have ended
        if kept.result():
            break
        page.wait_for_timeout(100)
    assert kept.result()
    press(page, "Go on with the rest")
    count = page.wait_for_function("() => document.querySelector('.detail').innerText.match(/Assessed (\\d+)/)?.[1]")
    assert int(count.json_value()) > 0
    expect(assessed).to_have_count(len(names))
    expect(page.locator("#run-detail")).to_have_count(0)
    assert first in rows.all_inner_texts()


def test_the_report_has_the_diagnostics_that_the_page_has(page, download, work_folder, monkeypatch):
    """All the checks take many fits, so two are run here and put where the app keeps its own."""
    press(page, "Use the example")
    enter(page, "Natural", "0.23")
    figure(page)
    kept, now = as_the_app_keeps("checks", work_folder)
    monkeypatch.setattr(slow, "TITLES", {"residuals": "Residuals", "retrospective": "Retrospective"})
    kept._keep(kept._key, now, slow.checks(answer := answers.assessed(now)))
    verdict = lj.diagnose(answer.result, "retrospective", progress=False).verdicts.verdict[0]
    assert verdict in Markup(download("report").decode()).striptags()
    press(page, "Diagnostics")
    expect(part(page, "detail")).to_contain_text(verdict)
    expect(part(page, "detail").get_by_role("cell", name="SPR", exact=True)).to_be_visible()


def test_a_key_or_a_double_click_changes_only_what_it_was_aimed_at(page):
    press(page, "Use the example")
    enter(page, "Asymptotic", "66")
    press(page, "The fishery’s past")
    form = page.get_by_role("form", name="Changes of gear")
    for box, before in ((field(page, "Growth"), "0.21"), (form.get_by_label("Year"), "")):
        box.press_sequentially("1")
        for _ in range(3):
            page.keyboard.press("Control+z")
        expect(box).to_have_value(before)
    for year in ("2018", "2021"):
        form.get_by_label("Year").fill(year)
        form.get_by_label("Year").press("Enter")
        expect(form.locator(".file", has_text=year)).to_be_visible()
    form.get_by_role("button", name="Remove 2018").click()
    expect(form.locator(".name")).to_have_text(["2021"])
    page.mouse.down(click_count=2)  # the second half of a double click, on the button that has moved up
    page.mouse.up(click_count=2)
    sent(page)
    expect(form.locator(".name")).to_have_text(["2021"])

    press(page, "See whether they agree")
    press(page, "Stop")
    page.keyboard.press("PageDown")
    page.get_by_role("button", name="Remove 2021").press("Enter")
    expect(form.locator(".name")).to_have_count(0)
    page.keyboard.press("PageDown")
    sent(page)
    for label, text in (("Asymptotic", "66"), ("Growth", "0.21")):
        expect(field(page, label)).to_have_value(text)


def test_every_kind_of_data_is_drawn_at_every_width_and_the_tabs_agree_on_its_biology(page):
    fish, age = fish_rows(months=6).drop(columns="sex"), np.linspace(0.6, 4, 60)
    give(
        page, "dated.csv", fish.replace({"maturity": {"I": 0, "II": 0, "III": 1, "IV": 1}}).to_csv(index=False).encode()
    )
    aged = pd.DataFrame({"age": age, "length": -36 * np.expm1(-0.8 * age) * (1 + 0.08 * np.sin(np.arange(60)))})
    give(page, "aged.csv", aged.round(1).to_csv(index=False).encode(), "ages")
    for kind in ("effort", "index", "catch"):
        give(page, f"{kind}.csv", f"year,{kind}\n2019,10\n2020,12\n2021,11\n".encode(), kind)
    choose(page, "Unit of the catch", "Weight")
    figure(page)
    for width in (1000, 360):
        page.set_viewport_size({"width": width, "height": 800})
        for tab, pictures in (("Fit to the data", 3), ("Numbers", 0), ("Growth and biology", 7)):
            press(page, tab)
            rested(page)
            expect(page.locator("main .box.error")).to_have_count(0)
            expect(part(page, "detail").locator("img")).to_have_count(pictures)
            assert page.evaluate("document.documentElement.scrollWidth") <= width

    slider, fitted = page.get_by_role("slider", name="Natural"), page.locator("[id='life_history.m.fitted']")
    m = fitted.inner_text().removeprefix("The fit has ")
    expect(part(page, "detail").get_by_role("row", name=m).first).to_contain_text("M")
    assert float(slider.get_attribute("min")) < float(m.split()[0]) < float(slider.get_attribute("max"))
    press(page, "Numbers")
    expect(part(page, "detail")).to_contain_text(m)
    press(page, "Remove catch.csv")  # so that fewer methods run
    press(page, "Other methods")
    expect(part(page, "detail")).to_contain_text("medians as exact: k = ")
    for method in ("LIME", "LB-SPR"):
        expect(part(page, "detail").get_by_role("row", name=method).first).to_contain_text("2021")

    below_the_heading = (
        "(slider) => slider.getBoundingClientRect().top - slider.closest('.card').getBoundingClientRect().top"
    )
    place = slider.evaluate(below_the_heading)
    slider.press("ArrowRight")
    expect(page.locator("[id='progress.status']")).to_be_visible()
    assert slider.evaluate(below_the_heading) == pytest.approx(place, abs=0.5)
