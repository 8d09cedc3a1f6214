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
    "at_bound": "{name} is at its {end} bound, so the estimates that depend on it are unreliable.",
    "fleets_pooled": "The fleets' lengths were added up, as this model has one selectivity. <data.fleets = "
    '"catch_weighted"> weights them by their catches.',
    "steepness_at_bound": "Steepness is at its {end} bound, so the data do not determine it. MSY, MFMT, MSST and "
    "stock status rest on it[[: give it a prior, or fix it in <catch_at_age.fix>|]].",
    "t0_at_bound": "t0 is at its {end} bound. Lengths say little about absolute age, so it trades off against the age "
    "of selection[[: fix it in <catch_at_age.fix>|]].",
    "f_at_bound": "F is at its {end} bound in {years}. Do not rely on this fit; check the catch there.",
    "no_msy": "Yield rises with F without a peak, so there is no MSY and no stock status. Use SPR instead.",
    "starts_from_collapse": "The fit starts the stock from collapse. Check the first year's catch and the early index.",
    "estimate_far_from_given": "{name} is estimated at {estimate:number}, far from the {given:g} [[in the stock "
    "file|that you gave]]. Samples that miss large or small fish, or strong year classes, distort growth and with it "
    "stock status.[[ If you trust your value, give it a prior or fix it in <catch_at_age.fix>.|]]",
    "mean_length_strays": "Yearly mean length strays from the fit {ratio:.1f} times as far as the model allows, as "
    "strong and weak year classes would make it. The intervals are then too narrow, and steepness and F may be far "
    "off. Compare with LIME, which estimates year classes.",
    "no_effect_of_fishing": "The data show almost no effect of fishing, so the stock's size, MSY and status are not "
    "determined.",
    "efforts_added": "The fleets' efforts were added up, as if their units were alike. Give one total if not.",
    "linf_from_longest_fish": "Linf is derived from the longest fish in the data. Where heavy fishing has removed the "
    "large fish, that understates it and makes the stock look healthier. Give <linf>, or <max_observed_length> from "
    "older records.",
    "lengths_misfit": "The lengths have a shape, year after year, that this life history and gear cannot give. The "
    "interval allows for that, but check Linf, <cv_length> and the units, and whether the samples mix fleets.",
    "fish_die_before_capture": "The fit has the fish spawn and die long before the gear can catch them, so that no "
    "fishing could lower SPR. That rests on derived life history. Give maturity and M, and check Linf, before relying "
    "on it.",
    "fish_beyond_linf": "{share:.0%} of the fish are longer than Linf ({linf:g}), which even an unfished stock would "
    "not give. Until <linf>, its unit or the kind of length is corrected, these lengths say nothing reliable of "
    "fishing.",
    "data_pull_from_prior": "The data pull {name} to {estimate:.3g}, far from the {centre:.3g} that its prior is "
    "centred on. Check that value and its unit.",
    "gear_changed": "The gear{of_fleet} or its size limit seems to have changed in {year:.0f}: the length at which "
    "half the fish are caught went from {before:.3g} to {after:.3g}. The answer allows for that. If you know of such "
    "a change, put its year in <integrated.selectivity_changes>; if there was none, set <integrated.find_changes = "
    "false>.",
    "data_against_history": "The data go against [[what [history] says|what you entered]], {claim}. Without "
    "[[[history]'s claims|those claims]], SPR would be {spr:.0%}.",
    "dome_set_for_lime": "<lime.selectivity> is for LIME alone. To declare a dome here, set <integrated.selectivity = "
    '"dome">.',
    "too_few_fish": "There are fewer than {fewest} fish in {years:spans}: too few to rely on.",
    "lbspr_ignores_long_fish": "In {years:spans}, over 1% of the fish are longer than LB-SPR lets any grow "
    "({largest:g}, which is Linf plus {spread} SD), and the fit ignores them. Linf or <cv_length> may be too low.",
    "lbspr_unfished": "F/M is at its lower bound in {years:spans}: there are as many large fish as an unfished stock "
    "would have, or more. SPR near 1 is then a limit, not an estimate. Linf may be too low or M/k too high.",
    "lbspr_at_bound": "F/M or selectivity is at a bound in {years:spans}. Do not rely on those years.",
    "lbspr_undetermined": "The lengths of {years:spans} do not determine F/M and selectivity well enough for a "
    "standard error. Do not rely on those years; the smoothed series leaves them out.",
    "at_a_bound": "{name} is at a bound, so the estimates that depend on it are unreliable.",
    "f_split_by_fixed_shares": "Without catch by fleet ({years:spans}), lengths cannot split F between fleets. Their "
    "total is estimated and split by fixed shares: {shares} ({origin}).",
    "lime_estimated_growth": "LIME estimated {names} from the lengths. Do not rely on that, nor on the intervals, "
    "even if it converged: it finds one of several modes, and can mistake seasons of recruitment for growth. With "
    "monthly samples, k can come out at twice the truth with a narrow interval. [[`lime-jax assess`|The main "
    "assessment]] weighs the modes.",
    "selectivity_at_linf": "Selectivity{of_fleet} is at its upper bound: l50 equals Linf. Few fish are then fully "
    "selected, so F and SPR are unreliable. Check Linf against the lengths, or fix the selectivity.",
    "recruitment_sd_at_bound": "[[sigma_r|The SD of recruitment]] is at its upper bound of 2: the model needs "
    "implausible recruitment to fit these lengths. Check the life history, the time step and whether sampling changed.",
    "spr_interval_too_narrow": "In {years:spans} F is uncertain, but so high that SPR hardly responds to it. SPR's "
    "interval there is too narrow[[; `lime-jax sample` gives a better one|]].",
    "no_f40": "F40 does not exist: no F up to 50 brings SPR to 0.4, as fish spawn before they are caught.",
    "f_at_lower_bound": "F is at its lower bound of 0.001 in {years:spans}. This does not show that there was no "
    "fishing: the data cannot tell low F from weak recruitment there. Do not rely on those years' F or SPR; a catch "
    'series[[ or <lime.f_process = "random_walk">|]] helps.',
    "f_at_upper_bound": "F is at its upper bound of 10 in {years:spans}. Do not rely on those years' F or SPR. Check "
    "that Linf is not too high and that large fish are not missing from the samples.",
    "lc_from_mode": "No lc was given, so the mode of all the lengths was used: lc = {lc:g} (the most common bin is "
    "{lower:g} to {upper:g}). Check that fish of this length are fully selected[[, and set <mean_length.lc>|]].",
    "lc_inside_bin": "lc = {lc:g} falls inside a length bin. Whole bins are counted, so the fish used start at "
    "{edge:g}, which makes Z too {direction}. Set <mean_length.lc> to a bin edge, such as {edge:g}.",
    "mean_not_above_lc": "The mean length is not above lc ({lc:g}) in {years:spans}, which no finite Z can give. "
    "Check that the means count only fish of at least <mean_length.lc>, in the same unit. {outcome}",
    "mean_not_below_linf": "The mean length is not below Linf ({linf:g}) in {years:spans}, which no positive Z can "
    "give. Check <life_history.linf>, and that it is in the unit of the lengths. {outcome}",
    "coarse_search_for_changes": "With {changes} change points the search starts from a grid of one year in {step}, "
    "and may miss the best fit.",
    "change_years_too_coarse": "The sum over change years rests on about {effective:.0f} points, too few to weigh "
    "their modes reliably. Use fewer change points, or give <mean_length.change_years>.",
    "change_year_has_modes": "The year in which period {period} began has several modes: {modes}. Medians blend them, "
    "and so do the rates on either side; look at the draws.",
    "last_change_often_late": "In {share:.0%} of the draws the last change is too near the end of the series, with at "
    "most 3 sampled years after it. The latest Z then leans on its prior.",
    "z_below_m": "Z is below M ({m:.3g}){when}, so F is negative{consequence}. Either fishing is too light to "
    "measure, or M is too high, or Linf or k too low.",
    "rates_undetermined": "The data do not determine every Z and change year: other values fit equally well, and "
    "those shown without an interval are arbitrary.[[ Use fewer change points, or give <mean_length.change_years>.|]]",
    "z_at_bound": "Z is at its {end} bound{value}{when}: that is the limit of the search, not an estimate. Check Linf "
    "and lc, and whether the data can support this many rates.",
    "means_fitted_exactly": "sigma is at its lower bound: the means are fitted exactly, so ignore the intervals.",
    "last_change_late": "The latest Z rests on a change in {year:.1f}, too near the end of the series: {after} "
    "sampled year(s) follow it, by when mean length has made {response:.0%} of its response. A strong or weak year "
    "class would look the same. Treat that Z as provisional.",
    "changes_close_together": "Two changes are only {gap:.1f} years apart. So short a period more likely reflects "
    "recruitment or sampling than mortality. Try fewer change points.",
    "too_few_years_for_sigma": "Only {count} years inform {parameters} parameter(s) and sigma, so the intervals are "
    "too narrow: sigma comes from the scatter between years.",
    "residuals_in_streaks": "The residuals run in streaks (autocorrelation {correlation:.2f}), so the intervals are "
    "too narrow. Z, recruitment or selectivity changed in a way that this fit does not follow.",
    "rival_number_of_changes": "With {change_points} change point(s) AICc is only {delta_aicc:.1f} higher, and the "
    "latest Z is {latest_z:.3g}, outside the interval shown. The data do not choose between them.",
    "rival_change_year": "The change in {year:.1f} is less certain than its interval says: the profile also supports "
    "{years:spans}, with the latest Z from {lowest:.3g} to {highest:.3g}.",
    "z_depends_on_lc": "Z depends on lc: at lc = {lc:g} the latest Z is {latest_z:.3g}, not {z:.3g}. Fish near lc may "
    "not be fully selected, selectivity may be domed, or Linf may be wrong.",
    "heavy_fishing": "F/M is above {most}{when}, which is rarely real: F reaches {f_over_m:.1f} times M. Lengths say "
    "little about F at that level; check that Linf is not too high, that M is not too low and that the gear does not "
    "miss large fish.",
    "late_selection": "Selectivity l50 is above {most:.0%} of Linf{when}. Few fish are then fully selected, so F and "
    "SPR are unreliable. Check Linf against the lengths.",
    "capacity_at_bound": "The carrying capacity is at its upper bound of 1,000 times the largest catch: the index "
    "shows no effect of the catch. That does not show that fishing is light, and MSY and status cannot be used.",
    "r_at_lower_bound": "r is at its lower bound: the index shows no surplus production, so MSY cannot be used. "
    "[[Give r a prior, and fix initial_depletion if the fishery's history suggests a value.|]]",
    "r_at_upper_bound": "r is at its upper bound, which is implausible: the fit is following noise in the index. "
    "[[Give r a prior, and fix initial_depletion if the fishery's history suggests a value.|]]",
    "starts_unfished": "The stock is estimated to start unfished, at the bound, and the intervals assume so.",
    "process_error_at_bound": "Process error is estimated at its lower bound, as often happens in a short series even "
    "where there is some. The intervals then leave it out[[; a prior on sigma_process puts it back|]].",
    "index_fitted_exactly": "The index is fitted as if it had no error, so the intervals may be too narrow.[[ Give "
    "sigma_index a prior.|]]",
    "stock_wiped_out": "The fit has the stock all but wiped out in {years:spans}, where it is only kept above zero. "
    "Check the catch and the index there.",
    "index_in_streaks": "The index stays above or below the fit for years at a time, so the intervals are too "
    "narrow.[[ Try <production.process_error = true>.|]]",
    "index_lacks_contrast": "A production model most often fails because the index has little contrast. [[Give r a "
    "prior, and fix initial_depletion if the fishery's history suggests a value.|]]",
    "productivity_undetermined": "The data hardly determine the stock's productivity. That takes an index that both "
    "falls under heavy catches and recovers under light ones. [[Give r a prior, and fix initial_depletion if the "
    "fishery's history suggests a value.|]]",
    "index_too_short": "The index has only {count} values, too few to trust the estimates or their intervals.",
    "index_flat": "The fit explains the index no better than a flat line would. A steady index fits a stock that is "
    "barely fished, and equally one that stays depleted, so do not rely on MSY or status.",
    "years_without_catch": "There is no catch for {years:spans}, so other data from then are left out.",
    "m_from_oldest_aged_fish": "M rests on the oldest fish that was aged ({age:g}). A small or fished sample lacks "
    "the oldest fish, which makes M too high: give the oldest on record as <life_history.max_observed_age>.",
    "methods_disagree": "The methods disagree on {quantity} in {year}: the intervals do not overlap for {apart}. Some "
    "assumption fails, such as equilibrium, steady recruitment or the shape of selectivity, so the uncertainty is "
    "wider than these intervals.",
    "status_depends_on_method": "Status depends on the method: SPR in {year} is below {limit:g} by {below}, but not "
    "by {above}.",
    "draws_cut_off": "{share:.0%} of the draws of {parameter} were cut off at its bounds, so a normal approximation "
    "suits this fit poorly. Project from a posterior instead.",
    "not_converged": "NOT CONVERGED: do not use these estimates. {reason}",
    "parameters_at_bound": "At the {end} bound, so unreliable: {names}.",
    "flat_likelihood": "The likelihood is flat in {names}: held, with no standard error.",
    "parameter_collapsed": "{name} has collapsed towards zero ({value:.2g}), and its interval means nothing. If it is "
    "the SD of a process, the fit now treats that process as constant, so the other intervals are too narrow. Fix it "
    "at a plausible value, or give it a prior.",
    "months_show_little_growth": "The months show little of growth: no clear cohorts can be followed through them. So "
    "k rests mostly on its prior, and stays wide. Aged fish, or samples with the smallest fish in them, would narrow "
    "it.",
    "data_against_managed": "The data go against <history.managed = {managed}>. The catch has fallen, and the data "
    "suggest that {seen}. The answer is a compromise. [[Leave <history.managed> out|Choose “Don’t know”]] to see the "
    "answer under each reading.",
    "sources_disagree": "The sources of data disagree. Taken alone with the priors, they give an SPR of {each}. The "
    "answer combines them, and its interval may be too narrow. Check whether each source covers the same stock and "
    "years.",
    "samplers_not_compared": "The two samplers cannot be compared until both have converged.",
    "laplace_shifts_posterior": "The Laplace approximation shifts {differing}: {gap}. Prefer the joint sampler to it "
    "and to `fit`.",
    "poor_predictive_check": "The model reproduces {statistic} poorly: only {inside:.0%} of {n} observations are "
    "inside their 95% posterior predictive range.",
    "zero_means_no_fishing": "The {kind} is zero in {years:spans}, which is taken to mean that there was no "
    "fishing{although}. If those years are only missing, leave them empty: the answer turns on it.",
    # Management and studies
}

