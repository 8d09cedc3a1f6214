"""Nothing on the page, or in a report downloaded from it, names a key of the stock file or a flag of a command."""

import re
import string
from pathlib import Path

import pytest
from markupsafe import Markup

import lime_jax as lj
from lime_jax.app import answers, changes, fields, views
from lime_jax.app.folders import work_at
from lime_jax.app.reading import read, worded
from lime_jax.app.slow import SLOW, SoFar
from lime_jax.app.work import Work
from lime_jax.data.settings import Settings
from lime_jax.reporting import catalogue, sections
from lime_jax.reporting.messages import Message

TABLES = "|".join([*Settings.__struct_fields__, "columns", "measures"]).replace("name|", "")
KEY_OR_FLAG = re.compile(
    rf"\b({TABLES})\.(?!csv)[a-z]|\[({TABLES})\]| --[a-z]| = \{{"
    r"|max_observed|cv_length|maturity_l|`|lime-jax (assess|mse)|[Tt]he stock file|stock\.toml"
)
STOCKS = Path(__file__).parents[1] / "release" / "e53d565" / "stocks"


def keys_in(text):
    return [text[max(found.start() - 60, 0) : found.end() + 30] for found in KEY_OR_FLAG.finditer(text)]


def test_a_setting_is_named_by_its_field():
    assert fields.named("life_history.linf") == fields.named("linf") == "Linf"
    assert fields.named('data.bin_labels = "mid"') == "“Bin labels” as “Midpoints”"
    assert fields.named('where = { "Site name" = "North" }') == "“Rows to keep, by Site name”"


def test_a_file_that_is_named_like_a_key_keeps_its_name():
    now = changes.drop(read(Work()), {"data.bin_width.csv": b"year,length\n2020,31\n2020,35\n"}).read
    assert all(text.startswith("data.bin_width.csv: ") for text in now.stock.observations.notes)


def test_every_entry_of_the_catalogue():
    def example(code):
        blanks = [part[1:3] for part in string.Formatter().parse(catalogue.ENTRIES[code]) if part[1]]
        return Message(code, **{name: [2020] if form in ("spans", "sentences") else 1 for name, form in blanks})

    assert not keys_in("\n".join(map(example, catalogue.ENTRIES)))


def test_what_is_said_of_real_and_awkward_files(shared):
    said = []
    for path in (*shared.glob("real/*.csv"), *shared.glob("misread/*.csv")):
        try:
            now = changes.take_lengths(read(Work()), "a.csv", path.read_bytes()).read
        except lj.InputError as refusal:
            said.append(str(refusal))
            continue
        now = changes.edit(now, "life_history.max_observed_age", "15").read
        said += [worded(now.error)] if now.error else [*now.stock.warnings, *now.stock.observations.notes]
    assert len(said) > 100 and not keys_in(re.sub("'[^'\n]*'", "", "\n".join(said)))


@pytest.mark.slow
def test_the_page_and_its_reports_for_a_stock_with_every_kind_of_data(monkeypatch):
    monkeypatch.setattr(sections, "png", lambda *_: b"")  # the words alone matter here
    work = work_at(STOCKS / "rich.toml").with_value("management.replicates", 4).with_value("management.years", 10)
    work = work.with_value("management.minimum_length", 30).with_value("reference_points.depletion_limit", 0.2)
    answer, rules = answers.assessed(read(work)), SLOW["rules"]
    found = [
        answers.measured(answer, {"minimum_length": 30}),
        rules.found(rules.tasks["quick"](answer, answer.read, SoFar(lambda: None)), answer),
    ]
    pages = [page.decode() for page in (answers.report(answer), *(one.result._page() for one in found))]
    pages += [views.sections(find(answer).sections) for find in (answers.numbers, answers.biology)]
    pages += views.status(answer, None, 7)[1:]
    assert not keys_in("\n".join(Markup(re.sub(r"(?s)<style>.*?</style>", "", page)).striptags() for page in pages))
    assert not any("<code>" in page for page in pages)
