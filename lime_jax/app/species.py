"""Every species of a file at once. This runs in threads."""

import io
import zipfile

import lime_jax as lj
from lime_jax.app.answers import Answer, Found
from lime_jax.app.changes import LAYOUT
from lime_jax.app.jobs import stage
from lime_jax.app.reading import unpacked
from lime_jax.app.work import STOCK_FILE
from lime_jax.assessment.overview import overview_of
from lime_jax.data.groups import groups_in
from lime_jax.data.tables.names import strength
from lime_jax.reporting.folder import REPORT
from lime_jax.reporting.sections import Section, Text

_SHARED = ("lengths", "trips", "traits", "length_unit", "bin_labels", "time_zone", "missing_codes", *LAYOUT)


def every_species(answer: Answer) -> Found:
    """What was entered holds for the chosen species only, so each has just its lengths and its row of life history."""
    work = answer.read.work
    data = {key: value for key, value in work.tables["data"].items() if key in _SHARED}
    if not data.get("where"):
        raise lj.InputError("These lengths are of one stock. This tab is for a file in which you chose a species.")
    column, *others = sorted(data["where"], key=lambda name: -strength(name, "species"))
    data["where"] = {key: data["where"][key] for key in others}
    stage("Reading each species")
    with unpacked(work) as folder:
        stocks, warnings = groups_in({"data": data}, STOCK_FILE, folder, column)
    stage(f"Assessing {len(stocks)} stocks")
    overview = overview_of(stocks, warnings)
    basis = Text(
        "Each is assessed from its lengths and any table of life history by species. What you entered in step 2, and "
        "any catch or index, is not used here. Step 6 has a report for each."
    )
    return Found([Section("", [basis]), *overview.sections(full=False)], result=overview)


def zipped(result: lj.Result) -> bytes:
    """Its output folder."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in {**result._files(), REPORT: result._page}.items():
            archive.writestr(name, contents())
    return buffer.getvalue()
