"""What differs between computers and languages: paths, memory, fonts, and the marks in users' names."""

import warnings

import pytest
from matplotlib import font_manager

from lime_jax.data.stock import tables_in
from lime_jax.reporting.plots import drawing
from lime_jax.reporting.plots.drawing import literal, panels
from lime_jax.reporting.sections import Points, Section, Status, Table, Text, Verdict, Verdicts, as_page, png


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"\\server\share\new.csv"', r"\\server\share\new.csv"),
        (r'"\\\\server\\share\\new.csv"', r"\\server\share\new.csv"),
        (r"'\\server\share\new.csv'", r"\\server\share\new.csv"),
        (r'"\\?\C:\users\new.csv"', r"\\?\C:\users\new.csv"),
        (r'"\\data\\new.csv"', r"\data\new.csv"),
    ],
)
def test_windows_paths(typed, meant):
    assert tables_in(f"data.lengths = {typed}".encode(), "stock.toml") == {"data": {"lengths": meant}}


def drawn(name):
    figure, axes = panels(size=(2, 1))
    axes[0, 0].set_yticks([0], [literal(name)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return png(figure)


def test_a_name_is_drawn_in_a_font_that_has_it_or_else_matplotlib_warns(monkeypatch):
    """Of Matplotlib's own fonts, STIX has the Japanese の, and none has Chinese."""
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(drawing, "_fallback_fonts", {})
    monkeypatch.setattr(drawing, "_font_with", drawing._font_with.__wrapped__)
    assert drawn("の") != drawn("□")
    with pytest.raises(UserWarning, match="missing from font"):
        drawn("鱼")


def test_commands_are_code_and_users_names_stay_text():
    text = "Run `lime-jax assess` (or `sample`). Ra`s al `Ayn, `<b>x</b>` and '`net`' are fleets."
    blocks = [Text(text), Points("Note", [text]), Status("good", "", [text]), Verdicts([Verdict("a", "pass", text)])]
    page = as_page("`cod`", "", [Section("", [*blocks, Table("", ["`net`"], [["`net`"]])])])
    shown = (
        "Run <code>lime-jax assess</code> (or <code>sample</code>). Ra`s al `Ayn, `&lt;b&gt;x&lt;/b&gt;` and &#39;`net`"
    )
    assert page.count(shown) == 4 and page.count("<code>") == 8 and "<h1>`cod`</h1>" in page
