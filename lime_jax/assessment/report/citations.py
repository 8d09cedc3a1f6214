"""The published methods behind what a report shows. The manual's bibliography has them in full."""

from collections.abc import Iterable

from lime_jax.version import __version__

_RUDD = "Rudd and Thorson 2018, Canadian Journal of Fisheries and Aquatic Sciences 75: 1019-1035"
_HORDYK = "Hordyk and others 2016, Canadian Journal of Fisheries and Aquatic Sciences 73: 1787-1799"
_BY_METHOD = {
    "integrated": (f"Changing recruitment and fishing: {_RUDD}.", f"Growth groups: {_HORDYK}."),
    "lime": (f"LIME: {_RUDD}.",),
    "lbspr": (f"LB-SPR: {_HORDYK}.",),
    "gedamke-hoenig": ("Gedamke and Hoenig 2006, Transactions of the American Fisheries Society 135: 476-487.",),
    "beverton-holt": ("Beverton and Holt 1957, On the Dynamics of Exploited Fish Populations.",),
    "catch-at-age": ("The catch-at-age model: Heery 2007, Master's thesis, Virginia Polytechnic Institute.",),
    "production": ("Pella and Tomlinson 1969, Inter-American Tropical Tuna Commission Bulletin 13: 419-496.",),
}
_BY_WORDS = {
    "Hamel and Cope": "Natural mortality: Hamel and Cope 2022, Fisheries Research 256: 106477.",
    "Then and others": "k from M: the data of Then and others 2015, ICES Journal of Marine Science 72: 82-92.",
    "Froese and Binohlan": "Linf or maturity: Froese and Binohlan 2000, Journal of Fish Biology 56: 758-773.",
    "swing": "Seasonal growth: Somers 1988, Fishbyte 6(1): 8-11.",
}


def to_cite(methods: Iterable[str], texts: Iterable[str]) -> list[str]:
    """`texts` are the result's notes and the names of its estimates."""
    whole = " ".join(texts)
    found = [line for method in methods for line in _BY_METHOD.get(method, ())]
    return [
        f"The software: lime-jax {__version__}.",
        *found,
        *(line for words, line in _BY_WORDS.items() if words in whole),
    ]
