"""Write `docs/glossary.md` from the terms that the reports and the app use: python manual/glossary.py"""

from pathlib import Path

from lime_jax.reporting.glossary import TERMS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "glossary.md"


def text() -> str:
    rows = [f"| {term.name} | {term.meaning} |".replace("*", r"\*") for term in TERMS]
    opening = "The reports and the app explain their terms in the same words."
    return "\n".join(["# Glossary", "", opening, "", "| term | meaning |", "|---|---|", *rows, ""])


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
