"""The terms that results use, each explained once: for the reports, the app and the manual's glossary."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from lime_jax.reporting.sections import Block, Picture, Points, Section, Status, Table, Text, Verdicts


class Term(NamedTuple):
    """`pattern` finds it in a text."""

    name: str
    pattern: str
    meaning: str


TERMS = tuple(Term(*parts) for parts in (
    ("ABC", r"ABC", "The acceptable biological catch. It is set below the overfishing limit, to allow for doubt."),
    ("Catchability (q)", r"[Cc]atchability", "The share of the stock that one unit of effort catches, or that an index "
     "counts. It tends to rise as boats get better."),
    ("Closed loop", r"[Cc]losed[- ]loop|MSE", "A test of a rule on a simulated stock, in which the rule reads new data "
     "and sets the fishing year after year. It is also called management strategy evaluation (MSE)."),
    ("Cohort", r"[Cc]ohorts?", "The fish that were born in one season. In monthly samples it shows as a peak that "
     "moves to the right as they grow."),
    ("Converged", r"[Cc]onverged|CONVERGED", "The computer found the best fit to the data. If it did not, the numbers "
     "must not be used."),
    ("Depletion", r"[Dd]epletion", "The spawning biomass now, as a share of what it would be with no fishing. A "
     "depletion of 0.3 means that 30% is left."),
    ("Dome", r"[Dd]omed?", "Selectivity that falls again for large fish, as with gillnets and traps. It makes a "
     "stock look more heavily fished than it is."),
    ("Effort", r"[Ee]ffort", "How much fishing there is, such as boats, trips or days at sea."),
    ("Exploitation rate (E)", r"[Ee]xploitation", "The share of all deaths that fishing causes: F divided by Z."),
    ("F", r"F", "Fishing mortality: the yearly rate at which fishing kills the fish that the gear fully selects. An F "
     "of 0.2 kills about 18% of them in a year."),
    ("F0.1 and Fmax", r"F0\.1|Fmax", "Fmax is the F that gives the most yield from each young fish. F0.1 is a lower "
     "and safer F, at which more fishing adds only a tenth as much as the first fishing did."),
    ("F40", r"F[34]0", "The F that would give an SPR of 40%. F30 is the same for 30%."),
    ("Index", r"[Ii]ndex", "A series that rises and falls with the stock, such as the catch for each unit of effort, "
     "or a survey's count."),
    ("Interval", r"[Ii]ntervals?", "A 95% interval is the range in which the true value should lie 95 times in 100, if "
     "the assumptions hold. Quote it with the estimate."),
    ("k", r"k", "The growth rate in the von Bertalanffy curve. The higher it is, the sooner fish come near to Linf."),
    ("L50 and L95", r"[Ll](?:50|95)", "The lengths at which 50% and 95% of fish are mature, or are caught when they "
     "meet the gear."),
    ("Linf", r"Linf", "The average length that fish would reach if they lived for ever. Some fish grow longer."),
    ("M", r"M", "Natural mortality: the yearly rate at which fish die of everything but fishing. Lengths can hardly "
     "tell it from F, so it matters a great deal."),
    ("Median", r"[Mm]edians?", "The middle estimate: the truth is as likely to be above it as below it."),
    ("MSY", r"[FBU]?MSY", "Maximum sustainable yield: the largest catch that a stock can give year after year. FMSY "
     "and BMSY are the fishing and the biomass that go with it."),
    ("OFL", r"OFL", "The overfishing limit: the catch that fishing at the highest acceptable F would take."),
    ("P*", r"P\*", "The chance of overfishing that managers accept when they set a catch. At 0.4, the ABC has a 40% "
     "chance of being above the true overfishing limit."),
    ("Posterior", r"[Pp]osteriors?", "What is believed about a value after the data have been seen. It joins the prior "
     "and the data."),
    ("Prior", r"[Pp]riors?", "What is believed about a value before the data are seen, with its doubt. Where the data "
     "say little, the prior is the answer."),
    ("Recruitment", r"[Rr]ecruit(?:ment|s)", "The young fish that join the stock each year."),
    ("Release mortality", r"[Rr]elease mortality|released fish", "The share of fish that die after being put back, as "
     "under a size limit."),
    ("Residual", r"[Rr]esiduals?", "How far an observation is from what the model expected, in standard deviations. "
     "A pattern in the residuals shows that the model misses something."),
    ("Selectivity", r"[Ss]electivity", "The chance that a fish of each length is caught when it meets the gear."),
    ("Spawning biomass", r"[Ss]pawning biomass", "The weight of all the mature fish. It stands for the eggs that the "
     "stock can lay."),
    ("SPR", r"SPR", "The spawning potential ratio: the share of its unfished lifetime spawning that a young fish can "
     "expect if fishing stays as it is. With no fishing it is 100%; 40% is a common target, and 30% a common limit."),
    ("Steepness", r"[Ss]teepness", "The share of the unfished recruitment that is left when spawning biomass is down "
     "to 20%. Near 1, recruitment holds up even when spawners are few."),
    ("Target and limit", r"[Tt]arget", "The target is the state that management aims for. The limit is the state that "
     "it tries hard to stay above. Together they are the reference points."),
    ("Z", r"Z", "Total mortality: F plus M."),
))  # fmt: skip


def terms_in(texts: Iterable[str]) -> list[Term]:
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
