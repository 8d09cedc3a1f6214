"""Likely mistakes that show only when the life history is set beside the data."""

import numpy as np

from lime_jax.data.lengths.records import quantile
from lime_jax.data.life_history import longest_fish
from lime_jax.data.observations import Observations
from lime_jax.data.reading import year_spans
from lime_jax.data.settings import LifeHistory, Male, Settings


def likely_mistakes(settings: Settings, seen: Observations) -> list[str]:
    life = settings.life_history
    warnings = _life_history(life) + _other_sizes(settings, seen) + _oldest_and_longest(life, seen)
    if seen.lengths is not None and len(seen.lengths.measured):
        warnings += _lengths(life, seen.years, *seen.lengths.measured.T)
    if seen.mean_lengths is not None and life.linf and (means := seen.mean_lengths.mean[seen.mean_lengths.n > 0]).size:
        if not 0.15 * life.linf < (usual := float(np.median(means))) < life.linf:
            warnings.append(
                f"The mean lengths are about {usual:.3g} but linf is {life.linf:g}. Are their units the same?"
            )
        elif (far := (seen.mean_lengths.mean > 2 * usual) | (seen.mean_lengths.mean < usual / 2)).any():
            warnings.append(f"The mean length in {year_spans(seen.years[far])} is far from the others. Check its unit.")
    return warnings


def _oldest_and_longest(life: LifeHistory, seen: Observations) -> list[str]:
    warnings = []
    age, length, longest = life.max_observed_age, life.max_observed_length, longest_fish(seen)
    if age and seen.ages is not None and seen.ages.age.max() > age:
        warnings.append(
            f"life_history.max_observed_age ({age:g}) is below the oldest fish in data.ages "
            f"({seen.ages.age.max():g}). An age that is too low makes M, and with it SPR, too high."
        )
    if life.m and seen.ages is not None and (usual := quantile(seen.ages.age, seen.ages.count, 0.5)) * life.m > 5.4:
        warnings.append(
            f"Half the fish in data.ages are of age {usual:g} or more, which hardly any would reach with "
            f"life_history.m = {life.m:g}. Check both: ages must be in years."
        )
    if age and life.m and not 0.4 < life.m * age / 5.4 < 2.5:
        warnings.append(
            f"life_history.m ({life.m:g}) is used, but max_observed_age ({age:g}) implies {5.4 / age:.2g}. Check both."
        )
    if length and life.linf and not 0.6 < life.linf / length < 1.6:
        warnings.append(
            f"life_history.linf ({life.linf:g}) is used, but is far from max_observed_length ({length:g}). Check both."
        )
    half_bin = 0 if seen.lengths is None else np.diff(seen.lengths.edges)[-1] / 2
    if length and longest and longest > length + half_bin:
        warnings.append(
            f"life_history.max_observed_length ({length:g}) is below the longest fish in the data ({longest:g}). "
            "Correct one of them, and check their units: a length that is too low makes SPR too high."
        )
    elif length and longest and longest < 0.4 * length:
        warnings.append(
            f"life_history.max_observed_length ({length:g}) is far above the longest fish in the data ({longest:g}). "
            "They may be in different units, such as mm and cm; a fit would then be meaningless."
        )
    if age and longest and not (length or life.linf or life.length_at_age):
        warnings.append(
            f"Linf rests on the longest fish in the data ({longest:g}). Check that it is no typing error. A heavily "
            "fished stock has lost its large fish, and then looks healthier than it is: give the longest ever "
            "recorded in the region as life_history.max_observed_length."
        )
    if seen.ages is not None and seen.lengths is not None:
        aged, all_fish = (
            quantile(seen.ages.length, seen.ages.count, 0.5),
            quantile(seen.lengths.measured[:, 1], seen.lengths.measured[:, 2], 0.5),
        )
        if not 0.4 < aged / all_fish < 2.5:
            warnings.append(
                f"The fish in data.ages have a median length of {aged:g}, and the others of {all_fish:g}. Check that "
                "both files use one unit."
            )
    return warnings


