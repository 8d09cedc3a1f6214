"""The closed loop, as a job that the studies' runner can batch, resume and send to Dask.

The stock runs in JAX from one assessment to the next. The rules run between those spells, in plain NumPy.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from lime_jax.data.indicators import length_at_f_equal_m
from lime_jax.data.settings import RuleOptions
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.errors import InputError
from lime_jax.management.mse.metrics import PERFECT, replicate_metrics
from lime_jax.management.mse.operating.conditioning import (
    DEPLETION_TOLERANCE,
    Conditioned,
    Conditioning,
    Ranges,
    reference_points,
)
from lime_jax.management.mse.operating.dynamics import managed
from lime_jax.management.mse.operating.lengths import catch_lc, mean_above
from lime_jax.management.rules import ices, lime_rule
from lime_jax.management.rules.catch_rules import ICES, INDICATORS
from lime_jax.management.rules.choice import Chosen, applied
from lime_jax.management.rules.history import History

# Yardsticks that know the truth and set F itself, as a share of FMSY.
WIDTH = Width(lanes=25)
MAX_DRAWS = 1000


class Loop(NamedTuple):
    """`years` and `reference` cover the history. `lime` is the problem that the LIME rule refits, if it is chosen."""

    conditioning: Conditioning
    ranges: Ranges
    years: np.ndarray
    reference: np.ndarray
    managed_years: int
    interval: int
    rules: Chosen
    options: RuleOptions
    lime: Problem | None

    def shape(self) -> Hashable:
        return self.conditioning

    def block(self, lanes: int | None) -> int:
        """The runner saves ten blocks at a time, or fifty replicates of small ones."""
        return WIDTH.here(lanes).block * (2 if self.lime is None else 1)

    def drawn(self, numbers: np.ndarray, tries: np.ndarray, lanes: int | None) -> tuple[Conditioned, np.ndarray]:
        """Those replicates, and which of them reached their depletion."""
        found = run_batch(self.conditioning, self.ranges, (numbers, tries), WIDTH.here(lanes))
        return found, abs(found.depletion / found.stock.p["depletion"] - 1) < DEPLETION_TOLERANCE

    def conditioned(self, numbers: np.ndarray, lanes: int | None) -> tuple[Conditioned, Values]:
        """Each replicate's first possible draw, and how many before it were impossible for each reason."""
        counts = {name: np.zeros(len(numbers), int) for name in ("unsound", "unreached")}
        waiting, kept = np.arange(len(numbers)), None
        for attempt in range(MAX_DRAWS):
            found, reached = self.drawn(numbers[waiting], np.full(len(waiting), attempt), lanes)
            kept = found if kept is None else kept
            for whole, part in zip(jax.tree.leaves(kept), jax.tree.leaves(found), strict=True):
                whole[waiting] = part
            counts["unsound"][waiting] += ~found.sound
            counts["unreached"][waiting] += found.sound & ~reached
            if not len(waiting := waiting[~(found.sound & reached)]):
                return kept, {**counts}
        raise InputError(f"No possible stock was found in {MAX_DRAWS} draws. Widen stock.depletion.")

    def run(self, numbers: np.ndarray, lanes: int | None) -> Values:
        stocks, redraws = self.conditioned(numbers, lanes)
        width, past, count = WIDTH.here(lanes), len(self.years), len(self.rules)
        future = jax.tree.map(lambda x: x[:, : self.managed_years], stocks.future)
        points = run_batch(reference_points, None, (stocks.stock, stocks.usual, future, stocks.numbers), width)

        def by_rule(values: Array) -> np.ndarray:
            return np.repeat(values[:, None], count, axis=1)

        # Axes (replicate, rule, year, ...), growing as the years pass. Only LIME needs the ages.
        record: Values = {name: by_rule(stocks.past[name]) for name in ("spawners", "f", "landings", *INDICATORS)}
        ages_caught = stocks.past["ages_caught"]
        lc, references = None, dict[str, Array]()
        if any(rule in ICES for rule in self.rules.values()):
            lc, ratio, references = _ices_start(stocks)
            record["length_ratio"] = by_rule(ratio)
        state, limits = by_rule(stocks.numbers), np.full((len(numbers), count), np.nan)
        shares = [PERFECT.get(rule, np.nan) if isinstance(rule, str) else np.nan for rule in self.rules.values()]
        fixed_f, silent = points["fmsy"][:, None] * shares, np.zeros(limits.shape, int)
        for first in range(0, self.managed_years, self.interval):
            spr = np.nan if self.lime is None else self._spr(stocks, numbers, ages_caught, lanes)
            advice = self._advice(stocks.stock.p, record, limits, spr, references)
            silent += np.isnan(advice)
            # Without advice the limit stays; before there is any, last year's catch does.
            limits = np.where(np.isnan(advice), np.where(np.isnan(limits), record["catch"][..., -1], limits), advice)
            years = jax.tree.map(lambda x, first=first: x[:, first : first + self.interval], stocks.future)
            state, new = run_batch(managed, None, (stocks.stock, years, state, limits, fixed_f), width)
            if lc is not None:
                caught = new["ages_caught"].swapaxes(0, 1)
                ratios = _length_ratio(stocks.stock.p, lc, caught, years.length, years.length_error)
                new["length_ratio"] = ratios.swapaxes(0, 1)
            record = {name: np.concatenate([values, new[name]], axis=2) for name, values in record.items()}
            if self.lime is not None:
                own = list(self.rules.values()).index("lime_spr")
                ages_caught = np.concatenate([ages_caught, new["ages_caught"][:, own]], axis=1)

        scales = {"spawners": points["ssb_msy"], "f": points["fmsy"], "landings": points["best_yield"]}
        ssb, f, catch = (
            record[name][..., past - 1 : past + self.managed_years] / x[:, None, None] for name, x in scales.items()
        )
        paths = {"ssb_over_ssb_msy": ssb, "f_over_fmsy": f, "catch_over_best": catch}
        drawn = {name: stocks.stock.p[name] for name in ("depletion", "steepness", "m", "catch_bias", "share_taken")}
        drawn |= {"fmsy": points["fmsy"], "depletion_at_msy": points["ssb_msy"] / stocks.stock.unfished}
        results = replicate_metrics(ssb, f, catch) | {"no_advice": silent} | redraws | drawn
        return results | {name: values.astype(np.float32) for name, values in paths.items()}

    def _advice(self, p: Values, record: Values, limits: np.ndarray, spr: Any, references: Values) -> np.ndarray:
        years = self.years[0] + np.arange(record["catch"].shape[2])
        reference = np.pad(self.reference, (0, len(years) - len(self.years)))
        l50, l95 = _assumed_maturity(p)
        advice = np.zeros(limits.shape)
        for number, (name, rule) in enumerate(self.rules.items()):
            if not (isinstance(rule, str) and rule in PERFECT):
                catch, index, length = (np.asarray(record[series][:, number]) for series in INDICATORS)
                ratio = record["length_ratio"][:, number] if references else np.nan
                history = History(
                    years, reference, catch, index, length, limits[:, number], l50, l95, spr, ratio, **references
                )
                advice[:, number] = applied(name, rule, history, self.options)
        return advice

    def _spr(self, stocks: Conditioned, numbers: np.ndarray, ages_caught: Array, lanes: int | None) -> np.ndarray:
        assert self.lime is not None
        p, now = stocks.stock.p, ages_caught.shape[1]
        years = np.arange(now - self.lime.data.structure.years, now)
        linf = p["linf"] * p["linf_bias"]
        life = {name: p[name] * p[f"{name}_bias"] for name in ("m", "k")}
        life |= {name: p[name] for name in ("t0", "weight_b", "cv_length")}
        life["maturity_l50"], life["maturity_l95"] = _assumed_maturity(p) / linf
        length = np.concatenate([stocks.past["length"], stocks.future.length], axis=1)[:, years] / linf[:, None, None]
        each = {
            "life": life,
            "number": numbers,
            "fish": p["fish"],
            "length": length,
            "ages_caught": ages_caught[:, years],
        }
        return run_batch(lime_rule.assessed, (self.lime, ~self.ranges.stream, years), each, Width().here(lanes))


def _length_ratio(p: Values, lc: Array, ages_caught: Array, length: Array, error: Array) -> np.ndarray:
    return mean_above(p, lc, ages_caught, length, error) / length_at_f_equal_m(lc, p["linf"] * p["linf_bias"])[:, None]


def _ices_start(stocks: Conditioned) -> tuple[np.ndarray, np.ndarray, Values]:
    """Lc, the history's length ratios, and what else ICES sets once, at the first advice."""
    p, past = stocks.stock.p, stocks.past
    lc = catch_lc(p, *(past[name][:, -ices.POOLED_YEARS :] for name in ("ages_caught", "length")))
    ratio = _length_ratio(p, lc, past["ages_caught"], past["length"], past["length_error"])
    catch, index = np.asarray(past["catch"]), np.asarray(past["index"])
    rate = ices.harvest_rate(catch, index, ratio)[0]
    return lc, ratio, {"k": p["k"] * p["k_bias"], "index_trigger": ices.index_trigger(index), "harvest_rate": rate}


def _assumed_maturity(p: Values) -> np.ndarray:
    return np.array([p["maturity_l50"], p["maturity_l50"] + p["maturity_width"]]) * p["maturity_bias"]
