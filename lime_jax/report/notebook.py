"""How results display in Jupyter: words and tables, with no plot to wait for."""

from lime_jax.assessment.diagnostics.result import Diagnostics
from lime_jax.assessment.table import Row
from lime_jax.report.markup import estimate_tables, method_title, table_of, template, verdicts_of
from lime_jax.report.results import Result
from lime_jax.report.wording import status_in_words

MOST_ROWS = 60


def summary(name: str, warnings: list[str], caption: str, rows: list[Row]) -> str:
    """Warnings over one table, for results that hold many fits."""
    table = table_of(caption, rows) if rows else None
    return template("summary.html").render(name=name, warnings=warnings, table=table, most_rows=MOST_ROWS)


def fragment(subject: "Result | Diagnostics") -> str:
    result, diagnostics = (subject.fit, subject) if isinstance(subject, Diagnostics) else (subject, None)
    verdicts = verdicts_of(diagnostics)
    return template("fragment.html").render(
        result=result,
        method=method_title(result),
        status=status_in_words(result, sum(verdict["outcome"] == "warning" for verdict in verdicts)),
        verdicts=verdicts,
        tables=[] if diagnostics else estimate_tables(result),
        most_rows=MOST_ROWS,
    )