def _other_sizes(settings: Settings, seen: Observations) -> list[str]:
    """Every other length in the stock file must suit the size of the fish, and the males' rates the females'."""
    life, male = settings.life_history, settings.life_history.male or Male()
    size = life.linf or life.max_observed_length or longest_fish(seen)
    # For each key: its value, what it is held against, and the ratios that real stocks lie between.
    pairs = {
        "life_history.male.linf": (male.linf, size, 0.45, 2.2),
        "life_history.male.k": (male.k, life.k, 0.2, 5),
        "life_history.male.m": (male.m, life.m, 0.2, 5),
        "life_history.sex_change_l50": (life.sex_change_l50, size, 0.2, 1.5),
        "life_history.length_at_age": (max(life.length_at_age or [0]), size, 0.42, 2.2),
        "life_history.maturity_l50": (None if life.linf else life.maturity_l50, size, 0.12, 1.5),
        "mean_length.lc": (settings.mean_length.lc, size, 0.1, 1.5),
        "rules.lc": (settings.rules.lc, size, 0.1, 1.5),
    }
    warnings = [
        f"{key} ({value:g}) is {value / other:.2g} times "
        f"{'the size of the fish' if other is size else 'that of the females'} ({other:g}). Check it, and its unit."
        for key, (value, other, least, most) in pairs.items()
        if value and other and not least <= value / other <= most
    ]
    if (male.t0 or 0) > 0:
        warnings.append(f"life_history.male.t0 is positive ({male.t0:g}). Check its sign.")
    return warnings


def _life_history(life: LifeHistory) -> list[str]:
    warnings = []
    if life.t0 > 0 and not life.length_at_age:
        warnings.append(
            f"life_history.t0 is positive ({life.t0:g}), so fish have no length until that age. Check its sign."
        )
    if life.linf and life.maturity_l50:
        if life.maturity_l50 >= life.linf:
            warnings.append(
                f"life_history.maturity_l50 ({life.maturity_l50:g}) is not below linf ({life.linf:g}), so few "
                "fish would ever mature. Check both, and their units."
            )
        elif life.maturity_l95 and life.maturity_l95 > life.linf:
            warnings.append(
                f"life_history.maturity_l95 ({life.maturity_l95:g}) is above linf ({life.linf:g}). Check both."
            )
        elif life.maturity_l50 < 0.15 * life.linf:
            warnings.append(
                f"life_history.maturity_l50 ({life.maturity_l50:g}) is very small beside linf ({life.linf:g}). It "
                "must be a length, not an age, and in the same unit."
            )
    if life.m and life.k and not 0.2 <= life.m / life.k <= 8:
        warnings.append(
            f"M/k is {life.m / life.k:.3g}, far from the usual 1.5. Check life_history.m and k; both are yearly."
        )
    return warnings


def _lengths(life: LifeHistory, years: np.ndarray, year: np.ndarray, length: np.ndarray, fish: np.ndarray) -> list[str]:
    warnings = []
    median, large = quantile(length, fish, 0.5), quantile(length, fish, 0.99)
    if life.linf and (median > 1.2 * life.linf or large < 0.4 * life.linf):
        warnings.append(
            f"The median length is {median:.4g} and 99% are at most {large:.4g}, but life_history.linf is "
            f"{life.linf:g}. They may be in different units, such as mm and cm; a fit would then be meaningless."
        )
    elif life.linf and (share := fish[length > life.linf * (1 + 2 * life.cv_length)].sum() / fish.sum()) > 0.025:
        warnings.append(
            f"{share:.0%} of the fish are more than two SDs longer than life_history.linf ({life.linf:g}). If linf or "
            "cv_length is too low, SPR will be too high."
        )
    index = year.astype(int)
    if (tiny := length < median / 8).any() and fish[tiny].sum() < 0.01 * fish.sum():
        warnings.append(
            f"A few fish in {year_spans(np.unique(years[index[tiny]]))} are as short as {length.min():g}, against a "
            f"median of {median:.4g}. They are in the fit; check them for a slipped decimal mark."
        )
    return warnings