# Notes, and warnings of what was tidied, assumed or left unused without harm to the answer.
HOUSEKEEPING: dict[str, str] = {
    # Data files
    # Models and assessments
    "prior_unused": "The prior on {names} is not used: this model has no such parameter.",
    "biomass_without_unit": "Without <weight_a>, spawning biomass has no unit; its ratios are unaffected.",
    "defaults_used": "Defaults used: {defaults}.",
    "seasons_pooled": "The lengths were added up over seasons.",
    "zero_catch_holds_f": "Where the catch is zero ({years:spans}), F is held at {f:g}.",
    "no_recruitment_deviations": "Recruitment has no deviations in this model, so its intervals leave out that "
    "variation.",
    "given_values_start_search": "Estimated, so [[the stock file's values|your values]] only start the search: "
    "{names}.",
    "t0_has_several_optima": "t0 and the age of selection have several optima a year apart. The best one is reported, "
    "and the intervals are for it alone.[[ If t0 is known from ageing, fix it in <catch_at_age.fix>.|]]",
    "every_age_selected": "Every age is fully selected[[: selectivity_a50 is at its lower bound|]].",
    "selectivity_held": "A range of selectivity curves selects the same ages, so it was held, with no standard error.",
    "samples_pooled_by_year": "Each year's samples were added up: the model's fish grow, die and are caught all year "
    "round.",
    "sexes_followed_apart": "The sexes are followed apart. <linf> and k are the females'; [[male_linf and male_k|the "
    "males']] are multiples of them.",
    "early_years_in_blocks": "Before {year}, years are taken in blocks, each with one F and its mean catch.",
    "sex_change_spawners": "Females change into males, and SPR counts the mature weight of {counted}[[ "
    "(<integrated.spawners>)|]].",
    "fishery_selects_as_surveys": "There are no lengths from the fishery, so it is taken to select fish as the "
    "surveys do.",
    "fleet_shares_from_samples": "Without catch by fleet, each fleet is taken to catch in proportion to the fish "
    "measured from it. [[Set <integrated.fleet_shares> to change that, and list any survey in "
    "<integrated.surveys>|Mark any survey as such in step 2]].",
    "fleet_without_lengths": "Fleet {fleets} has no lengths, and is taken to select fish as the rest do.",
    "zeros_left_out": "The {kind} is zero in {years:spans}. A lognormal cannot fit zeros: they are left out.",
    "index_follows": "The index{index} is taken to follow the {units} of the fish that {gear} selects "
    "(<integrated.index_unit>[[ and index_fleet|]]).",
    "ages_taken_at_length": "The aged fish are taken as ages at each length, which holds however they were chosen by "
    'length.[[ If they are a random sample of the catch, <integrated.ages_sampled = "at_random"> learns more from '
    "them.|]]",
    "default_priors": "Default priors: {priors}.",
    "lengths_pooled_under_one_curve": "The lengths of all fleets and seasons in a year were pooled, under one "
    "selectivity curve.",
    "lbspr_equilibrium": "LB-SPR takes each year to be in equilibrium, with M/k = {m_over_k:.3g} and fecundity "
    "proportional to length cubed. Its intervals take every fish to be an independent sample.",
    "intervals_take_model_as_exact": "{method}'s intervals take the model, and each input without a prior, as exact. "
    'The manual\'s validation page "Accuracy" has their measured coverage; [[`lime-jax assess`|the main assessment]] '
    "allows for doubt in the inputs.",
    "years_without_lengths": "Years without lengths are skipped: {years:spans}.",
    "lbspr_knife_edge": "Selectivity rises within one length bin in {years:spans}, so its width was held at its lower "
    "bound.",
    "length_at_age_supplied": "Length at age is the one supplied, interpolated within years.",
    "fmsy_at_steepness_one": "At steepness 1, FMSY only maximises yield per recruit. It is no safe target; use F40.",
    "catches_summed": "The lengths have no fleets, so the fleets' catches were summed; a gap in one is a gap in the "
    "sum.",
    "fleet_shares_unused": "<lime.fleet_shares> is not used: each fleet's F is estimated.",
    "selectivity_knife_edged": "Selectivity{of_fleet} is knife-edged: its width is at the lower bound that the bins "
    "allow.",
    "no_dome": "The data show no dome{of_fleet}: [[dome_sd|its width]] is at its upper bound, where the curve is "
    "logistic.",
    "selectivity_undetermined": "The data do not determine the selectivity curve: a range of curves selects the same "
    "ages. It was held, and has no standard error.[[ If the fish grow fast, use a finer time step "
    "(<lime.steps_per_year>).|]]",
    "selectivity_hardly_determined": "The data hardly determine the selectivity curve: a range of curves selects the "
    "same ages.[[ If the fish grow fast, use a finer time step (<lime.steps_per_year>).|]]",
    "lengths_pooled": "The lengths of all fleets and seasons in a year were pooled.",
    "mean_lengths_used": "The table of mean lengths was used, not the length frequencies.",
    "years_without_fish_above_lc": "Years without fish of at least lc are skipped: {years:spans}.",
    "each_year_an_equilibrium": "Each year is its own equilibrium. Standard errors come from the spread of lengths "
    "and treat the fish as independent, so they are too small if fish were measured in clusters, such as by trip.",
    "give_m_for_f": "Give <life_history.m> to get F and F/M, and <maturity_l50> and <maturity_l95> as well to get SPR.",
    "give_maturity_for_spr": "Give <life_history.maturity_l50> and <maturity_l95> to get SPR.",
    "spr_assumes_none_below_lc": "SPR assumes that no fish below lc is caught; it is too high if many are.",
    "change_points_chosen": "AICc chose {changes} change point(s), from 0 to {most}. The intervals take that number "
    "as known, and AICc tends to fit a change to noise[[; set <mean_length.change_points> to see another|]].",
    "too_short_for_a_change": "The series is too short for AICc to support a change in Z, so none was fitted.",
    "change_years_summed_out": "Change years were summed out while sampling and drawn afterwards, so each of their "
    "modes appears in proportion to its probability.",
    "default_prior": "Default prior: {name} ~ {prior}.",
    "first_change_early": "The first change, in {year:.1f}, is before or at the start of the series, so the oldest Z "
    "is barely observed.",
    "process_error_penalty": "Unless sigma_process has a prior, a weak penalty (log SD 1) keeps it near the SD of the "
    "index.",
    "no_process_error": "Biomass follows the curve exactly, so for a stock that also varies by chance the intervals "
    "are far too narrow.[[ <production.process_error = true> allows for that, and suits `sample` better.|]]",
    "production_intervals": "The intervals take the model and the catch as exact. The manual's validation page on "
    "biased data has their measured coverage; for a stock with lengths, [[`lime-jax assess`|the main assessment]] "
    "allows for more of the doubt.",
    "extra_index_error": "[[sigma_index is|The fitted SD of the index is]] error in addition to the index's own SDs.",
    "catch_pooled": "The catch was added up over fleets and seasons.",
    "index_averaged": "The index was averaged over each year's seasons.",
    "short_index_left_out": "Index {indices} has fewer than two values in {years:spans}, and is left out.",
    "m_rests_on_prior": "Lengths say little of M apart from fishing, so M rests mostly on its prior.",
    "growth_not_estimated": "Growth was not estimated: it takes aged fish, or lengths from three months of the year "
    "or more.",
    "too_few_sexed": "Growth by sex takes half the dated fish to be sexed, and {fewest} of each sex.",
    "methods_share_inputs": "The methods share the data and the life history, so an error in either can move them all.",
    "priors_listed": "{label}: {priors}.",
    "fixed_parameters": "Fixed, so the intervals leave out their uncertainty: {names}. A prior frees each.",
    "stocks_assessed_alone": "Each stock was assessed alone. Its own report gives its assumptions and priors.",
    "laplace_holds": "The Laplace approximation holds for this stock: {gap}.",
    "adapted_again": "Some steps diverged, so the chains were adapted again, to accept {acceptance:.3g}.",
    "hypotheses_sampled_alone": "Each of {count} hypotheses was sampled alone. A chain has their draws one after "
    "another, in the shares that `assess` gives them, so judge mixing by this result's figures and not by whole "
    "chains.",
    "quantity_does_not_exist": "{name} does not exist in {share:.0%} of the draws, so it is not summarised.",
    "varied_values_are_centres": "Each value of {keys} is the centre of a prior, and the data can pull away from it. "
    'To hold them, set <integrated.life_history = "known">.',
    "varied_key_has_prior": "<{key}> also has a prior in the stock file. If that gives its own centre, vary it "
    "instead.",
    "series_shapes_prior": "Whatever its weight, the course of the catch or the effort still shapes the prior on past "
    "fishing.",
    # Management and studies
}

