"""Any table in any form reads back equal, and any bytes give a stock or a clean error."""

import contextlib
import csv
import io
import random

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import lime_jax as lj
from lime_jax.data.summary import report

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NAMES = [
    ("year", "length", "count"),
    ("Año", "Talla", "Frecuencia"),
    (" ANNÉE", "Longueur (cm)", "Effectif "),
    ("ano", "comprimento", "n"),
]


def made_up(rng):
    width, years = rng.choice([0.5, 1, 2, 2.5, 5]), sorted(rng.sample(range(1990, 2020), rng.randint(1, 5)))
    edges = width * (rng.randint(2, 8) + np.arange(rng.randint(4, 14)))
    counts = [[rng.choice([0, rng.randint(2, 9), rng.randint(2, 40)]) for _ in edges[1:]] for _ in years]
    counts[0][:2] = 3, 4
    return years, edges.tolist(), counts


def laid_out(rng, years, edges, counts, mark):
    """Rows of cells in a random layout, and the keys that it needs."""
    year, length, count = rng.choice(NAMES)
    width, position = edges[1] - edges[0], rng.choice(["lower", "mid", "upper", None])
    spell = rng.choice(["{}", "X{}", "{}" + mark + "00"]).format
    blank = rng.choice(["0", "", "NA"])

    def number(value):
        return f"{value:g}".replace(".", mark)

    offset = width * {"lower": 0, "mid": 0.5, "upper": 1, None: 0}[position]
    labels = [number(low + offset) if position else f"{number(low)}-{number(low + width)}" for low in edges[:-1]]
    keys = {"bin_labels": position}
    cells = [(y, b, n) for y, row in zip(years, counts, strict=True) for b, n in enumerate(row) if n]
    layout = rng.choice(["fish", "long", "down", "across", "raw"])
    if layout == "fish":
        when, form = rng.choice([(year, "{}"), ("Date", "{}-07-21"), ("Fecha", "21/07/{}"), ("date", "Jul 4 {}")])
        rows = [
            [form.format(y), number(edges[b] + width * rng.choice([0, 0.2, 0.6]))]
            for y, b, n in cells
            for _ in range(n)
        ]
        rng.shuffle(rows)
        return [[when, length], *rows], {"bin_width": width}
    if layout == "raw":
        columns = [
            [number(edges[b] + width / 5) for y, b, n in cells if y == wanted for _ in range(n)] for wanted in years
        ]
        rows = [[column[i] if i < len(column) else "" for column in columns] for i in range(max(map(len, columns)))]
        return [list(map(spell, years)), *rows], {"bin_width": width}
    if layout == "long":
        return [[year, length, count], *([spell(y), labels[b], str(n)] for y, b, n in cells)], keys | {
            "bin_width": width
        }
    corner, top, side, body = year, labels, list(map(spell, years)), np.array(counts)
    if layout == "down":
        corner, top, side, body = length, side, top, body.T
    rows = [
        [corner, *top],
        *([name, *(str(n) if n else blank for n in row)] for name, row in zip(side, body, strict=True)),
    ]
    if rng.random() < 0.3:
        rows = [[*row, str(total)] for row, total in zip(rows, ["Total", *body.sum(axis=1)], strict=True)]
        rows.append(["Total", *map(str, body.sum(axis=0)), str(body.sum())])
    return rows, keys


def saved(rng, rows, delimiter):
    if rng.random() < 0.25 and not rows[0][0].strip("X")[:4].isdigit():
        rows = [[str(i or ""), *row] for i, row in enumerate(rows)]
    if rng.random() < 0.3:
        rows = [["Port sampling"], [], *rows, [], ["Source: made up"]]
    if delimiter is None:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([float(cell) if cell.replace(".", "", 1).isdigit() else cell or None for cell in row])
        book.save(packed := io.BytesIO())
        return packed.getvalue()
    style = dict(
        lineterminator=rng.choice(["\n", "\r\n", "\r"]), quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    )
    csv.writer(text := io.StringIO(), delimiter=delimiter, **style).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))


def random_file(rng):
    table = made_up(rng)
    delimiter, mark = rng.choice(
        [*[(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ",")] * 2, (None, ".")]
    )
    rows, keys = laid_out(rng, *table, mark)
    return table, saved(rng, rows, delimiter), keys


@pytest.mark.parametrize("batch", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 10))])
def test_any_table_in_any_form_reads_back_equal(read, fish, batch):
    for seed in range(150 * batch, 150 * (batch + 1)):
        (years, edges, counts), contents, keys = random_file(random.Random(seed))
        wanted = {
            (y, edges[b], edges[b + 1]): n for y, row in zip(years, counts, strict=True) for b, n in enumerate(row) if n
        }
        assert fish(read(contents, life={"linf": edges[-1]}, **keys)) == wanted, seed


PIECES = [
    *',,,;\t\n\n\n"-+.<% ', "year", "length", "count", "fleet", "date", "month", "catch", "cv", "Nsamp", "Total", "NA",
    "2010", "2011", "1", "0", "12", "1e9", "1e-300", "10-12", "1/2/2010", "CAL_bins", "CAL 2010", "sex",
    "²", "٣", "inf", "Jan",
]  # fmt: skip
KINDS = ["lengths", "catch", "index", "mean_lengths"]


def result_or_clean_error(read, **keys):
    with contextlib.suppress(lj.InputError):
        stock = read(**keys)
        assert stock.name in report(stock)
        if (lengths := stock.observations.lengths) is not None:
            assert (np.diff(lengths.edges) > 0).all()
            assert np.isfinite(lengths.counts).all()
            assert lengths.counts.min() >= 0 < lengths.counts.sum()


@settings(max_examples=200, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from([b"", b"\xff\xfe", b"PK\3\4", b"year,length\n"]), st.binary(max_size=200), st.sampled_from(KINDS)
)
def test_arbitrary_bytes(read, start, contents, kind):
    result_or_clean_error(read, **{kind: start + contents})


@pytest.mark.parametrize("batch", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 10))])
def test_damaged_and_jumbled_tables(read, batch):
    for seed in range(500 * batch, 500 * (batch + 1)):
        rng = random.Random(seed)
        rows, keys = laid_out(rng, *made_up(rng), ".")
        rows = rows[: rng.choice([2, 4, 12])]
        for _ in range(rng.choice([1, 3, 12])):
            row = rng.choice(rows[: rng.choice([1, 12])])
            row[rng.randrange(len(row))] = "".join(rng.choices(PIECES, k=rng.choice([0, 1, 1, 1, 2])))
        keys = rng.choice([keys, {}, {"seasons": 4}, {"sample_sizes": 10}])
        text = "".join(",".join(row) + "\n" for row in rows)
        result_or_clean_error(read, **keys, **{rng.choice(["lengths", "lengths", *KINDS]): text})
