"""The stock file, `init` and `check`."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import lime_jax as lj
from lime_jax.data import settings

LENGTHS = "year,length\n" + "".join(f"{2010 + i % 2},{20 + i % 17}\n" for i in range(200))
STOCK = '[life_history]\nlinf = 60\n[data]\nlengths = "lengths.csv"\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lengths.csv").write_text(LENGTHS)
    (tmp_path / "stock.toml").write_text(STOCK)
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r'"data\new.csv"', r'"data\\new.csv"', r"'data\new.csv'", r'".\data\NEW.csv"'])
def test_a_stock_file_saved_on_windows(tmp_path, encoding, path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "new.csv").write_text(LENGTHS)
    (tmp_path / "stock.toml").write_bytes(f'name = "Pargo ñ"\r\n[data]\r\nlengths = {path}\r\n'.encode(encoding))
    stock = lj.read_stock(tmp_path / "stock.toml")
    assert (stock.name, stock.observations.lengths.counts.sum()) == ("Pargo ñ", 200)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("linf", "Linff", "Did you mean 'linf'"),
        ("[data]", "[data]\nbinwidth = 2", "Did you mean 'bin_width'"),
        ("[data]", "[data]\nk = 2", "belongs under [life_history]"),
        ("[data]", "[data]\ncolumns = { lenght = 'x' }", "Did you mean 'length'"),
        ("[data]", "[data]\nbin_labels = 'middle'", "mid"),
        ("60", "60,5", "decimal point"),
        ("60", "-60", "life_history.linf is -60"),
        ("lengths.csv", "lenghts.csv", "Did you mean 'lengths.csv'"),
    ],
)
def test_mistakes_in_a_stock_file(cli, folder, old, new, message):
    (folder / "stock.toml").write_text(STOCK.replace(old, new))
    status, out, err = cli("check", folder / "stock.toml")
    assert (status, out) == (2, "")
    assert message in err


def test_check_counts_what_the_file_has_and_says_what_the_fit_gets(cli, folder):
    (folder / "lengths.csv").write_text(LENGTHS + "2011,252\n")
    rows = json.loads(cli("check", folder / "stock.toml", "--json")[1])["estimates"]
    total = sum(20 + i % 17 for i in range(1, 200, 2)) + 252
    assert [row["estimate"] for row in rows if row["year"] == 2011] == [101, pytest.approx(total / 101)]
    text = cli("check", folder / "stock.toml")[1]
    assert all(words in text for words in ("200 fish to fit", "252", "still need k, m", "cv_length = 0.1"))


def test_check_loads_nothing_heavy(folder):
    code = (
        "import sys; from lime_jax.cli.main import main; status = main(['check', 'stock.toml']); "
        "sys.exit(status or [m for m in ('jax', 'pandas', 'openpyxl', 'rich', 'scipy') if m in sys.modules] or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_init_writes_a_file_that_reads_and_invents_no_life_history(cli, folder):
    assert cli("init", folder / "lengths.csv")[0] == 2
    assert (folder / "stock.toml").read_text() == STOCK
    assert cli("init", folder / "lengths.csv", "--out", folder / "new", "--set", "life_history.k=0.2")[0] == 0
    path = folder / "new" / "stock.toml"
    assert tomllib.loads(path.read_text())["life_history"] == {"k": 0.2}
    assert lj.read_stock(path).observations.lengths.counts.sum() == 200
    every_key = re.sub(r"^# (\w+ = )(?= )", r"\g<1>1", path.read_text(), flags=re.M).replace("l95 = 1", "l95 = 2")
    every_key = every_key.replace("max_observed_length = 1", "max_observed_length = 3")
    every_key = every_key.replace("length_at_birth = 1", "length_at_birth = 0.5")
    uncommented = tomllib.loads(re.sub(r"^# (\w+ = )", r"\1", every_key, flags=re.M))
    assert settings.validate(uncommented, "test").data.seasons == 4


def test_init_says_what_is_still_to_settle(cli, tmp_path):
    (tmp_path / "fish.csv").write_text("year,species,length\n2010,a,21\n2010,b,22\n")
    status, _, err = cli("init", tmp_path / "fish.csv")
    assert (status, "2 species" in err) == (0, True)
    assert "TO SETTLE" in (tmp_path / "stock.toml").read_text()
    assert cli("check", tmp_path / "stock.toml", "--set", "data.where.species=a")[0] == 0


def test_the_manual_has_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "guide" / "stock-file.md").read_text(encoding="utf-8")
    tables = (settings.LifeHistory, settings.Data, settings.LimeOptions, settings.MeanLengthOptions)
    tables += (settings.CatchAtAgeOptions, settings.ProductionOptions, settings.RuleOptions)
    tables += (settings.ReferencePoints, settings.ManagementOptions)
    keys = [key for table in tables for key in table.__struct_fields__]
    assert [key for key in (*keys, *settings.COLUMN_ROLES) if f"`{key}`" not in manual] == []


def test_real_files(cli, shared):
    cases = sorted((shared / "real").glob("*.expected.json"))
    assert cases
    for path in cases:
        wanted = json.loads(path.read_text())
        status, out, err = cli("check", path.with_name(path.name.replace(".expected.json", ".toml")), "--json")
        assert status == (0 if "years" in wanted else 2), path.name
        said = err if status else " ".join(json.loads(out)["warnings"])
        assert all(word in said for word in wanted.get("says", []))
        for year, (count, mean) in wanted.get("years", {}).items():
            values = [row["estimate"] for row in json.loads(out)["estimates"] if row["year"] == int(year)]
            total = sum(n * length for n, length in zip(values[::2], values[1::2], strict=True))
            assert (sum(values[::2]), total / count) == pytest.approx((count, mean), rel=1e-4)