# Why something cannot be done.
REFUSALS: dict[str, str] = {
    # Data files
    # Models and assessments
    "too_many_ages": "ages 0 to {oldest} at {steps} step(s) a year are more than the limit of {most} age classes. "
    "Check <life_history.m>[[, or set a lower <life_history.max_age>|]].",
    "needs_lengths": '{method} needs length frequencies. [[Add lengths = "file.csv" under [data]|Add them in step 1]].',
    "bad_index_selectivity": "<catch_at_age.index_selectivity> must be [a50, a95], with a50 below a95 and "
    "<life_history.max_age>.",
    "selectivity_change_without_lengths": "<integrated.selectivity_changes> has {changes}, but a new curve needs "
    "lengths from before that year, and from then until the next change. There are lengths for {years:spans}.",
    "unknown_survey": "<integrated.surveys> names {name!r}, which is not in the data. {advice}",
    "effort_spell_too_late": "<history.effort> since {since} must begin before the last year, {last_year}.",
    "depletion_after_last_year": "<history.depletion> is for {year}, after the last year, {last_year}.",
    "needs_mortality": "{method} needs <m>, or <max_observed_age> to derive it from[[, under [life_history]|]]; or "
    "else lengths with their dates, from three months of the year or more.",
    "maturity_far_above_linf": "<life_history.maturity_l50> ({maturity_l50:g}) is far above <linf>. Check the units.",
    "sex_change_given_twice": "give only one of <life_history.sex_change_l50>, <life_history.sex_change_a50> and "
    "<life_history.male>.",
    "fish_far_beyond_linf": "most fish are far longer than <life_history.linf> ({linf:g}). Check it and its unit.",
    "fleet_shares_incomplete": "<integrated.fleet_shares> needs a share for each of {fleets}, and none for a survey.",
    "index_fleet_without_lengths": "<integrated.index_fleet> names {fleet!r}, with no lengths. {suggestion}",
    "managed_takes_no_prior": "managed takes no prior. Set <history.managed>, or leave it out.",
    "cannot_project_catch": "without a catch series, the data say nothing of the stock's size in tonnes or numbers. "
    "Add <data.catch>, or project a share of the current F, such as 0.5current.",
    "fmsy_uninformed": "FMSY rests on steepness, which the data hardly inform. Use f40, or give it a value under 1.",
    "set_as_life_history": 'set {name} as <life_history.{name}>, with <integrated.life_history = "known">.',
    "set_as_history": "set {name} as <history.{name}>.",
    "lbspr_cv_too_high": "LB-SPR needs <life_history.cv_length> below {most:g}, not {cv:g}.",
    "lbspr_maturity_above_linf": "LB-SPR needs <life_history.maturity_l50> below <linf> ({linf:g}).",
    "lbspr_fish_too_long": "most fish are longer than LB-SPR lets any grow ({largest:g}). Check <life_history.linf> "
    "and its unit.",
    "steps_not_multiple_of_seasons": "<lime.steps_per_year> ({steps}) must be a multiple of <data.seasons> "
    "({seasons}).",
    "seasonal_series_needs_steps": "the {kind} is seasonal, but the lengths are not. Set <lime.steps_per_year>.",
    "lime_fleet_shares_incomplete": "<lime.fleet_shares> needs a share for each of the fleets {fleets}.",
    "supplied_selectivity_incomplete": '<lime.selectivity = "supplied"> and <lime.selectivity_at_length> go together, '
    "fleet by fleet.",
    "bad_supplied_selectivity": "<lime.selectivity_at_length> needs increasing lengths and a value above zero.",
    "bad_recruitment_shares": "<lime.recruitment_shares> has {count} value(s). It needs one for each season or step "
    "of a seasonal model, not all zero; this model has {steps} a year.",
    "length_at_age_too_short": "<life_history.length_at_age> has {count} values; ages 0 to <life_history.max_age> "
    "need {ages}.",
    "set_in_own_table": "set {name} as <{table}.{name}>, not in <lime.{key}>.",
    "bad_tie": "<lime.tie> names {name!r}, which it cannot take in this model. {advice}",
    "selectivity_without_lengths": "fleet {fleet} has no lengths, so its {name} cannot be estimated. Fix it in "
    '<lime.fix>, supply its selectivity, or share one curve with <lime.tie = ["selectivity"]>.',
    "fmsy_is_no_target": "at a steepness of 1, FMSY only maximises yield per recruit and is no safe target. Use f40, "
    "or set <life_history.steepness>.",
    "needs_lengths_or_means": '{method} needs [[lengths = "file.csv" or mean_lengths = "file.csv" under '
    "[data]|lengths or mean lengths]].",
    "needs_lc": "{method} needs [[lc under [mean_length]|lc]]: the smallest length counted in the mean lengths.",
    "lc_not_below_linf": "lc ({lc:g}) must be below <life_history.linf> ({linf:g}). Set <mean_length.lc>.",
    "no_fish_above_lc": "there are no fish of at least <mean_length.lc> ({lc:g}) in {years:spans}.",
    "too_many_change_points": "{changes} change point(s) need mean lengths for at least {needed} years, and there are "
    "{years}. Lower <mean_length.change_points>, or list fewer <mean_length.change_years>.",
    "change_years_do_not_match": "<mean_length.change_points> is {points}, but <mean_length.change_years> lists "
    "{listed} year(s).",
    "change_year_twice": "<mean_length.change_years> lists a year twice.",
    "change_year_out_of_range": "<mean_length.change_years> has {year:g}, which mean lengths from {first:g} to "
    "{last:g} cannot show. Give calendar years before the last of them: mean length responds only after a change.",
    "prior_on_no_parameter": "<priors.{name}> is no parameter. {suggestion}",
    "prior_cannot_be_correlated": "<priors.{name}>: only single numbers, such as <linf> and k, can be correlated.",
    "prior_needs_centre": "<priors.{name}> needs a {part}, as the stock file gives {name} no value.",
    "prior_cannot_be_lognormal": "<priors.{name}> cannot be lognormal, as {name} is {median:g}. Use truncated_normal.",
    "needs_catch_and_index": "{method} needs a catch and an index. [[Add {lines} under [data]|Add them in step 1]].",
    "needs_whole_catch": "{method} needs the whole catch of every year, but some or all is missing in {years:spans}. "
    "Fill it in, with 0 where nothing was caught, or shorten the series with <data.first_year> and <data.last_year>.",
    "biology_needs_data": "biology needs dated or aged fish, weights, maturity stages or <max_observed_age>.{unclear}",
    # Management and studies
}

