"""The words of every message, by its code. `Message(code, **fields)` fills in the blanks.

An entry may hold:

    {share:.0%}            A field, in any of Python's formats. A list is joined with commas. `{years:spans}` shortens
                           runs of years, and `{catch:number}` gives about three significant figures.
    <data.decimal = ",">   A setting, with or without a value. The app names its own field in its place.
    [[these|those]]        Words for the user of a stock file or of Python, and words for the user of the app.
"""

_TRAITS = ("m", "k", "t0", "linf", "cv_length", "weight_a", "weight_b", "max_observed_age", "max_observed_length")
_CURVES = ("maturity_l50", "maturity_l95", "maturity_a50", "maturity_a95")
# Settings that an entry may name without their table.
SHORT_KEYS = {key: f"life_history.{key}" for key in (*_TRAITS, *_CURVES)} | {
    key: f"data.{key}" for key in ("columns", "where", "fleets")
}

# Warnings that a reader must weigh before using the numbers.
BEARS_ON_ANSWER: dict[str, str] = {
    # Data files
    # Models and assessments
    # Management and studies
}

# Notes, and warnings of what was tidied, assumed or left unused without harm to the answer.
HOUSEKEEPING: dict[str, str] = {
    # Data files
    # Models and assessments
    # Management and studies
}

# Why something cannot be done.
REFUSALS: dict[str, str] = {
    # Data files
    # Models and assessments
    # Management and studies
}

# Parts of other messages, and sentences of reports that name a setting or a command.
PHRASES: dict[str, str] = {
    "likewise": "The same holds, with other figures, for {subjects}.",
    # Data files
    # Models and assessments
    # Management and studies
}

ENTRIES = BEARS_ON_ANSWER | HOUSEKEEPING | REFUSALS | PHRASES
