"""What a rule knows, and what it can order."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lime_jax.reporting.decision import length_in_words
from lime_jax.text import number


@dataclass(frozen=True, eq=False)
class History:
    """What a rule knows. Whatever is unknown is NaN.

    Attributes:
        catch, index, mean_length: One entry for each of the `years`, which end last year.
        reference: True in the years of the reference period.
        previous_limit: The catch limit in force.
        previous_effort: The effort in force, as a multiple of that before any rule.
        spr: The latest estimate, for the built-in rules that use one.
        length_ratio: For ICES's rules, each year's mean length above Lc over LF=M.
        k, index_trigger, harvest_rate: For ICES's rules, as they were set at the first advice.
    """

    years: np.ndarray
    reference: np.ndarray
    catch: np.ndarray
    index: np.ndarray
    mean_length: np.ndarray
    previous_limit: Any = np.nan
    maturity_l50: Any = np.nan
    maturity_l95: Any = np.nan
    spr: Any = np.nan
    length_ratio: Any = np.nan
    k: Any = np.nan
    index_trigger: Any = np.nan
    harvest_rate: Any = np.nan
    previous_effort: Any = np.nan


class Regulation(NamedTuple):
    """What a rule orders. NaN leaves a measure as it was. `effort` is a multiple of that before any rule."""

    catch: float = np.nan
    effort: float = np.nan
    minimum_length: float = np.nan
    maximum_length: float = np.nan

    def in_units(self, of_length: str | None, of_catch: str | None) -> str:
        """The order in words, with whichever units are known."""
        parts = {
            f"a catch of {number(self.catch)} {of_catch or ''}".strip(): np.isfinite(self.catch),
            f"{self.effort:.0%} of today's effort": np.isfinite(self.effort),
            f"a minimum length of {length_in_words(self.minimum_length, of_length)}": self.minimum_length > 0,
            f"a maximum length of {length_in_words(self.maximum_length, of_length)}": np.isfinite(self.maximum_length),
        }
        return " and ".join(part for part, given in parts.items() if given) or "no change"


def mean(values: np.ndarray) -> np.ndarray:
    """The mean over the last axis, without the gaps."""
    return np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1)