# Parts of other messages, and sentences of reports that name a setting or a command.
PHRASES: dict[str, str] = {
    "likewise": "The same holds, with other figures, for {subjects}.",
    # Data files
    # Models and assessments
    "shares_of_fish_measured": "shares of the fish measured[[; set <lime.fleet_shares> to change them|]]",
    "such_years_get_no_estimate": "Such years get no estimate.",
    "such_years_stay": "Such years stay in the fit, as sampling error.",
    "sexes_already_allowed_for": "[[`lime-jax assess`|The assessment]] already allows for that here. Use the lines "
    "below only with other, unsexed lengths.",
    "laplace_check_of_posterior": "This is an approximate posterior.[[ `sample --method integrated` gives the exact "
    "one.|]]",
    "laplace_check_too_slow": "{reason}[[ Use `sample --sampler both` instead.|]]",
    "laplace_biases_fit": "The Laplace approximation biases this fit[[: prefer `sample`|]]. {figures}",
    "better_optimum": "This fit is not the best one: another start lowered the negative log-likelihood by {nll:.2f}, "
    "and {best}.[[ Fit again from the values in the table jitter_best.|]] {counts}",
    "checks_not_run": "The full set of checks has not been run. [[`lime-jax diagnose` adds it to this report|The "
    "Diagnostics tab runs it]].",
    "checks_run": "{run} of the {total} checks[[ of `lime-jax diagnose`, or `lime_jax.diagnose(fit)`|]].",
    "reading_of_history": "If rules or the fleet have set the catch, SPR is {first}; if the fish have, it is "
    "{second}. The answer carries both. If you know which, [[set|answer]] <history.managed>[[.| in step 2.]]",
    "reading_of_gear": "If the gear misses large fish, SPR is {first}; if it does not, it is {second}. The answer "
    "carries both. If you know which, [[set|answer]] <integrated.selectivity>[[.| in step 2.]]",
    "own_reference_points": "[[the stock file sets|you set]] a target of {target} and a limit of {limit}",
    "although_measured": ", although fish were measured in {years:spans}",
    "setting": "<{key}>",
    # Management and studies
}

ENTRIES = BEARS_ON_ANSWER | HOUSEKEEPING | REFUSALS | PHRASES
