"""What the catch-at-age model reports, and how each quantity is labelled."""

import jax.numpy as jnp
import numpy as np

from lime_jax.biology.outlook import AgeOutlook
from lime_jax.biology.reference_points import PerRecruit, equilibrium, reference_points
from lime_jax.engine.arrays import Values
from lime_jax.engine.model import Output
from lime_jax.models.annual import Annual
from lime_jax.models.catch_at_age.dynamics import CatchAtAgeData, catch_weight, project


def derived(p: Values, data: CatchAtAgeData) -> Values:
    """MSST and MFMT follow the default control rule of Restrepo and others (1998)."""
    population, f = project(p, data), p["f"]
    life = population.life
    stock = PerRecruit(p["m"], life.spawning_weight, catch_weight(population, data), p["steepness"])
    points = reference_points(stock, population.selectivity, (0.4,))
    spawners = population.numbers @ life.spawning_weight * p["r0"]
    ssb_msy = points.depletion_at_msy * population.unfished * p["r0"]
    msst = ssb_msy * (jnp.maximum(1 - p["m"], 0.5) if data.msst_fraction is None else data.msst_fraction)
    mfmt = points.fmsy * jnp.minimum(spawners / msst, 1.0)
    return {
        "ssb_over_msst": spawners / msst,
        "f_over_mfmt": f / mfmt,
        "ssb_over_ssb_msy": spawners / ssb_msy,
        "f_over_fmsy": f / points.fmsy,
        "spawning_biomass": spawners,
        "depletion": spawners / (population.unfished * p["r0"]),
        "recruitment": population.numbers[:, 0] * p["r0"],
        "spr": equilibrium(stock, f[:, None] * population.selectivity)[0],
        "mfmt": mfmt,
        "msy": points.msy * p["r0"],
        "fmsy": points.fmsy,
        "ssb_msy": ssb_msy,
        "msst": msst,
        "f40": points.f_at_spr[0],
        "selectivity_a95": p["selectivity_a50"] + p["selectivity_age_width"],
        "selectivity_at_age": population.selectivity,
        "maturity_at_age": life.maturity,
    }


def outlook(p: Values, data: CatchAtAgeData) -> AgeOutlook:
    population = project(p, data)
    return AgeOutlook(
        state=population.numbers[-1],
        current_f=p["f"][-1],
        strength=jnp.ones(()),
        sigma=jnp.zeros(()),
        m=p["m"],
        steepness=p["steepness"],
        selectivity=population.selectivity,
        spawning_weight=population.life.spawning_weight,
        catch_weight=catch_weight(population, data),
        pulses=jnp.ones(1),
        unfished=population.unfished[None],
        r0=p["r0"],
    )


def outputs(series: Annual, oldest: int) -> dict[str, Output]:
    years, ages = {"year": series.years}, {"age": np.arange(1, oldest + 1)}
    yearly = ["ssb_over_ssb_msy", "f_over_fmsy", "f", "spawning_biomass", "depletion", "recruitment", "mfmt"]
    return {
        "ssb_over_msst": Output("log", years, below={"p_overfished": 1.0}),
        "f_over_mfmt": Output("log", years, above={"p_overfishing": 1.0}),
        **dict.fromkeys(yearly, Output("log", years)),
        "spr": Output("logit", years),
        **dict.fromkeys(["msy", "fmsy", "ssb_msy", "msst", "f40", "selectivity_a50", "selectivity_a95"], Output("log")),
        "steepness": Output("logit"),
        "q": Output("log", {"fleet": np.array(series.surveys, dtype=object)}),
        **dict.fromkeys(["selectivity_at_age", "maturity_at_age"], Output("logit", ages)),
    }
