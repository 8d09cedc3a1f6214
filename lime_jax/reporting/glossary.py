"""The name of each quantity and the meaning of each term, given once: for reports, plots, the app and the manual."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from lime_jax.reporting.messages import Message
from lime_jax.reporting.sections import Block, Picture, Points, Section, Status, Table, Text, Verdicts


class Quantity(NamedTuple):
    """How tables and axes name an estimate. `in_full` spells out a label that is a symbol."""

    label: str
    unit: str = ""
    in_full: str = ""

    @property
    def with_unit(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


QUANTITIES = {
    "spr": Quantity("SPR", "share of unfished"),
    "depletion": Quantity("Depletion", "share of unfished"),
    "f": Quantity("F", "per year"),
    "z": Quantity("Z", "per year"),
    "m": Quantity("M", "per year", "Natural mortality"),
    "f_over_m": Quantity("F/M", "ratio"),
    "exploitation_rate": Quantity("E = F/Z"),
    "fishing_intensity": Quantity("Fishing: 1 − SPR, over that at the target"),
    "f01": Quantity("F0.1", "per year"),
    "fmax": Quantity("Fmax", "per year"),
    "f30": Quantity("F30", "per year"),
    "f40": Quantity("F40", "per year"),
    "f_at_target": Quantity("F at the target SPR", "per year"),
    "f_at_limit": Quantity("F at the limit of SPR", "per year"),
    "fmsy": Quantity("FMSY", "per year"),
    "mfmt": Quantity("MFMT", "per year"),
    "f_over_f40": Quantity("F/F40", "ratio"),
    "f_over_fmsy": Quantity("F/FMSY", "ratio"),
    "f_over_mfmt": Quantity("F/MFMT", "ratio"),
    "u_over_umsy": Quantity("U/UMSY", "ratio"),
    "b_over_bmsy": Quantity("B/BMSY", "ratio"),
    "ssb_over_msst": Quantity("SSB/MSST", "ratio"),
    "ssb_over_ssb_msy": Quantity("SSB/SSBMSY", "ratio"),
    "biomass": Quantity("Biomass", "unit of the catch"),
    "spawning_biomass": Quantity("Spawning biomass", "unit of the catch"),
    "harvest_rate": Quantity("Harvest rate", "share of biomass"),
    "recruitment": Quantity("Recruitment", "unfished = 1"),
    "r0": Quantity("Unfished recruitment", "fish per year"),
    "steepness": Quantity("Steepness", "", "Steepness of recruitment"),
    "r": Quantity("r", "per year"),
    "carrying_capacity": Quantity("Carrying capacity", "unit of the catch"),
    "initial_depletion": Quantity("Initial depletion", "share of unfished"),
    "linf": Quantity("Linf", "length", "Asymptotic length"),
    "k": Quantity("k", "per year", "Growth rate"),
    "t0": Quantity("t0", "years", "Age at length zero"),
    "cv_length": Quantity("CV of length at age"),
    "weight_a": Quantity("Weight a", "weight", "Weight at length 1"),
    "weight_b": Quantity("Weight b", "", "Exponent of weight on length"),
    "fecundity_b": Quantity("Fecundity b", "", "Exponent of eggs on length"),
    "maturity_l50": Quantity("Maturity l50", "length", "Length at 50% maturity"),
    "maturity_l95": Quantity("Maturity l95", "length", "Length at 95% maturity"),
    "maturity_a50": Quantity("Maturity a50", "years", "Age at 50% maturity"),
    "maturity_a95": Quantity("Maturity a95", "years", "Age at 95% maturity"),
    "sex_change_l50": Quantity("Length at 50% male", "length"),
    "sex_change_l95": Quantity("Length at 95% male", "length"),
    "sex_change_a50": Quantity("Age at 50% male", "years"),
    "sex_change_a95": Quantity("Age at 95% male", "years"),
    "selectivity_l50": Quantity("Selectivity l50", "length"),
    "selectivity_width": Quantity("Selectivity width", "length"),
    "change_year": Quantity("Change year"),
    "sigma": Quantity("Sigma", "length"),
    "sigma_r": Quantity("Recruitment SD", "log scale"),
    "sigma_f": Quantity("SD of the yearly change in F"),
    "sigma_process": Quantity("Process SD", "log scale"),
}


def label(name: str) -> str:
    return QUANTITIES[name].label if name in QUANTITIES else name


_METHODS = {"integrated": "Integrated model", "lime": "LIME", "lbspr": "LB-SPR", "production": "Surplus production"}
_METHODS |= {"gedamke-hoenig": "Gedamke-Hoenig", "beverton-holt": "Beverton-Holt"}


def method_title(method: str) -> str:
    """What a table calls the method of this short name."""
    return _METHODS.get(method, method.capitalize())


def method_name(method: str) -> str:
    """What a message calls it: the short name that a command takes, or in the app its title."""
    return Message("method", name=method, title=method_title(method))


class Term(NamedTuple):
    """A term of the glossary. `pattern` finds it in a text."""

    name: str
    pattern: str
    meaning: str


# Each term, and its meaning.
MEANINGS = {
    "ABC": "The acceptable biological catch. It is set below the overfishing limit, to allow for doubt.",
    "Catchability (q)": "The share of the stock that one unit of effort catches, or that an index counts. It tends to "
    "rise as boats get better.",
    "Closed loop": "A test of a rule on a simulated stock, in which the rule reads new data and sets the fishing year "
    "after year. It is also called management strategy evaluation (MSE).",
    "Cohort": "The fish that were born in one season. In monthly samples it shows as a peak that moves to the right "
    "as they grow.",
    "Converged": "The computer found the best fit to the data. If it did not, the numbers must not be used.",
    "Depletion": "The spawning biomass now, as a share of what it would be with no fishing. A depletion of 0.3 means "
    "that 30% is left.",
    "Dome": "Selectivity that falls again for large fish, as with gillnets and traps. It makes a stock look more "
    "heavily fished than it is.",
    "Effort": "How much fishing there is, such as boats, trips or days at sea.",
    "Exploitation rate (E)": "The share of all deaths that fishing causes: F divided by Z.",
    "F": "Fishing mortality: the yearly rate at which fishing kills the fish that the gear fully selects. An F of 0.2 "
    "kills about 18% of them in a year.",
    "F0.1 and Fmax": "Fmax is the F that gives the most yield from each young fish. F0.1 is a lower and safer F, at "
    "which more fishing adds only a tenth as much as the first fishing did.",
    "F40": "The F that would give an SPR of 40%. F30 is the same for 30%.",
    "Index": "A series that rises and falls with the stock, such as the catch for each unit of effort, or a survey's "
    "count.",
    "Interval": "A 95% interval is the range in which the true value should lie 95 times in 100, if the assumptions "
    "hold. Quote it with the estimate.",
    "k": "The growth rate in the von Bertalanffy curve. The higher it is, the sooner fish come near to Linf.",
    "L50 and L95": "The lengths at which 50% and 95% of fish are mature, or are caught when they meet the gear.",
    "Length of best yield": "The length at which a year class weighs most, before more of it dies than it grows.",
    "Linf": "The average length that fish would reach if they lived for ever. Some fish grow longer.",
    "M": "Natural mortality: the yearly rate at which fish die of everything but fishing. Lengths can hardly tell it "
    "from F, so it matters a great deal.",
    "Median": "The middle estimate: the truth is as likely to be above it as below it.",
    "MSY": "Maximum sustainable yield: the largest catch that a stock can give year after year. FMSY and BMSY are the "
    "fishing and the biomass that go with it.",
    "OFL": "The overfishing limit: the catch that fishing at the highest acceptable F would take.",
    "Overfished": "A stock is overfished when too little of it is left: its spawning biomass is below the limit. "
    "Depletion shows that, and SPR does not. It can stay so for years after overfishing has ended.",
    "Overfishing": "Fishing that is too heavy: its rate is above the highest that is accepted. SPR and F show that. "
    "If it goes on, the stock becomes overfished.",
    "P*": "The chance of overfishing that managers accept when they set a catch. At 0.4, the ABC has a 40% chance of "
    "being above the true overfishing limit.",
    "Posterior": "What is believed about a value after the data have been seen. It joins the prior and the data.",
    "Prior": "What is believed about a value before the data are seen, with its doubt. Where the data say little, the "
    "prior is the answer.",
    "Recruitment": "The young fish that join the stock each year.",
    "Release mortality": "The share of fish that die after being put back, as under a size limit.",
    "Residual": "How far an observation is from what the model expected, in standard deviations. A pattern in the "
    "residuals shows that the model misses something.",
    "Selectivity": "The chance that a fish of each length is caught when it meets the gear.",
    "Spawning biomass": "The weight of all the mature fish. It stands for the eggs that the stock can lay.",
    "SPR": "The spawning potential ratio: the share of its unfished lifetime spawning that a young fish can expect if "
    "fishing stays as it is. With no fishing it is 100%.",
    "Steepness": "The share of the unfished recruitment that is left when spawning biomass is down to 20%. Near 1, "
    "recruitment holds up even when spawners are few.",
    "Target and limit": "The target is the state that management aims for. The limit is the state that it tries hard "
    "to stay above. Together they are the reference points.",
    "Z": "Total mortality: F plus M.",
}
# How a text shows that it uses a term, where that is not simply by its name or its plural.
_PATTERNS = {
    "Catchability (q)": r"[Cc]atchability",
    "Closed loop": r"[Cc]losed[- ]loop|MSE",
    "Converged": r"[Cc]onverged|CONVERGED",
    "Dome": r"[Dd]omed?",
    "Exploitation rate (E)": r"[Ee]xploitation",
    "F": r"F",
    "F0.1 and Fmax": r"F0\.1|Fmax",
    "F40": r"F[34]0",
    "k": r"k",
    "L50 and L95": r"[Ll](?:50|95)",
    "M": r"M",
    "MSY": r"[FBU]?MSY",
    "P*": r"P\*",
    "Recruitment": r"[Rr]ecruit(?:ment|s)",
    "Release mortality": r"[Rr]elease mortality|released fish",
    "Target and limit": r"[Tt]arget",
    "Z": r"Z",
}
TERMS = tuple(Term(name, _PATTERNS.get(name, f"(?i:{name}s?)"), meaning) for name, meaning in MEANINGS.items())


def terms_in(texts: Iterable[str]) -> list[Term]:
    """The terms that these texts use, in the glossary's order."""
    whole = "\n".join(texts)
    return [term for term in TERMS if re.search(rf"(?<![\w.])(?:{term.pattern})(?!\w)", whole)]


def _texts(block: Block) -> list[str]:
    match block:
        case Status(_, headline, sentences):
            return [headline, *sentences]
        case Text(text) | Picture(_, text):
            return [text]
        case Points(_, items):
            return list(items)
        case Table(caption, header, body):
            return [caption, *header, *(row[0] for row in body if row)] if body else []
        case Verdicts(rows):
            return [row.text for row in rows]


def glossary_of(sections: Iterable[Section]) -> Section:
    """The terms that these sections use."""
    used = terms_in(text for section in sections for block in section.blocks for text in _texts(block))
    return Section("Terms", [Points("Term", [f"{term.name}. {term.meaning}" for term in used])], "terms")
