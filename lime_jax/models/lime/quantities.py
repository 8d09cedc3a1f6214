"""What LIME reports, and how each quantity is labelled."""

import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.biology.outlook import AgeOutlook
from lime_jax.biology.population import beverton_holt
from lime_jax.biology.reference_points import PerRecruit, equilibrium, reference_points
from lime_jax.data.observations import Fleets
from lime_jax.engine.arrays import Values
from lime_jax.engine.model import Output
from lime_jax.models.lime.data import LimeData
from lime_jax.models.lime.dynamics import compositions, project


def derived(p: Values, data: LimeData) -> Values:
    form = data.structure
    steps = form.steps
    population = project(p, data)
    life = population.life
    catch_weight = life.weight if form.catch_in_weight else jnp.ones(form.ages)
    stock = PerRecruit(p["m"], life.spawning_weight, catch_weight, p["steepness"], steps)
    f, f_at_age = population.f.sum(axis=1), population.f @ population.selectivity_at_age
    points = reference_points(stock, f_at_age[-1] / f[-1])
    spawners = population.numbers @ life.spawning_weight
    recruitment = p["r0"] * population.strength
    if form.stock_recruit:
        parents = beverton_holt(spawners[steps - 1 : -1 : steps] / population.unfished[-1], p["steepness"])
        recruitment = recruitment * jnp.concatenate([jnp.ones(1), parents])
    quantities = {
        "spr": equilibrium(stock, f_at_age)[0],
        "f": f,
        "f_over_f40": f / points.f_at_spr[1],
        "recruitment": recruitment,
        "depletion": spawners[::steps] / population.unfished[0],
        "f30": points.f_at_spr[0],
        "f40": points.f_at_spr[1],
        "fmsy": points.fmsy,
        "mean_length": compositions(population, data, 0) @ midpoints(data.edges),
        "selectivity_l50": p["selectivity_l50"],
        "selectivity_l95": p["selectivity_l50"] + p["selectivity_width"],
        "selectivity": population.selectivity,
    }
    if len(form.shapes) > 1:
        quantities["fleet_f"] = population.f
    if not form.multinomial:
        quantities["effective_sample_size"] = (1 + p["theta"] * data.counts.sum(axis=-1)) / (1 + p["theta"])
    if data.catch is not None:
        quantities["msy"] = points.msy * p["r0"]
        if form.catch_in_weight:
            quantities["spawning_biomass"] = spawners[::steps] * (p["r0"] / steps)
    return quantities


def outlook(p: Values, data: LimeData) -> AgeOutlook:
    """The fleets keep their last year's shares of F."""
    form, population = data.structure, project(p, data)
    life, f = population.life, population.f[-1]
    return AgeOutlook(
        state=population.numbers[-form.steps],
        current_f=f.sum(),
        strength=population.strength[-1],
        sigma=p["sigma_r"],
        m=p["m"],
        steepness=p["steepness"],
        selectivity=f @ population.selectivity_at_age / f.sum(),
        spawning_weight=life.spawning_weight,
        catch_weight=life.weight if form.catch_in_weight else jnp.ones(form.ages),
        pulses=jnp.ones(form.steps) if data.pulses is None else data.pulses,
        unfished=population.unfished,
        r0=p["r0"],
    )


def outputs(data: LimeData, years: np.ndarray, fleets: Fleets, surveys: Fleets) -> dict[str, Output]:
    form = data.structure
    fleet, shapes = np.array(fleets, dtype=object), np.array(form.shapes)
    yearly, by_fleet = Output("log", {"year": years}), Output("log", {"fleet": fleet})
    fitted_curve = Output("log", {"fleet": fleet}, shown=shapes != "supplied")

    def samples(first: int) -> dict[str, np.ndarray]:
        year, season = np.divmod(np.arange(first, form.years * form.seasons)[:, None], form.seasons)
        return {"year": years[year], "fleet": fleet} | ({"season": season + 1} if form.seasons > 1 else {})

    return {
        "spr": Output("logit", {"year": years}, below={"p_spr_below_30": 0.3, "p_spr_below_40": 0.4}),
        "f": yearly,
        "f_over_f40": Output("log", {"year": years}, above={"p_f_above_f40": 1.0}),
        **dict.fromkeys(["recruitment", "depletion", "spawning_biomass"], yearly),
        "fleet_f": Output("log", {"year": years[:, None], "fleet": fleet}),
        **dict.fromkeys(["f30", "f40", "fmsy", "msy", "r0", "sigma_r"], Output("log")),
        **dict.fromkeys(["selectivity_l50", "selectivity_l95", "selectivity_width"], fitted_curve),
        "dome_sd": Output("log", {"fleet": fleet}, shown=shapes == "dome"),
        "theta": by_fleet,
        "q": Output("log", {"fleet": np.array(surveys, dtype=object)}),
        "recruitment_deviate": Output("identity", {"year": years}),
        "mean_length": Output("log", samples(0)),
        "effective_sample_size": Output("log", samples(form.first_sample), shown=data.counts.sum(axis=-1) > 0),
        "selectivity": Output("logit", {"fleet": fleet[:, None], "length": midpoints(data.edges)}),
    }


def observation_labels(data: LimeData, years: np.ndarray, fleets: Fleets, surveys: Fleets) -> dict[str, Output]:
    labels = {"lengths": outputs(data, years, fleets, surveys)["effective_sample_size"]}
    for name, series, names in (("catch", data.catch, fleets), ("index", data.index, surveys)):
        if series is not None:
            _, seasons, columns = series.values.shape
            cells = {
                "year": years[:, None, None],
                "fleet": np.array(names if columns == len(names) else [None], object),
            }
            labels[name] = Output(
                "log", cells | ({"season": np.arange(1, seasons + 1)[:, None]} if seasons > 1 else {})
            )
    return labels
