"""The words of every message, by its code. `Message(code, **fields)` fills in the blanks.

An entry may hold:

    {share:.0%}            A field, in any of Python's formats. A list is joined with commas. `{years:spans}` shortens
                           runs of years, and `{catch:number}` gives about three significant figures.
                           `{details:sentences}` puts a space before each of a list of sentences.
    <data.decimal = ",">   A setting, with or without a value. The app names its own field in its place.
    [[these|those]]        Words for the user of a stock file or of Python, and words for the user of the app.
"""

# The settings that an entry may name without their table. "measures" has the arguments of that function.
_SHORT = {
    "life_history": "m k t0 linf cv_length weight_a weight_b steepness max_observed_age max_observed_length "
    "maturity_l50 maturity_l95 maturity_a50 maturity_a95",
    "data": "columns where fleets first_year last_year",
    "management": "minimum_length maximum_length gear_l50 effort release_mortality",
    "measures": "target",
}
SHORT_KEYS = {key: f"{table}.{key}" for table, keys in _SHORT.items() for key in keys.split()}

# Warnings that a reader must weigh before using the numbers.
BEARS_ON_ANSWER: dict[str, str] = {
    # Data files
    "fish_counted_once": "left out {rows} that repeat a fish, by {column} and the length, so that each fish counts"
    ' once. If every row is another fish, set <data.columns.fish = "">.',
    "means_read_as_fish": "{column} seems to hold averages, but was read as the lengths of single fish. Averages "
    "have no small or large fish, so fishing will seem far heavier than it is.",
    "taken_as_years": "{question} They were taken as years.",
    "unit_in_some_rows": "{column} gives a unit for only some of the catch ({said}; {rows}), and nothing was "
    "converted. Give the whole catch in one unit.",
    "species_unknown": "FishLife's table has no {name}, nor a genus or family of that name, so it is not used.{advice} "
    "It has only fishes, by their scientific names. For a genus that it lacks, add the family to "
    '<life_history.species>, as in "Genus species (Siganidae)".',
    "species_not_named": "FishLife's table is not used, as nothing names the species. Give its scientific name as "
    "<life_history.species>.",
    "species_needs_fishlife": "The name in <life_history.species> gives no life history without <data.fishlife>: your "
    "own copy of FishBase.rda, from the data folder of github.com/James-Thorson-NOAA/FishLife.",
    "species_by_relatives": "FishLife's table has no species {name} (<life_history.species>), so what is missing comes "
    "from the {level} {taxon}, with a wider spread.{advice}",
    "unlike_the_species": "<{key}> is about {value:.3g} in this stock, far from the {usual:.3g} that FishLife has for "
    "{taxon}. Check the name of the species, and the units.",
    "life_history_length_kind": "the life history is in {theirs}, and this file does not say how its fish were "
    "measured. Both must be the same.",
    "spellings_pooled": "{spellings} were taken as one stock, {name!r}. If they differ, rename one.",
    "age_far_above_next": "the age of {age:g} ({rows}) is far above the next, {next_age:g}, and was used. If it is "
    "mistyped or a code, correct it or list it in <{key}>.",
    "aged_fish_far_from_others": "the {name} of the aged fish of {odd} are far from the others'. Check their unit.",
    "immature_stage_is_long": "fish of stage {odd} count as immature, but are as long as the mature ones. If they "
    "have spawned before, add the stage to <{key}>; if it means no stage, list it in <data.missing_codes.maturity>.",
    "stage_of_every_size": "fish of stage {stage} are of every size, as if they had not been opened, so the curve of "
    "maturity leaves them out. If they are adults, add the stage to <{key}>.",
    "stray_long_fish": "A fish of {longest:g} is far longer than the rest, which reach about {rest:.3g}, so Linf is "
    "not derived from it. If it is real, give it as <max_observed_length>.",
    "adults_rest": "in {months}, few fish of adult size are staged as mature, so they seem to be resting. The curve of "
    "maturity comes from the other months, as the spawning season.",
    "small_fish_are_female": "nearly all small fish are female and most large ones male. Does this species change sex? "
    "If so, give <life_history.sex_change_l50> and <life_history.sex_change_l95>. If males only grow larger, give "
    "<life_history.male>.",
    "small_fish_are_male": "nearly all small fish are male and most large ones female. Does this species change sex? "
    "If so, give the females' length at maturity, as only they lay eggs. If females only grow larger, give "
    "<life_history.male>.",
    "species_missing_from_file": "<data.{kind}> has no row for {value}, which is assessed without it.",
    "tail_bins_wider": "the labels lie further apart at the tail, as if those classes were wider, but all were taken "
    "as {wanted:g} wide. If they are wider, [[remove|clear]] <data.bin_width>.",
    "bin_labels_against_file": '[[<data.bin_labels> is "{given}" and was|<data.bin_labels = "{given}"> was]] '
    "followed, but the file suggests {names}.",
    "bin_labels_unclear": "the labels {labels} could be the edges or the midpoints of bins, and were taken as "
    '{names}. If not, every length is out by {error} or more. Set <data.bin_labels>[[ to "lower", "mid" or "upper"|]].',
    "bins_uneven": "the labels are unevenly spaced, and were taken as bins of unequal width, {lowest:g} to "
    "{highest:g}. If not, correct the labels or set <data.bin_width>. Ranges such as 10-12 leave no doubt.",
    "open_ended_bin": "the {name} at {length:g} was read as one ordinary bin. It holds {share:.1%} of the fish; if "
    "many were {effect}.",
    "bins_unevenly_filled": "the lengths were measured to the nearest {nearest}, so bins of {width:g} will be "
    "unevenly filled. Set <data.bin_width> to a multiple of {step:g}.",
    "rows_without_count": "{count} with no count ({rows}) gave no fish. Write 1 where a row is one fish.",
    "total_is_not_sum": "{column} is not the sum of {columns} in {rows}, so some may be missing.",
    "counts_from_some_columns": "the counts are from {columns} alone, though {others} may hold fish too. Set <{key}> "
    "to confirm that[[; a list adds several|]].",
    "no_counts_found": "{problem} no column has counts. Each row was taken as one fish. {confirm}",
    "column_may_hold_counts": "each row was taken as one fish, though {columns} may hold counts. Name the column as "
    "<{key}>. {confirm}",
    "length_unit_against_header": '<data.length_unit> is "{given}" and was followed, but the header says {unit}.',
    "gears_pooled": "the gears were pooled as sampled ({shares}), which is right only if each was sampled in "
    'proportion to its catch; [[<data.fleets> is "separate", "pooled" or "catch_weighted"|<data.fleets> has the other '
    "choices]].",
    "gears_without_lengths": "in {years}, gears with no lengths took up to {share:.0%} of the catch. The pooled "
    "lengths stand only for the other gears.",
    "thin_gear_has_weight": "in {years}, a gear with few fish measured has much of the weight, so a pooled sample is "
    "worth as few as {fish}. Consider <data.sample_sizes>.",
    "counting_column": "{column} runs 1, 2, 3 and was taken as {which}. Head it 'length' if it holds bins, or delete "
    "it if it holds row numbers.",
    "columns_taken_as_years": "the columns were taken as years 1 to {count}. {advice}",
    "columns_taken_as_raw_lengths": "the columns were taken as raw lengths of years 1 to {count}. Head them with "
    "years.",
    "rows_taken_as_years": "the rows were taken as years, and the columns as length bins. {advice}",
    "no_header_years_assumed": "there is no header; the columns were taken as {which} for the years {first} to "
    "{last}. Add a header, or set <data.first_year>.",
    "rows_repeated": "{count} ({rows}) differ from earlier ones in nothing but their counts, if that, and were added "
    "to them. Delete any that were entered twice.",
    "count_is_constant": "{column} was taken as the count, but is the same for every length of a sample. If it is the "
    'size of the sample and each row is one fish, set <data.columns.count = "">.',
    "length_column_guessed": "took the lengths from {column}. Set <data.columns.length> to confirm that.",
    "fish_in_another_unit": "{fish} of {years}{detail} are {times:.2g} times {which} than those of other {name}, "
    "large and small alike ({rows}). Check their unit: {units} differ by about that much.",
    "lengths_in_steps": "the lengths are in steps of {step:g}, so they stand for classes, and were taken as their "
    "lower edges. If they were rounded to the nearest {step:g}, they are midpoints, and every fish is fitted {half:g} "
    'too long. Set <data.bin_labels>[[ to "mid", "lower" or "upper"|]].',
    "lengths_rounded": "{share:.0%} of the lengths fall on steps of {step:g}, so many were rounded. The bins take "
    "each as a lower edge, which makes a rounded fish too long and some bins too full. Round them all to {step:g}, "
    'and set <data.bin_labels = "mid">.',
    "samples_add_to_one": "the values of {ones} add up to 1 like proportions, and count as one fish. Set "
    "<data.sample_sizes> to the number of fish measured: one number, or a file with a row for each year.",
    "samples_like_percentages": "the samples add up to {whole}, or nearly, like proportions in {which}, and each "
    "counts as that many fish. Set <data.sample_sizes> to the number of fish measured: one number, or a file with a "
    "row for each year.",
    "samples_peak_at_100": "every sample peaks at 100, like percentages of its fullest class, and counts as its sum. "
    "Set <data.sample_sizes> to the number of fish measured: one number, or a file with a row for each year.",
    "counts_look_raised": "the counts of {years} (up to {fish} a sample) look like numbers raised to the catch. Taken "
    "as sample sizes, they can make intervals far too narrow. Set <data.sample_sizes> to the number of fish measured: "
    "one number, or a file with a row for each year.",
    "counts_cumulative": "the counts never fall from one length to the next, like cumulative frequencies. They were "
    "read as the fish of each class, which would make SPR far too high. If they are running sums, give their "
    "differences.",
    "raising_factor_unused": "{column} looks like a raising factor and was not applied, so subsampled catches count "
    'for too little. Set <{key} = "{header}"> to apply it, or [[""|“None”]] if the counts are raised already.',
    "subsamples_not_raised": "{columns} show that catches were subsampled at different rates, and the counts were not "
    'raised. Add a column of their ratio as <{key}>, or set that to [[""|“None”]].',
    "cells_may_be_weights": "it says {said}, so the cells may be weights. They were read as numbers of fish. Weights "
    "overstate the large fish and make SPR far too high: divide each by the weight of a fish of that length.",
    "fish_differ_by_column": "the fish differ in length by {column} (means: {found}), and were all added. If these "
    'are species, units or a survey, keep one with <data.where = {{ "{name}" = "{values}" }}>; if gears, set '
    '<data.columns.fleet = "{name}">; if stages of maturity, <data.columns.maturity = "{name}">. If they belong '
    'together, set <data.columns.stratum = "{name}">.',
    "duplicate_columns_added": "the duplicate columns {twice} are for the same time, and were added.",
    "row_total_differs": "the row of totals is not the sum of the counts in {columns}.",
    "fish_disagree_with_given": "<life_history.{key}> ({given:g}) is used, but the fish's own {source} give "
    "{value:.3g}. Check it, or [[remove it to have assess use|clear it to use]] theirs.",
    "length_unit_unclear": "Are the lengths in {taken} or in {other}? Nothing says, and {size:g} is taken as {taken} "
    'when life history is derived{detail}. In {other}, {changes}. Set <data.length_unit>[[ to "cm", "mm" or "in"|]].',
    "mean_lengths_in_another_unit": "The mean lengths are about {usual:.3g} but <linf> is {linf:g}. Are their units "
    "the same?",
    "odd_mean_length": "The mean length in {years} is far from the others. Check its unit.",
    "oldest_age_too_low": "<life_history.max_observed_age> ({age:g}) is below the oldest fish in <data.ages> "
    "({highest:g}). An age that is too low makes M, and with it SPR, too high.",
    "ages_against_m": "Half the fish in <data.ages> are of age {usual:g} or more, which hardly any would reach with "
    "<life_history.m = {m:g}>. Check both: ages must be in years.",
    "m_against_oldest_age": "<life_history.m> ({m:g}) is used, but <max_observed_age> ({age:g}) implies "
    "{implied:.2g}. Check both.",
    "linf_against_longest": "<life_history.linf> ({linf:g}) is used, but is far from <max_observed_length> "
    "({length:g}). Check both.",
    "longest_on_record_too_low": "<life_history.max_observed_length> ({length:g}) is below the longest fish in the "
    "data ({longest:g}). Correct one of them, and check their units: a length that is too low makes SPR too high.",
    "longest_on_record_too_high": "<life_history.max_observed_length> ({length:g}) is far above the longest fish in "
    "the data ({longest:g}). They may be in different units, such as mm and cm; a fit would then be meaningless.",
    "linf_rests_on_longest": "Linf rests on the longest fish in the data ({longest:g}). Check that it is no typing "
    "error. A heavily fished stock has lost its large fish, and then looks healthier than it is: give the longest "
    "ever recorded in the region as <life_history.max_observed_length>.",
    "aged_fish_in_another_unit": "The fish in <data.ages> have a median length of {aged:g}, and the others of "
    "{all_fish:g}. Check that both files use one unit.",
    "males_far_from_females": "<{key}> ({value:g}) is {ratio:.2g} times {which} ({other:g}). Check it, and its unit.",
    "male_t0_positive": "<life_history.male.t0> is positive ({t0:g}). Check its sign.",
    "t0_positive": "<life_history.t0> is positive ({t0:g}), so fish have no length until that age. Check its sign.",
    "maturity_not_below_linf": "<life_history.maturity_l50> ({maturity_l50:g}) is not below <linf> ({linf:g}), so few "
    "fish would ever mature. Check both, and their units.",
    "maturity_l95_above_linf": "<life_history.maturity_l95> ({maturity_l95:g}) is above <linf> ({linf:g}). Check both.",
    "maturity_very_small": "<life_history.maturity_l50> ({maturity_l50:g}) is very small beside <linf> ({linf:g}). It "
    "must be a length, not an age, and in the same unit.",
    "m_over_k_unusual": "M/k is {ratio:.3g}, far from the usual 1.5. Check <life_history.m> and <k>; both are yearly.",
    "lengths_in_another_unit": "The median length is {median:.4g} and 99% are at most {large:.4g}, but "
    "<life_history.linf> is {linf:g}. They may be in different units, such as mm and cm; a fit would then be "
    "meaningless.",
    "fish_too_long_for_linf": "{share:.0%} of the fish are more than two SDs longer than <life_history.linf> "
    "({linf:g}). If <linf> or <cv_length> is too low, SPR will be too high.",
    "very_short_fish": "A few fish in {years} are as short as {lowest:g}, against a median of {median:.4g}. They are "
    "in the fit; check them for a slipped decimal mark.",
    "values_averaged": "several values for one time and fleet were averaged in {years}. If they are different "
    "indices, name the column that tells them apart as <data.columns.fleet>.",
    "year_incomplete": "the {kind} of {years} has blanks, or fewer months than other years. Its sum is too low unless "
    "there was no fishing then.",
    "catch_unit_against_header": '<data.catch_unit> is "{unit}", but the column is headed {header!r}.',
    "series_repeats_catch": "the {kind} is the catch over again, or a multiple of it, so a fit to both is "
    "meaningless. Name another column as <{key}>, or remove <data.{kind}>.",
    "value_far_above_median": "in {years}, the {kind} in {rows} is over {jump} times the median. Check its unit and "
    "its decimal mark.",
    "series_jumps": "the {kind}{which} jumps far more than in other years ({pairs}). Check the unit and the decimal "
    "mark there.",
    "zero_taken_as_true": "the {kind} of {years} is 0 {place} ordinary years, and was taken as a true zero. If it "
    'stands for no data, leave the cell blank, or set <{key} = 0>; [[""|“None”]] confirms the zero.',
    "means_without_sizes": "no column gives the number of fish behind each mean, so all years have the weight of one "
    "fish. Add a column 'n', or set <data.sample_sizes>.",
    "columns_taken_as_months": "the columns 1 to 12 were taken as months. If they are fleets, list them in "
    "<data.columns.{role}>.",
    "value_columns_guessed": "{text} to confirm or change that.",
    "column_must_not_be_catch": "{column} was taken as the {role}, and must not be the catch. <{key}> confirms it.",
    "columns_not_counted_as_catch": "the numbers in {columns} were not counted as catch. If they are, set "
    "<data.columns.catch>.",
    "sd_taken_as_log": "{column} was taken as the SD of the logarithm. If it is in the unit of the values, divide it "
    "by them and head it 'cv'; <data.columns.sd> confirms it.",
    "landings_added": "{found} were added, as if they were separate landings.{same}",
    "derived_taken_as_exact": "This method takes derived life history as exact, so its intervals are far too narrow "
    "and its estimates may be well off; [[`lime-jax assess`|the main assessment]] carries the doubt. {used}",
    "datras_is_a_survey": "DATRAS holds research surveys, but the methods take lengths to be from the fishery's catch.",
    "datras_without_hauls": "no haul record (HH) gives the DataType of {rows}, so the numbers were taken as fish "
    "counted. Those of type C are numbers an hour: use an exchange file that has the hauls too.",
    "datras_measured_unknown": "{rows} give numbers an hour but not the number measured, so the whole catch of those "
    "hauls counts as measured. That can make intervals too narrow; <data.sample_sizes> corrects it.",
    "rows_marked_unusable": "{column} seems to mark rows that should not be used, but all rows were read ({names}). "
    'Keep the good ones, as in <data.where = {{ "{header}" = "{first}" }}>.[[ Listing every value there confirms them '
    "all.|]]",
    "rows_with_remarks": "{column} has remarks such as {remarks}, but all rows were read. Delete any that should not "
    "be used ({rows}).",
    "dlmtool_mean_length": "{name}: 'Mean length' is of all fish, but the methods need the mean above lc.",
    "dlmtool_row_mistyped": "{name}, row {number}: left out {row}, which looks like a mistyped row of lengths. Name "
    "it like 'CAL 2010'.",
    "list_without_dates": "{name}: the list has no dates, so its columns were taken as the years 1 to {count}. If "
    "they are samples within a year, add dates to it.",
    "no_row_has": "no row has {absent} (<data.where.{key}>). The values are {column}.",
    "kinds_of_measurement_mixed": "rows with {names} in {column} were all used alike; {choose}.",
    "super_period": "a negative month marks a super-period, whose one fitted row may pool the fish of several years. "
    "Each row was read as a sample of its own year alone.",
    "fleet_list_unread": "{name}: the list of fleets at the top could not be read, so any survey was read as a "
    "fishery. Choose the fisheries with <data.where = {{ fleet = [1, 2] }}>.",
    "code_guessed": "{text}, in {place}. {advice}",
    "point_taken_as_decimal": "the point in {column} was taken as decimal, but {doubt}",
    "serial_dates": "numbers such as {first} were taken as {which}'s serial dates, which puts that one in {year}. "
    '<data.date_origin>[[ is "excel" or "r"| settles it]].',
    "dates_read_as_ydm": 'dates such as {example!r} were read as year-day-month. <data.date_order = "ydm"> confirms '
    "that.",
    "months_unused": "in {example!r} the day or the month could come first, so only the years were used. To let "
    '[[`assess`|the assessment]] learn growth from the months, set [[<data.date_order = "dmy"> or '
    '"mdy"|<data.date_order>]].',
    "year_taken_last": "in dates such as {example!r} the year was taken to come last. <data.date_order> settles it.",
    "fewer_seasons_than_set": "<data.seasons> is {seasons}, but {column} goes no higher than {largest}.",
    "year_and_date_disagree": "the year and {column} disagree in {count} ({rows}). The year was used; <data.columns = "
    '{{ year = "" }}> uses the date.',
    "total_may_be_added": "{largest} close to the sum of the others, and all were added. If that is a total, "
    "everything is counted twice: choose with {setting}.",
    "total_added": "{found}. If that is a total, everything is counted twice: choose with {setting}.",
    "joint_rows_added": "the rows with {joint!r} in {column} were used with the others. If they are their sum, "
    "everything is counted twice: choose the rows with <data.where>.",
    "trips_missing": "the trips of {count} ({rows}) are not in {name}, such as {fish}.",
    "no_row_of_traits": "no row has {names}, so this file gives no life history. Check the spelling.",
    "gap_in_years": "{gap}. If it is mistyped, the model runs over years that have no data. {advice}",
    "year_in_future": "{place} is in the future.",
    "files_years_apart": "The files are for years far apart ({spans}). Check that they number years alike.",
    "knowledge_unused": "Not used by {title}, whose results leave out what they say: {keys}.{way_out}",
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
    "fish_beyond_linf": "{share:.0%} of the fish are longer than Linf ({linf:.4g}), which even an unfished stock would "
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
    "narrow.[[ Remove <production.process_error = false>.|]]",
    "index_lacks_contrast": "A production model most often fails because the index has little contrast. [[Give r a "
    "prior, and fix initial_depletion if the fishery's history suggests a value.|]]",
    "productivity_undetermined": "The data hardly determine the stock's productivity. That takes an index that both "
    "falls under heavy catches and recovers under light ones. [[Give r a prior, and fix initial_depletion if the "
    "fishery's history suggests a value.|]]",
    "index_too_short": "The index has only {count} values, too few to trust the estimates or their intervals.",
    "index_flat": "The fit explains the index no better than a flat line would. A steady index fits a stock that is "
    "barely fished, and equally one that stays depleted, so do not rely on MSY or status.",
    "years_without_catch": "There is no catch for {years:spans}, so other data from then are left out.",
    "m_from_oldest_aged_fish": "M rests on the oldest fish that was aged. A small or fished sample lacks "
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
    "tail_against_managed": "The catch has fallen, but the large fish have not come back, as they would if fishing had "
    "eased. So despite <history.managed = true>, the answer gives a chance of {chance:.0%} that the fish have run "
    "out. If the gear misses large fish, say so with <integrated.selectivity>.",
    "sources_disagree": "The sources of data disagree. Taken alone with the priors, they give an SPR of {each}. The "
    "answer combines them, and its interval may be too narrow. Check whether each source covers the same stock and "
    "years.",
    "samplers_not_compared": "The two samplers cannot be compared until both have converged.",
    "laplace_shifts_posterior": "The Laplace approximation shifts {differing}: {gap}. Prefer the joint sampler to it "
    "and to a maximum-likelihood fit.",
    "poor_predictive_check": "The model reproduces {statistic} poorly: only {inside:.0%} of {n} observations are "
    "inside their 95% posterior predictive range.",
    "zero_means_no_fishing": "The {kind} is zero in {years:spans}, which is taken to mean that there was no "
    "fishing{although}. If those years are only missing, leave them empty: the answer turns on it.",
    "growth_refused": "Growth was not estimated: {reason}",
    # Management and studies
    "years_without_data_left_out": "Means and slopes leave out the years without data: {gaps}.",
    "rule_gave_no_advice": "{name} gave no advice in {share:.1%} of the draws, which are left out.",
    "advice_far_above_status_quo": "Over 1.5 times status quo is advised by {rules}. These rules have no ceiling.",
    "no_f_reaches_target": "In {share:.0%} of the draws no F up to {max_f:g} brings SPR down to the target, as fish "
    "spawn before they are caught. The OFL there is the catch at that F, and rests wholly on the selectivity.",
    "interim_catch_too_large": "The stock cannot give the {catch:number} assumed for {year} in {share:.0%} of the "
    "draws.",
    "sigma_below_assessments": "The log SD of {sigma:g} is less than the assessment's own, {own_sd:.2f}, so the "
    "chance of overfishing is more than P*.",
    "refit_without_components": "A component has no future data, so effort_by_assess refits the model without its "
    "components.",
    "scenarios_not_run": "The scenarios with another gear or M were not run. {reason}",
    "scenario_did_not_converge": "The scenario {label} was not run, as the assessment under it did not converge.",
    "scenario_impossible": "The scenario {label} was not run: {fault}",
    "reference_years_differ": "No <rules.reference_years> is set, so the last {count} years were used[[, where "
    "`advise` takes all the years of catch. To apply the rule that was tested, give this evaluation to `advise` "
    "(--tested)|]].",
    "many_draws_impossible": "Many draws were impossible in {scenarios}. The results are for the stocks that were "
    "possible, not for the whole of the ranges.",
    "catch_cannot_be_taken": "Under {scenario}, the stock cannot give that catch every year in {share:.0%} of the "
    "draws.",
    "draws_left_out": "In {share:.1%} of the draws a reference point that was asked for does not exist; they are left "
    "out.",
    "lime_rule_at_bound": "LIME's last SPR rests on a parameter at the end of its range: do not rely on lime_spr.",
    "last_advice_stood_in": "ICES's rules start from the last advice. Without <rules.previous_limit>, the mean catch "
    "of the last {catch_years} years stands in for it ({last:number}).",
    "ices_series_ends_early": "ICES's rules take the {name} of {end} as the latest; other data go on to {last_year}.",
    "rfb_needs_k": "ices_rfb is unsafe if k is {medium_k} or more. Give <life_history.k>.",
    "ices_f_assumes_m_over_k": "LF=M takes M/k to be {usual_m_over_k}, and this stock's is {ratio:.2g}. ices_f then "
    "makes fishing look {direction} than it is.",
    "chr_outside_its_k": "ICES uses ices_chr for k from {medium_k} to {fast_k}, and <life_history.k> {own}.",
    "incomplete_catch_left_out": "The catch of {years:spans} lacks a fleet or a season, and is left out. Enter 0 "
    "where nothing was caught.",
    "no_reference_period": "No reference period is set, so all the years of catch are used ({first} to {last}). "
    "Status quo and the target rules take it as a time of stable, acceptable fishing: set <rules.reference_years>.[[ "
    "An operating-model file defaults to its last ten years instead, so a rule tested on one may not be this one.|]]",
    "tested_years_not_covered": "The rules were tested with the reference years {first} to {last}, which this stock's "
    "data do not cover. {own_first} to {own_last} were used, so the rules that read them are not quite those tested.",
    "tested_settings_used": "[[The stock file differs|The settings differ]] from the test: {unlike}. "
    "The tested settings were used.",
    "target_differs_from_test": "<reference_points.spr_target> is {now:g}, and was {then:g} in the test.",
    "tested_on_another_stock": "The rules were tested on {tested}, and this is {name}.",
    "proposal_changes_gear": "The proposal also orders {gear}, which the table of regulations does not show.",
    "rules_did_not_pass": "These rules {words}: {names}.",
    "intervals_wider_than_errors": "The 50% intervals of {names} held the truth in up to {share:.0%} of the fits, so "
    "they are wider than these fits' errors. Priors or penalties that agree with this truth can do that, as can "
    "random effects that are not redrawn.",
    "fits_did_not_converge": "{failed:,} of {total:,} fits did not converge (at worst {share:.0%} of a cell). They "
    "are listed among the replicates, and left out of the errors and coverage.",
    "rule_was_silent": "{rule} gave no advice in {silent:,} of {asked:,} decisions ({share:.1%}){why}. What was in "
    "force then stayed.",
}

# Notes, and warnings of what was tidied, assumed or left unused without harm to the answer.
HOUSEKEEPING: dict[str, str] = {
    # Data files
    "weights_not_whole": "{column} marks {fish} as gutted, or as not really weighed. They were left out of the "
    "length-weight curve, and their lengths are used.",
    "weights_computed": "the weights of {fish} in {column} lie on one exact curve, so they seem computed from the"
    " lengths. The length-weight curve is from the other fish.",
    "aged_rows_incomplete": "left out {count} with no age, length or count ({rows}).",
    "aged_lengths_mistyped": "left out {fish} ({rows}) with lengths of {length}, as the next longest is {limit:g}. "
    "They seem to be mistyped, or codes for no length.",
    "age_seems_a_code": "left out {fish} of age {code:g} ({rows}), as that seems to be a code for no age: {why}. "
    '<{key}> confirms it, or is [[""|“None”]] if the age is real.',
    "age_length_key": "an age-length key, with the ages along the top. Each length was taken as it is written.",
    "ages_divided": "{column} was divided by {in_a_year:g} to give years.",
    "weights_do_not_rise": "{column} does not rise with length as one fish's weight does, and was not used.",
    "odd_weights_left_out": "the weights of {fish} are far from those of others of their length, and were left out of "
    "the length-weight curve (row{plural} {rows}). Their lengths are used: check both.",
    "no_maturity_curve": "no maturity curve could be fitted to {immature} immature and {mature} mature fish. It takes "
    "{fewest_staged} fish, with {fewest_of_a_kind} of each kind, whose share mature rises past a half with length.",
    "sex_codes_unknown": "{column} has {codes}, so the sexes were not told apart. Give the code for females and then "
    'that for males, as in <{key} = "{first}, {second}">.',
    "taken_as_unsexed": "fish with {codes} in {column} were taken as unsexed (<{key}>).",
    "stages_unused": "<{key}> is not used, as no column has stages for these fish; <data.columns.maturity> names one.",
    "stages_unclear": "{column} has the stages {stages}, and scales differ in which are mature, so no maturity curve "
    'was fitted. List those of fish that have spawned or will this season, as in <{key} = "{choices}">; or '
    '[[""|“None”]] to leave them unused.',
    "stages_taken_as": "mature stages: {adult}; immature: {young} (<{key}>).",
    "weights_unused": "the weights in {column} were not used: {reason}",
    "weights_missing": "{column} has no number in {rows}; those fish have no weight.",
    "bin_labels_unused": "these lengths are measurements, not labels of bins, so <data.bin_labels> was not used.",
    "bins_joined_to_widest": "{found} All were joined into bins of {width:g}, or the gaps would count as lengths with "
    "no fish.",
    "bins_joined": "its bins were joined into bins of {width:g} (<data.bin_width>).",
    "labels_skip": "the labels skip after {after}. The missing bins were taken as empty, and all as {step:g} wide. "
    "Set <data.bin_width> to confirm that, or write unequal bins as ranges such as 10-12.",
    "bin_labels_are": "the bin labels are {names}{which}.",
    "bins_run_to_next": "a bin such as {start:g}-{end:g} was taken to run up to {next_start:g}.",
    "bins_are_ranges": "the bins are the ranges in the file.",
    "bins_as_coarsest": "the lengths were measured to the nearest {nearest}, so the bins are as wide as the coarsest.",
    "lengths_binned": "the lengths were put in bins of {width:g}; <data.bin_width> changes that.",
    "counts_are_in": "the counts are in {columns}; <data.columns.count> chooses.",
    "months_followed": "[[`assess`|The assessment]] follows the months. Other methods add up each year; "
    "<data.seasons> keeps them apart.",
    "samples_scaled": "each sample was scaled to {sample_sizes:g} fish (<data.sample_sizes>).",
    "fleets_separate": 'the fleets are kept separate (shares of the fish: {shares}); [[<data.fleets> is "separate", '
    '"pooled" or "catch_weighted"|<data.fleets> has the other choices]].',
    "gears_weighted": "the gears were pooled with weights from their catch in numbers (mean weights: {mean_shares}), "
    "and each sample keeps its number of fish.{detail}",
    "headers_taken_as_times": "headers such as {dates!r} were taken as times.",
    "no_header": "there is no header; the columns were taken as {names}.",
    "one_row_each": "one row a {which}, in {rows}.",
    "fish_left_out": "left out {fish} {why}.",
    "zero_sample_size": "left out {fish} with a sample size of zero.",
    "scaled_to_own_size": "each sample was scaled to the sample size beside it.",
    "scaled_to_file": "the samples were scaled to the sizes in {name}{detail}.",
    "counts_raised": "the counts were raised by {column}, then scaled back to each year's fish.",
    "samples_by_bins": "a table of {samples} by {bins}.",
    "bins_by_samples": "a table of {bins} by {samples}.",
    "shares_unused": "did not use {repeats}, which are shares of the counts.",
    "columns_of_raw_lengths": "{columns} of raw lengths, one cell a fish.",
    "column_left_out": "the numbers in {column} were left out, as its header is not {what}.",
    "bins_come_twice": "the bins come twice, as for females and males, and were added.{under}",
    "derived": "<{key}> = {value:g} (log SD {log_sd:.2f}) is derived from {how}.",
    "t0_derived": "<t0 = {value:.3g}> (SD {sd:.2g}) is derived from {how}.",
    "lengths_converted": "life history in {kind} is converted as {intercept:.3g} + {slope:.4g} x {kind}, from {fish:,} "
    "fish that were measured both ways.",
    "ages_not_used": "{column} seems to hold the ages of {fish}, which would show growth. To use them, set "
    '<data.columns.age = "{header}">; <data.columns.age = ""> leaves them.',
    "spawning_months": "the gonads are heaviest in {months}, which seems to be the spawning season.{stages}",
    "sheet_unused": "<data.sheet> is not used: no file that it applies to is a workbook or an R file with named "
    "tables.",
    "rows_added_up": "added up to {rows} for each {which} and fleet.",
    "fleet_without_values": "fleet {fleets} has no values, and was left out.",
    "means_combined": "the means within each year were combined, weighted by their numbers of fish.",
    "sizes_from_setting": "the numbers of fish are those of <data.sample_sizes>.",
    "interval_columns_left_out": "{columns} look like the ends of an interval around {series}, and were left out. If "
    "they are series of their own, list them all in <{key}>.",
    "interval_unused": "{columns} give an interval, which is not used. A column 'cv' would weight each year.",
    "periods_of_one_series": "the columns {columns} are the {kind}s of one series.{unused}",
    "values_left_out": "left out {values} {why} ({rows}).",
    "fleets_numbered": "the lengths number their fleets, so these were numbered in the order of the columns: "
    "{pairs}.[[ A list in <data.columns.catch> gives another order.|]]",
    "cv_converted": "{column} gives the SD of the logarithm as sqrt(log(1 + CV^2)).",
    "own_life_history_followed": "[[[life_history] was|What you entered was]] followed, not <data.traits>, for "
    "{names}.",
    "defaults_of_methods": "Defaults, for the methods that use them: {defaults}.",
    "methods_still_need": "LIME and LB-SPR still need {missing}[[ under [life_history]|]].",
    "catch_unit_needed": 'To fit the catch, set <data.catch_unit> to "weight" or "numbers".',
    "datras_classes": "DATRAS records: the classes were put in {name}, by {column}; <data.length_unit> chooses.",
    "datras_factor_missing": "{column} is missing in {rows}, and was taken as 1.",
    "datras_per_hour": "the numbers an hour (DataType C) were turned into numbers in the haul, by its duration.",
    "not_utf8": "{name} is not UTF-8 and was read as Windows-1252, which gives {odd}.[[ If that looks wrong, set "
    '<data.encoding>, such as "cp1251"; the numbers do not depend on it.| The numbers do not depend on it.]]',
    "header_rows_joined": "the header is in two rows, which were joined: {example}.",
    "rows_above_table": "skipped {rows} above the table, from {titles}.",
    "other_quantities_left_out": "{column} names several quantities. The {what} is in the {rows} with {own}, and "
    "those with {names} were left out.",
    "interval_rows_left_out": "the index is in the rows with {middle} in {column}. The others look like the ends of "
    "an interval, and were left out. <data.where> chooses otherwise.",
    "dlmtool_row": "{name} is a DLMtool Data file: read its row {row!r}{detail}.",
    "dlmtool_lengths": "{name} is a DLMtool Data file: read its CAL rows. Its life history is not used.",
    "spict_vectors": "SPiCT's vectors: read only {columns}.",
    "where_column_not_here": "there is no column {key!r}, so <data.where.{key}> leaves out nothing here.",
    "index_rows_all_kept": "{problem} An index may come from another fleet, so every row was kept.",
    "rows_kept": "<data.where> keeps the {rows} with {texts} in {column}, and leaves out {total}.",
    "signs_ignored": "ignored the signs of the {found}.",
    "fleet_column_chosen": "the {role} is {column}, not {columns}; see <data.columns.fleet>.",
    "tabs_read_as_one": "several tabs in a row were read as one, which gives every row one value under each name.",
    "unequal_seasons": "{name}: the seasons are of unequal length, so each was taken as its middle month.",
    "file_declares_survey": "{name}: the file declares fleet {named} to be a survey, which [[`lime-jax assess`|the "
    "assessment]] follows unless <integrated.surveys> is set. <data.where> chooses the fleets.",
    "surveys_left_out": "{name}: left out {samples} from surveys, fleet {named}, which are not the fishery's catch. "
    "{choose} reads them too.",
    "sex_code_switches_off": "in {rows} the code in {column} switches off {which} of the fish, as in Stock Synthesis: "
    "0 and 1 use the first set of bins, 2 the second, and 3 both.",
    "rows_set_aside": "left out {count} {what} ({rows}: {sample}).",
    "codes_blanked": "{text} (<{key}>), in {place}.",
    "code_blanked": "{text}, in {place}.",
    "no_years": "there are no years, so this is taken as year {year}; <data.last_year> or "
    "[[columns.year|<data.columns.year>]] sets it.",
    "split_year": "a year such as {example!r} is named by its first part.",
    "filled_down": "{rows} with nothing in {column} took the value above.",
    "only_parts_counted": "{found}, so only those parts were counted. {setting} chooses otherwise.",
    "trips_joined": "joined {columns} from {name}, by {by} (<{key}>).",
    "sheet_chosen": "{name}: read the {kind} from {noun} {filled!r}, not {others}; <data.sheet> chooses.",
    "traits_unused": "did not use {columns}. Head each column with the name of a trait, such as linf.",
    "traits_row": "row {row} gives {values}.",
    "columns_understood": "{parts}.",
    "settings_unused": "[[Given in the stock file|Entered]], and not used here: {keys}.",
    "counts_not_whole": "some counts are not whole numbers, as if raised or weighted. Their sums ({lowest} to "
    "{highest}) were taken as the sample sizes; <data.sample_sizes> gives others.",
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
    "sampled_share_unknown": "The gears that were sampled are taken to land {share:.0%} of the catch, and gears of "
    "unknown selectivity the rest. If you know their share, [[set|answer]] <history.sampled_share>[[.| in step 2.]]",
    "fleets_taken_by_year": "The best sampled fleets are followed month by month. The fish of {fleets} are added up by "
    "year.",
    "held_in_place_of_given": "<integrated.fix.{name}> is used, and not <life_history.{name}>.",
    "sampled_share_from_catch": "The fleets with lengths land {share:.0%} of the recent catch. The selectivity of any "
    "others is taken as unknown.",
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
    "steps_from_life_history": "These fish grow or die fast, so LIME takes {steps} time steps a year, with the samples "
    "spread over them. For samples from one short season, set <lime.steps_per_year = 1>.",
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
    "process_error_penalty": "Unless they have priors, penalties keep initial_depletion near 0.6 (log SD 0.3), r near "
    "0.25 (log SD 1), and sigma_process near the SD of the index. If fishing began with the series, set "
    "<production.fix.initial_depletion = 1>.",
    "no_process_error": "As <production.process_error> is off, biomass follows the curve exactly. For a stock that "
    "also varies by chance, the intervals are then far too narrow.",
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
    "methods_at_medians": "The other methods cannot estimate the life history, so they take the main assessment's "
    "medians as exact: {values}. Their intervals are too narrow, and their agreement is no check of those values.",
    "methods_at_derived": "The other methods take the derived life history as exact: {values}. Their intervals are "
    "far too narrow.",
    "priors_listed": "{label}: {priors}.",
    "fixed_parameters": "Fixed, so the intervals leave out their uncertainty: {names}. A prior frees each.",
    "stocks_assessed_alone": "Each stock was assessed alone. Its own report gives its assumptions and priors.",
    "laplace_holds": "The Laplace approximation holds for this stock: {gap}.",
    "adapted_again": "Some steps diverged, so the chains were adapted again, to accept {acceptance:.3g}.",
    "hypotheses_sampled_alone": "Each of {count} hypotheses was sampled alone. A chain has their draws one after "
    "another, in the shares that the assessment gives them, so judge mixing by this result's figures and not by whole "
    "chains.",
    "quantity_does_not_exist": "{name} does not exist in {share:.0%} of the draws, so it is not summarised.",
    "varied_values_are_centres": "Each value of {keys} is the centre of a prior, and the data can pull away from it. "
    'To hold them, set <integrated.life_history = "known">.',
    "varied_key_has_prior": "<{key}> also has a prior[[ in the stock file|]]. If that gives its own centre, vary it "
    "instead.",
    "series_shapes_prior": "Whatever its weight, the course of the catch or the effort still shapes the prior on past "
    "fishing.",
    # Management and studies
    "assessment_says": "The assessment says: {headline}",
    "ices_rules_need_last_advice": "Set <rules.previous_limit>, the last advice, to get ICES's rules too: {rules}.",
    "reference_period_of_advice": "The reference period is {years:spans}. Advice is in the unit of the catch data.",
    "draws_give_fresh_errors": "The draws give each year's data fresh errors: {errors}. They say how well the data "
    "fix a rule's answer, not whether that catch is safe. [[`lime-jax mse`|Step 5]] tests the rules themselves.",
    "status_quo_share": "Status quo is {share:g} of the reference period's mean catch.",
    "rules_adjust": "These rules adjust {start}: {rules}.",
    "indicators_used": "multi_indicator uses only {indicators}.",
    "threshold_below_target": "cpue_target_underexploited has its threshold at 80% of its target, as the published "
    "one is on it.",
    "mean_length_over_all_fleets": "Mean length is over all fleets, so a change in which were sampled looks like one "
    "in the stock.",
    "how_ofl_is_set": "The OFL is the catch at the F that gives an SPR of {spr_target:.0%} "
    "(<reference_points.spr_target>), in each of {count:,} draws from the assessment. Its log SD in {year} is "
    "{own_sd:.2f}. The ABC is the {p_star:.0%} point of {source}.",
    "interim_catch_taken_as": "The catch before {year} is taken to be {catches}.",
    "advice_starts_after_data": "The advice starts in {year}, the year after the data. If fishing has gone on since, "
    "give those catches[[ (--interim-catch)|]].",
    "p_star_holds_so_far": "P* holds only as far as the assessment does. Estimates lean towards the prior, so the OFL "
    "of a stock that is truly fished too hard tends to be too high.",
    "acl_is_ramped": "The ACL is the ABC, cut where the median biomass is under {top:.0%} of its unfished level, to "
    "nothing at {bottom:.0%}[[ (<management.ramp_top> and ramp_bottom)|]].",
    "rules_read_length_samples": "Here the catch rules read the mean of the length samples, not "
    "<data.mean_lengths>.[[ So does `advise --tested`.|]]",
    "replicates_are_draws": "Each replicate is a draw from the assessment. The rules start in {first_year}, and each "
    "decision sees the data up to the year before. Effort and catch are compared with those of the last year of data.",
    "implementation_assumed": "{compliance:.0%} of the fishing obeys a rule, and the rest goes on as today. "
    "{release_mortality:.0%} of released fish die. What is ordered is missed each year with a CV of "
    "{implementation_cv:g}. These are assumed, not estimated[[: set them under [management]|]].",
    "decision_interval": "Rules decide every {interval} year(s). A step in effort is at most {largest_change:.0%}. "
    "The chance given for a fixed measure is that if everyone complies.",
    "sampling_repeats": "Sampling repeats that of the last years, {fish:,.0f} fish a year, with the clustering and "
    "misfit that the assessment estimated.",
    "reference_period_of_rules": "The catch rules' reference period is {years:spans}.",
    "how_to_apply_a_rule": "[[To apply a rule as it was tested, give this evaluation to `advise` (--tested).|The "
    "first step of each rule is in the table of rules.]]",
    "rule_not_run": "{name} was not run: it needs {need}.",
    "other_scenarios": "In the other scenarios the rules keep their settings, and the truth differs: the gear is "
    "domed; M is 1.5 times higher, or lower; catchability grows by a further 2% a year; recruitment is a quarter of "
    "the usual for five years; or compliance is halved.",
    "refit_in_base_only": "{rules} refits a model at each decision, so it was run in the base scenario alone, and "
    "cannot outrank a rule that passes in more.[[ --robustness runs it in every scenario.|]]",
    "stocks_drawn_again": "Stocks were drawn again {unreached:,} times because their depletion could not be reached, "
    "and {unsound:,} times because their selectivity or maturity was impossible.",
    "reference_period": "The reference period is {years:spans}.",
    "base_of_rules": 'With <rules.base = "{base}">, these rules adjust {start}: {rules}.[[ That matters, so give '
    "`advise` the same [rules], or this evaluation (--tested).|]]",
    "ices_rules_in_loop": "ICES's rules start from the mean catch of the last {catch_years} years. Lc, the index "
    "trigger and the harvest rate are set once, from the history; Linf and k have the analyst's bias. Each rule is "
    "applied whatever k is, though ICES uses ices_rfb below {medium_k} and ices_chr from there to {fast_k}.",
    "ices_interval_differs": "Advice is given every {interval} year(s), where ICES applies {other}. Set "
    "<management.interval> to test a rule as ICES uses it.",
    "measures_assume": "Today is {year}. F is taken to follow effort in proportion, and a limit to be obeyed by every "
    "fleet, with no change in where or how they fish. A limit can only add to the gear's own selection.",
    "release_mortality_assumed": "{release_mortality:.0%} of released fish are taken to die. Yield is the weight "
    "landed.",
    "gear_change_assumes": "A new gear keeps each fleet's effort, and the fish that escape it are unharmed. Only "
    "trials can say what mesh, hook or gap gives a length.",
    "one_length_for_all_shapes": "One gear is taken to keep every species from the same length. A real mesh or gap "
    "keeps deep-bodied fish from a shorter length than slender ones.",
    "weighted_by": "Each stock counts by {basis}.",
    "steps_depend_on_order": "Each step keeps the changes before it. Another order would share the change out a little "
    "differently.",
    "limits_tried_up_to": "Limits are tried up to Linf, {longest:number}, in the unit of the lengths.",
    "projection_limit": "The limit is {limit:.0%} of the unfished biomass[[ (reference_points)|]].",
    "projection_draws": "Parameters are drawn from {source}. {what} varies independently each year, with {spread}.",
    "projection_fishing": "Each draw is fished at its own current F or reference point, exactly; no error in applying "
    "them is included. Selectivity and biology stay as in the last year.",
    "ices_advice_year": "ICES's advice is for {year}. The assessment is taken to be made in {made}, and the last "
    "advice to be the one for {made}.",
    "index_trigger": "The index trigger is {index_trigger:.6g}, which is {trigger_over_lowest} times the lowest "
    "index. ICES sets it once: keep it for later years in <rules.index_trigger>.",
    "rfb_multiplier": "The multiplier of ices_rfb is {multiplier:g}, {why}.",
    "rb_keeps_cutting": "ices_rb has no target and keeps cutting the catch. ICES uses it only when no other rule can "
    "be.",
    "ices_rule_works_out": "{rule} works out at {catch:number}. {clause}. ICES's advice by it holds for {held}.",
    "rules_lc_unused": "<rules.lc> ({own:g}) was not used: the mean lengths are of the fish from <mean_length.lc> up.",
    "ices_f_meaning": "ices_f is the mean length from Lc = {lc:g} up ({source}), over LF=M = {lfm:.5g}, which takes "
    "M/k to be {usual_m_over_k}.",
    "chr_harvest_rate": "The harvest rate of ices_chr is {harvest_rate:.6g}: the mean of catch over index in "
    "{years:spans}, when mean length reached LF=M. ICES sets it once: keep it for later years in <rules.harvest_rate>.",
    "chr_harvest_rate_unknown": "Mean length never reached LF=M, so the harvest rate of ices_chr is below "
    "{harvest_rate:.6g}, the lowest of those years. Any such rate gives the largest cut that the stability clause "
    "allows.",
    "rules_as_tested": "The rules have the settings with which they were tested. There, each held for {interval} "
    "year(s).",
    "later_years_assume": "Each later year assumes that the limits before it are caught in full.",
}

# Why something cannot be done.
REFUSALS: dict[str, str] = {
    # Projections
    "no_such_scenario": "{text} is no scenario. Write current, ftarget, f40, fmsy, a share of one of them such as "
    "0.75fmsy, none, f=0.2 or catch=500; a catch is in the unit of the catch data.",
    "scenario_not_possible": "The scenario {scenario} cannot be projected: {reason}",
    "target_not_possible": "The target {target} cannot be used: {reason}",
    "production_has_no_spr": "the production model has no ages, and so no SPR. Use fmsy, which here is UMSY.",
    "projection_needs_convergence": "An assessment that has not converged cannot be projected. {reason}",
    "fit_supports_no_projection": "This fit cannot support a projection. {reason}{advice}",
    "project_with_priors": "[[ Give it priors, and use --sample.|]]",
    "last_year_at_bound": "The last year's state rests on a parameter at the end of its range, or has no standard "
    "error, so this fit cannot say how uncertain the future is.[[ Project from a posterior (--sample), or see the "
    "warnings of `lime-jax fit`.|]]",
    "reference_point_missing": "In {share:.1%} of the draws a reference point that was asked for does not exist. Use "
    "other scenarios, and a share of the unfished biomass as the target.",
    "component_missing": "This needs the component {names}, which a saved file cannot hold.[[ Give it again: "
    "lj.load(path, components=[...]).|]]",
    # Data files
    "questions": "There are {count} things to settle.",
    "count_or_not": "this may be the number of fish in each row, or some other number. Set "
    '<data.columns.count = "{name}"> if it counts the fish, or <data.columns.count = ""> if '
    "each row is one fish.",
    "one_fish_or_several": "{rows} repeat an earlier row, with the same length and the same value here. Set "
    '<data.columns.fish = "{name}"> if they are the same fish, or <data.columns.fish = ""> if'
    " every row is another.",
    "lengths_are_means": "each row seems to hold the average length of a landing or a sample. Averages have no "
    "small or large fish, so they are no length frequency: give the file as "
    "<data.mean_lengths>. If these are single fish or length classes after all, set "
    '<data.columns.length = "{name}">.',
    "months_or_years": "the columns {first} to {last} may be the months of one year, or numbered years. "
    '<data.numbered_columns> says which[[: "months" or "years"|]].',
    "headers_are_no_times": "the lengths are in {column}, so the columns {columns} should be samples, but their "
    "headers are not years or dates. Write them in full, like 2019 or 2019-02.",
    "parts_or_quantities": "rows of one time differ here ({names}), and may be parts of the {what} or different "
    "quantities, such as its weight and its value. Choose the rows with <data.where = {{ "
    '"{header}" = "{first}" }}>, or have them added with <data.columns.stratum = "{header}">.',
    "life_history_in_another_length": "The fish were measured in {own}, but the life history is in {theirs}. Convert "
    "its lengths, or add a column of {theirs} for ten or more of the fish.",
    "not_a_workbook": "{name} is {what}. Save the table as xlsx, ods or CSV.",
    "zip_archive": "{name} is a zip archive, which holds {members}. Unpack it, and give the table's own file.",
    "no_lengths_to_divide": '{source}: there are no lengths to divide. [[Add lengths = "file.csv" under [data]|Add '
    "them in step 1]].",
    "life_history_of_every_species": "[[{source}: |]]<life_history.{own}> would be given to every species. Move the "
    "life history to a table with a row a species, and name that as <data.traits>.",
    "bins_do_not_nest": "{found} They do not nest; check <data.bin_labels>. {advice} one kind with <data.where>, "
    "<first_year> or <last_year>.",
    "bins_cannot_be_joined": "its bins of width {high} cannot be joined into bins of {width:g}. [[Remove|Clear]] "
    "<data.bin_width>, or make it a multiple of theirs.",
    "too_many_bins": "bins of width {width:g} up to a length of {longest:g} would be more than the limit of "
    "{max_bins}. Raise <data.bin_width>, or lower <data.max_length>.",
    "bin_width_differs": "its bins are {step:g} apart, so <data.bin_width> cannot be {wanted:g}. [[Remove that "
    "key|Clear it]].",
    "only_one_length": "there is only one length, {length:g}. Set <data.bin_width>.",
    "label_does_not_fit": "the label {value:g} does not fit bins of width {width:g} like the others. Correct it, or "
    "[[remove|clear]] <data.bin_width> if the bins are unequal.",
    "lengths_in_order": "the lengths run in order with none repeated, so {columns} may hold counts. [[Under [data], "
    'set|Set]] <columns = {{ count = "{names}" }}>.[[ A list adds several, and with <fleets = "separate"> makes each '
    "a fleet; if they are samples, head them with their years.|]] {confirm}",
    "all_fish_too_long": "every fish is longer than <data.max_length> ({longest:g}).",
    "no_fleet_column": '<data.fleets> is "{given}", but no column gives the fleet. Set <data.columns.fleet>.',
    "weighting_needs_catch": '<data.fleets = "catch_weighted"> needs <data.catch>, by fleet, and <data.catch_unit>.',
    "fleet_without_catch": "fleet {fleets} has lengths but no catch in {years}, so they cannot be weighted. Give that "
    'catch, or set <data.fleets = "pooled">.',
    "no_header_or_decimal_commas": "there is no header, so this could be one column with decimal commas, or two "
    'columns. Add a header, or set <data.decimal = ",">[[ or "."|]].',
    "proportions_without_sizes": "the values are proportions, which do not say how many fish were measured. Set "
    "<data.sample_sizes> to the number of fish measured: one number, or a file with a row for each year.",
    "too_many_bins_to_linf": "Bins of width {width:g} up to {highest:g} would be more than the limit of {max_bins}. "
    "Check that <life_history.linf> and the lengths are in the same unit, or raise <data.bin_width>.",
    "where_column_absent": "<data.where> names the column {key!r}, {absent}",
    "named_column_absent": "<data.columns.{role}> is {name!r}, {absent}",
    "correlation_incomplete": "[[{source}: |]]<priors.{name}> needs both correlated_with and correlation.",
    "correlation_needs_prior": "[[{source}: |]]<priors.{name}> is correlated with {other}, which needs its own "
    "lognormal prior.",
    "correlation_twice": "[[{source}: |]]<priors.{name}>: give a correlation once, and one at most for each parameter.",
    "needs_one_column": "<data.columns.{role}> must name one column of this file.",
    "total_without_parts": "this total is given without its parts. Name the column that holds all the {kind} as "
    "<data.columns.{kind}>.",
    "catch_total_differs": "{column} is not the sum of {columns}. Set <data.columns.catch>.",
    "must_be_above": "[[{source}: |]]<life_history.{large}> ({high:g}) must be above <{small}> ({low:g}). Check both, "
    "and their units.",
    "unknown_guess": "{source}: unknown key <guesses.{name}>. The keys there are m, <linf> and k.",
    "guess_for_given_value": "[[{source}: |]]<guesses.{name}> is for a derived value, but <life_history.{name}> is "
    "given.",
    "depletion_range_reversed": "[[{source}: |]]<history.depletion> in {year}: lower must be below upper.",
    "effort_spell_reversed": "[[{source}: |]]<history.effort> since {since}: until must be a later year.",
    "cannot_be_above": "[[{source}: |]]<{table}.{small}> ({low:g}) cannot be above [[{large}|<{table}.{large}>]] "
    "({high:g}). Set both.",
    "bad_missing_code": '{source}: <data.missing_codes.{role}> is {codes!r}; give a number, a list of them, or "".',
    "first_year_after_last": "[[{source}: |]]<data.first_year> ({first_year}) is after <last_year> ({last_year}).",
    "unknown_encoding": '{source}: <data.encoding> {encoding!r} is unknown. Use a name like "cp1252".',
    "not_finite": "<{prefix}{key}> must be a finite number, not {value}.",
    "not_a_choice": "<{prefix}{dotted}> cannot be {found!r}. The choices are: {choices}.",
    "bad_value": "<{prefix}{dotted}> is {found!r}; {problem}.",
    "no_data": '{source}: there are no data. [[Add, for example, lengths = "lengths.csv" under [data]|Add lengths in '
    "step 1]].",
    "not_fishlife": "{name} is not FishLife's table. That is FishBase.rda, in the data folder of "
    "github.com/James-Thorson-NOAA/FishLife.",
    "traits_in_another_unit": "[[{source}: |]]<data.traits> is in {own}, but the lengths are in {unit}.",
    "method_needs": "{method} needs {missing}[[ under [{table}]|]].{way_out}",
    "times_without_zone": "its times have no time zone, and the month of {count:,} of them depends on it, as for "
    '{date}. Set <data.time_zone> to where they were recorded, like "Asia/Manila".',
    "unknown_time_zone": '<data.time_zone> {zone!r} is unknown. Use a name like "Asia/Manila".',
    "rows_hold_different_quantities": "the rows hold different quantities ({names}), which must not be added. Say "
    'which is the {what}: <data.where = {{ "{header}" = "{own}" }}>.',
    "several_species": "there are {count} species or stocks: {names}. [[Choose one under [data]: <where = {{ "
    '"{header}" = "{first}" }}>. A list of names pools them.|]]',
    "negative_codes": "there are {found}. In Stock Synthesis a negative year, fleet or sample size leaves a row out "
    'of the fit, and a negative month starts or ends a super-period. Set <data.negative_codes = "drop"> to leave out '
    'the former, or "keep" to read every row without its signs.',
    "too_many_fleets": "{count:,} fleets ({fleets}) are more than the limit of {max_fleets}. Name another column as "
    '<data.columns.fleet>, or [[""|“None”]] for none.',
    "no_such_file": "<data.{kind}>: there is no file {path}. {advice}",
    "only_surveys": "{name}: all its lengths are from surveys, fleet {named}, and none from a fishery. To use them "
    "all the same, set {choose}.",
    "column_not_found": "there is no column of {what} among {columns}. Add one, or name it[[ under [data]:| as]] "
    '<columns = {{ {role} = "..." }}>.',
    "column_ambiguous": "the columns {columns} could each be the {what}. Say which[[ under [data]:|, with]] <columns "
    '= {{ {role} = "{header}" }}>.{more}',
    "no_such_column": "<data.columns.{role}> is {setting!r}, but the columns are {columns}.",
    "seasons_unknown": "<data.seasons> is {count}, but a sample of {year} gives only its {known}. Add dates or "
    "months, or lower <data.seasons>[[; <lime.steps_per_year> gives finer steps with coarser samples|]].",
    "date_unreadable": '{problem}, or set <data.date_order = "ydm"> for year-day-month.',
    "date_order_unclear": 'in {text!r} the day or the month could come first{which}. Set [[<data.date_order = "dmy"> '
    'or "mdy"|<data.date_order>]].',
    "trip_twice": "the trip {trip} is also in row {rows}, with another date or gear. Correct one, or list the columns "
    "that together name a trip as <{key}>.",
    "trips_do_not_match": "no value of {columns} is among the trips of {name}. Check <{key}>.",
    "trip_key_unclear": "it is unclear which column joins it to {name}, whose columns are {columns}. Head the trip's "
    "key alike in both, and name it as <{key}>.",
    "no_such_sheet": "{name} has no {noun} {wanted!r} (<data.sheet>). Its {noun}s are {titles}.",
    "several_sheets": "{name} has the {noun}s {titles}. Say which holds the {what}: <data.sheet = {{ {kind} = "
    '"{likeliest}" }}>.',
    "all_years_outside": "its years ({years}) are all outside <data.first_year> to <last_year>.",
    "too_many_years": "The years {first} to {last} are more than the limit of {max_years} ({spans}). Number the years "
    "alike in every file, and check <data.first_year> and <last_year>.",
    "impossible_history": "<{key}> {fault}",
    "age_too_great": "an age of {age:g} is more than {oldest}. Give ages in years.",
    "no_aged_fish": "no row has both an age and a length.",
    "key_holds_proportions": "this age-length key holds proportions. Give the numbers of fish that were aged.",
    "ages_are_proportions": "these are proportions. Give the numbers of fish that were aged.",
    "two_sex_codes_needed": "<{sex_codes}> takes the code for females, then that for males.",
    "no_column_to_group_by": "there is no column {column!r} among {columns}.",
    "too_many_groups": "it has {count:,} different values; there must be 1 to {most_groups}.",
    "file_lacks_group_column": "there is no column {column!r}, so all of it would count for every stock. Add the "
    "column.",
    "too_many_bins_in_file": "{count:,} bins are more than the limit of {max_bins}.",
    "bin_is_no_range": "most bins are ranges, but {label:g} is not. Write every bin the same way.",
    "bins_overlap": "the bins {start:g}-{end:g} and {next_start:g}-{next_end:g} overlap.",
    "too_many_counts": "{years} years, {seasons} seasons, {fleets} fleets and {n_bins} bins are more than the limit "
    "of {max_counts:,} counts. Use fewer of them.",
    "no_catch_to_weight_by": "fleet {fleets} has lengths but no catch to weight them by. The catch has {in_catch}; "
    "use the same names in both files.",
    "all_counts_zero": "there are no fish: every count is zero or blank.",
    "first_column_unclear": "the unnamed first column could be length bins beside counts, or row numbers beside raw "
    "lengths. Head it 'length', or delete it (in pandas: rename_axis('length'), or reset_index(drop=True)).",
    "no_length_column": "there is no column of lengths among {columns}. {advice}",
    "bins_without_years": "there are bins along the top, but the rows have no years. Add a column 'year'.",
    "bins_unknown": "there is no header, so the bins are unknown. Add a row with 'year' and the bin labels.",
    "columns_need_header": "there is no header, and the columns are too unlike to all be lengths. Add a header that "
    "names them, such as age,length.",
    "bad_raising_factor": "a raising factor must be above zero; write 1 for none.",
    "bin_edges_reversed": "the upper edge of the bin must be above the lower.",
    "not_a_length": "{text} is not a length or a bin like 10-12.{hint}",
    "no_fish_left": "there are no fish, apart from any {why}.",
    "row_without_sample_size": "row {row} has no sample size. Fill it in, or delete the row.",
    "lengths_without_sample_size": "there is no sample size for lengths{fleet} in {years}. Add it; 0 leaves them out.",
    "counts_without_lengths": "the columns look like counts, as they start with zeros, but no column gives their "
    "lengths.",
    "header_unlike_neighbours": "its header is not {what} like its neighbours'. Correct it, or delete it.",
    "bin_repeated": "the bin {label!r} heads more than one column. Correct the header.",
    "trait_given_twice": "two columns give {key}. Delete one.",
    "traits_name_no_stock": "no column says which stock each row is for. Head one as in the file of lengths.",
    "traits_rows_both_fit": "rows {first} and {second} both fit {names}.",
    "last_year_in_future": "<data.last_year> is {last}, which is in the future.",
    "unknown_distribution": "{where}: dist is {spelled!r}. {advice}",
    "prior_bounds_reversed": "{where}: lower ({lower:g}) must be below upper ({upper:g}).",
    "years_without_sample_size": "there is no sample size for {years}.",
    "no_values_left": "there are no values, apart from any {why}.",
    "value_without_fleet": "the {kind} in {rows} has no fleet. Name one.",
    "too_many_rows_under_years": "the years run along the top of more than 1,000 rows. Keep one row for each fleet.",
    "series_needs_header": "there is no header. Add one, such as year,fleet,{role}.",
    "landings_repeated": "there are {found}. If they are separate landings, add a column that tells them apart, such "
    "as the trip or the date, and they will be added. If they were entered twice, keep one row for each.",
    "series_rows_repeated": "there are {found}. Keep one row for each, or add a column that tells them apart.",
    "data_file_is_no_stock_file": "{path} is a data file, not a stock file.[[ Write one for it with: lime-jax init "
    "{path}|]]",
    "unknown_key": "unknown key {key}. {advice}",
    "key_is_needed": "{key} is needed.",
    "not_toml": "{name}: this is not valid TOML: {error}. {hint}{found}",
    "datras_records_mixed": "{name} mixes DATRAS's kinds of record. Keep the {wanted} records together, under their "
    "own header.",
    "datras_length_without_unit": "it is blank, so the length has no unit.",
    "datras_haul_without_duration": "these are numbers an hour (DataType C), but the haul has no duration.",
    "neither_text_nor_workbook": "{name} is neither text nor an xlsx workbook. Save the table as CSV or xlsx.",
    "cell_too_long": '{name} has a cell too long to be data. Look for a quote (") that is not closed.',
    "wrong_encoding": "{name} is not text in the encoding {encoding}. Save it as CSV UTF-8.",
    "line_too_long": "{name} has a line of more than the limit of {max_line:,} characters.",
    "quote_not_closed": '{name}, row {row}: a quote (") is opened and not closed, so the rows after it run together. '
    "Remove it.",
    "table_too_large": "{name} has more than the limit of {limit:,} {what}. Keep only the data of this stock.",
    "file_is_empty": "{name} is empty.",
    "no_rows_under_header": "{name} has no rows of data under a header; it starts {start}.",
    "row_wider_than_header": "this row has more cells than the header's {width}. {advice}",
    "no_numbers_under_header": "there are no numbers under the header {header}.",
    "stock_synthesis_gives_lengths_only": "{name}: only lengths are read from a Stock Synthesis data file. Copy the "
    "{kind} to a CSV.",
    "stock_synthesis_row_unexpected": "{name}, row {row}: expected {expected}.",
    "dlmtool_rows_missing": "{name} is a DLMtool Data file with no values in the rows {rows}.",
    "dlmtool_row_wrong_length": "{name}: the row {row!r} has {values} values for {years} years.",
    "dlmtool_without_lengths": "{name} is a DLMtool Data file with no lengths: it needs CAL_bins and 'CAL year' rows.",
    "dlmtool_bins_not_numbers": "{name}: CAL_bins holds {labels}, not numbers.",
    "dlmtool_bins_wrong_length": "{name}: the CAL rows have {width} values, but there are {bins} bins.",
    "r_file_too_large": "{name} unpacks to more than the limit of {megabytes:,.0f} MB.",
    "r_file_unreadable": "{name} cannot be read as an R file ({error}). Save the table with write.csv().",
    "r_file_without_table": "{name} holds no data frame or matrix. Save the table with write.csv().",
    "rows_in_mixed_units": "the units are mixed ({units}). Convert them; or {choose}.",
    "old_workbook": "{name} is an old (.xls) or password-protected workbook. Save it as xlsx or CSV.",
    "not_a_file": "{name} is not a file.",
    "file_too_large": "{name} is {megabytes:,.0f} MB, more than the limit of {most:,.0f} MB.",
    "file_unreadable": "{name}: cannot read the file ({reason}).",
    "column_is_empty": "it is empty, and no other column holds the {what}.",
    "no_rows": "there are no rows of data.",
    "columns_of_one_name": "{count} columns are named {name!r}. Rename all but one.",
    "negative_value": "a {what} cannot be negative ({value:g}). {advice}",
    "number_too_large": "{text} is more than the limit of {max_number:g}.",
    "cells_in_mixed_units": "the units are mixed ({units}). Convert them to one.",
    "not_a_number": "{text} is not a number. {advice}",
    "year_beyond_limits": "{year} is outside the limits of 0 to {latest_year}. {advice}",
    "years_too_far_apart": "{gap}, and the limit is {max_years} years in all. {advice}",
    "years_need_four_digits": "{gap}. Write years with four digits.",
    "workbook_too_large": "{name} unpacks to {megabytes:,.0f} MB, more than the limit of {most:,.0f} MB. Save the "
    "sheet as CSV.",
    "workbook_unreadable": "{name} cannot be opened as a workbook ({error}). Save it as xlsx or CSV.",
    "workbook_damaged": "{name} is damaged, has a password, or has too many cells. Save the sheet as CSV.",
    "counts_missing": "{problem} {column} {holds}. Give the counts. {confirm}",
    "not_a_date": "{problem}.",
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
    "else lengths with their dates, from three months of the year or more, or a name in <life_history.species> that "
    "<data.fishlife> has.{why}",
    "maturity_far_above_linf": "<life_history.maturity_l50> ({maturity_l50:g}) is far above <linf>. Check the units.",
    "sex_change_given_twice": "give only one of <life_history.sex_change_l50>, <life_history.sex_change_a50> and "
    "<life_history.male>.",
    "fish_far_beyond_linf": "most fish are far longer than <life_history.linf> ({linf:g}). Check it and its unit.",
    "fleet_shares_incomplete": "<integrated.fleet_shares> needs a share for each of {fleets}, and none for a survey.",
    "index_fleet_without_lengths": "<integrated.index_fleet> names {fleet!r}, with no lengths. {suggestion}",
    "managed_takes_no_prior": "managed takes no prior. Set <history.managed>, or leave it out.",
    "cannot_project_catch": "without a catch series, the data say nothing of the stock's size in tonnes or numbers. "
    "Add <data.catch>, or project a share of the current F, such as 0.5current.",
    "fmsy_uninformed": "At a steepness of 1, FMSY is no safe target. Use f40, or give steepness a value under 1.",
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
    "prior_needs_centre": "<priors.{name}> needs a {part}, as [[the stock file gives {name}|{name} has]] no value.",
    "prior_cannot_be_lognormal": "<priors.{name}> cannot be lognormal, as {name} is {median:g}. Use truncated_normal.",
    "needs_catch_and_index": "{method} needs a catch and an index. [[Add {lines} under [data]|Add them in step 1]].",
    "needs_whole_catch": "{method} needs the whole catch of every year, but some or all is missing in {years:spans}. "
    "Fill it in, with 0 where nothing was caught, or shorten the series with <data.first_year> and <data.last_year>.",
    "biology_needs_data": "biology needs dated or aged fish, weights, maturity stages or <max_observed_age>.{unclear}",
    "z_cannot_be_estimated": "Z cannot be estimated.{reasons:sentences}",
    "no_method_can_run": "no method can run on this stock.{reasons}",
    "checks_need_model": "This fit was loaded without its model, which the checks need. Fit the model again.",
    "profile_not_needed": "{name} needs no profile: this fit gives its posterior, or it is not estimated.",
    "profile_not_possible": "{name} has no profile: it is {kind}.",
    "unknown_profile_parameter": "There is no parameter {name!r} to profile. {advice}",
    "profile_needs_error": "{label} has no profile, as this fit gives it no standard error.",
    "variant_changes_years": "It changes which years can be fitted.",
    "peel_leaves_too_little": "Too little of the lengths or the index is left.",
    "no_fish_in_catch_years": "there are no fish in the years that have a catch, {years:spans}.",
    "too_few_ages": "{method} needs at least three ages, and this stock has {oldest}. Use LIME.",
    "too_much_memory": "{years} years, {oldest} ages and {bins} bins need too much memory.",
    "no_fish_in_years": "there are no fish in the years {years:spans}.",
    "fleet_missing_from_catch": "fleet {fleets} has lengths but no catch (the catch has {in_catch}). Give a catch for "
    "every fleet under the same names, or one total with no fleet column.",
    "l95_fixed_alone": "{where} needs selectivity_l50 fixed too. Or fix selectivity_width, l95 - l50.",
    "l95_not_above_l50": "{where} must be above selectivity_l50.",
    "peel_leaves_too_few_years": "It leaves fewer years than parameters.",
    "peel_ends_before_change": "It ends before the last of the given change years.",
    "peel_leaves_too_little_index": "Too little of the index is left.",
    "series_all_zero": "a {kind} series has no value above zero in the years {years:spans}.",
    "too_few_index_years": "{method} needs an index in at least {fewest} years that have a catch; it has {indexed}.",
    # Management and studies
    "ofl_needs_catch": "an OFL needs a catch series, since lengths say nothing of the stock's size. Add <data.catch>, "
    "or use [[`lime-jax measures`|step 4]] for effort and size limits.",
    "ramp_reversed": "the ramp needs <management.ramp_bottom> ({bottom:g}) below [[ramp_top|<management.ramp_top>]] "
    "({top:g}).",
    "minimum_beyond_longest": "<management.minimum_length> or gear_l50 is beyond the longest fish, {longest:.3g}. "
    "Check its unit.",
    "unknown_index": "<rules.index> is {wanted!r}, which is not in the data. {advice}",
    "bad_reference_years": "<rules.reference_years> must be [first, last], within the data's {years:spans}.",
    "species_lacks_life_history": "it has no life history. Give it a row with its oldest age or M in a table of life "
    "history by species (step 1), add FishLife's table (step 2), or choose it and enter what you know.{why}",
    "species_not_reached": "the work was stopped before it was assessed.",
    "measure_out_of_range": "<{name}> must be {range}; not {value!r}.",
    "size_limits_reversed": "<maximum_length> ({most:g}) must be above <minimum_length> ({least:g}).",
    "two_gears_proposed": "Propose a length for the gear, or the gear of one fleet, but not both.",
    "unknown_gear_fleet": "No fleet that fishes is named {gear_of!r}. {advice}",
    "evaluation_too_large": "Scenarios x replicates x rules x years is past {max_values:,}. Split the run.",
    "measures_need_convergence": "An assessment that has not converged supports no measure. {reason}",
    "nothing_to_project": "{title} has no population to project. Use integrated, lime, catch-at-age or production.",
    "advice_needs_convergence": "An assessment that has not converged supports no advice. {reason}",
    "assessment_supports_no_advice": "the assessment supports no advice. {reason}",
    "lime_spr_not_converged": "lime_spr has no advice, as LIME did not converge. {reason}",
    "rules_lack_data": "{which} rule can {do}.{reasons}",
    # The app
    "file_not_taken": "{reason} The file was not taken, and nothing has changed.",
    "one_file_at_a_time": "Drop {names} one at a time, beginning with the lengths.",
    "empty_folder": "That folder holds no file of data.",
    "range_reversed": "“At least” must be below “At most”.",
    "spell_reversed": "“Until” must be a later year than “Since”.",
    "entry_not_a_year": "“{label}” must be a year, such as 2005.",
    "files_still_needed": "This stock also needs {names}. Drop that in too.",
    "entry_not_a_percentage": "“{label}” must be a percentage from 1 to 100, such as 40.",
    "upload_too_large": "{name} is over the app's limit of {megabytes:.0f} MB. Start the app with the file instead: "
    "lime-jax app FILE",
    "names_no_data": "{name} names no file of data, so it is not a stock file that the app can open.",
    "files_share_a_name": "{name} names files of the same name in different folders. Open it with: lime-jax app {name}",
    "work_from_newer_release": "{name} has format {format}, from a newer lime-jax. Upgrade to open it.",
    "extras_damaged": "{name} is damaged ({reason}). Delete it to open the rest.",
    "zip_needs_one_stock": "{name} must hold one stock file (.toml), but has {count}.",
    "zip_damaged": "{name} cannot be unpacked ({reason}).",
    "store_unusable": "{path} cannot be used ({reason}).",
}

# What the checks of `diagnose` found, and the sentences that those verdicts are made of.
VERDICTS: dict[str, str] = {
    # How a fit or a sampler ended
    "fit_converged": "The fit converged.",
    "start_not_finite": "The log density or one of its derivatives is not finite at the starting values. Check the "
    "data, and start the parameters at plausible values.",
    "no_strict_mode": "The random effects have no strict mode (their Hessian is not positive definite), so the Laplace "
    "approximation does not exist. Check that every random effect has a proper density.",
    "search_unsettled": "The search did not settle over part of the posterior. Check the life history and the units "
    "against the lengths[[, or draw from the posterior with `sample`|]].",
    "gradient_too_large": "The optimiser stopped with a gradient of {gradient:.2g} in {name}, above the limit of "
    "{limit}. Try other starting values, or fix that parameter.",
    "unidentified": "The likelihood is flat, or not at a maximum, along {names}: the model is unidentified. Fix one "
    "such parameter, give it a prior or a bound, or add data that inform it.",
    "chains_mixed": "The chains have mixed.",
    "chains_disagree": "The chains disagree: R-hat is {r_hat:.3f} for {name}, above {limit}. [[Raise --warmup and "
    "--draws|Run them longer]]; if that does not help, the posterior has several modes, and needs narrower priors or "
    "fewer free parameters.",
    "few_effective_draws": "There are too few effective draws: {ess:.0f} for {name}, below {limit}."
    "[[ Raise --draws.|]]",
    "few_draws_in_tails": "There are too few effective draws in the tails, where intervals end: {ess:.0f} for {name}, "
    "below {limit}.[[ Raise --draws.|]]",
    "transitions_diverged": "{share:.1%} of the transitions diverged, so part of the posterior may be missing. Shorter "
    "steps did not mend that: narrow the priors[[, or try --sampler laplace|]].",
    # Checks of a fit
    "check_needs_convergence": "The fit has not converged.",
    "no_predictions": "The fit failed before it could predict the data.",
    "nothing_to_profile": "There is no parameter to profile.",
    "likelihood_is_exact": "This model has no random effects, so its likelihood is exact.",
    "laplace_check_needs_simulation": "This model needs [[`simulate` and `draw_effects` functions|to simulate its "
    "data and random effects]] for the check.",
    "all_at_bounds": "No parameter is estimated away from its bounds.",
    "laplace_check_failed": "The approximation could not be computed for {failed} of {simulations} simulations.",
    "laplace_approximation_holds": "The Laplace approximation {opening}. {figures}",
    "nothing_to_correct": "This model has no random effects, so there is nothing to correct.",
    "posterior_needs_no_correction": "A posterior already averages over the random effects.",
    "correction_too_slow": "The correction is too slow for more than {most_corrected:,} random effects.",
    "correction_changes_nothing": "The correction changes none of the main quantities that have a standard error.",
    "correction_is_small": "Averaging over the random effects moves the estimates little. {figures}",
    "nothing_to_jitter": "The model has no estimated parameter to start elsewhere.",
    "starts_do_not_mend": "Other starting values do not mend this fit. {counts}",
    "too_few_starts_agree": "No start did better, but too few found this fit to be sure of it. {counts}",
    "starts_agree": "No other starting values gave a better fit. {counts}",
    "years_fitted_alone": "This model fits each year alone, so later data cannot revise it.",
    "years_not_labelled": "This model does not say which of its data and estimates belong to which year.",
    "too_few_years_to_peel": "Peeling needs data for more than {fewest_years} years, and this stock has {years}.",
    "no_life_history_to_vary": "This model has no life history to vary. Profile a held parameter instead.",
    "cannot_simulate": "This model [[has no `simulate` function|cannot simulate data]].",
    "self_test_never_converged": "None of {replicates} fits to simulated data converged.",
    "too_few_for_residuals": "There are too few fish for residuals.",
    "saturated_model": "This model has one parameter for each observation, so it has no residuals.",
    "no_observations": "This model [[has no `observations` to|does not]] say what it predicts, so it has no residuals.",
    "simulations_unlike_density": "The simulated data do not follow the model's own density ({p}), so the "
    "approximation cannot be judged. Fractional sample sizes can do this, and so can a penalty that is not a term of "
    "its own.",
    "correction_is_large": "Averaging over the random effects moves some estimates; where a mean is wanted, use the "
    "corrected ones. {figures}",
    "rival_optimum": "Another optimum fits about as well (its negative log-likelihood is {nll:.2f} higher), and "
    "{rival}. The intervals do not allow for it. {counts}",
    "no_peel_fitted": "No peel could be fitted, so there is no Mohn's rho.{trouble:sentences}",
    "no_variant_fitted": "No variant could be compared with the fit.{trouble:sentences}",
    "variant_refused": "{variant} cannot be fitted: {reason}.",
    "variants_not_converged": "Not converged, and left out: {variants}.",
    "mohns_rho": "Mohn's rho over {peels} peel(s) is {figures} ({accepted}).",
    "retrospective_bias": "Fits that ended earlier {biases}, compared with what later data showed; this one may do "
    "the same.{details:sentences}",
    "no_retrospective_bias": "Removing the latest years does not shift the estimates much in one "
    "direction.{details:sentences}",
    "range_over_variants": "{quantity}, estimated at {estimate:number}, ranges from {low:number} ({lowest}) to "
    "{high:number} ({highest}).",
    "no_other_selectivity": "No other selectivity was tried; if large fish escape the gear, mortality is overstated.",
    "depends_on_inputs": "The result depends on the assumed inputs.{details:sentences}",
    "holds_under_inputs": "The result holds under the other inputs tried.{details:sentences}",
    "variants_cross_level": "It {move} {level:g} with {variants}.",
    "no_interval_to_compare": "The fit has no interval to compare that range with.",
    "variants_leave_interval": "It leaves the fit's 95% interval with {variants}.",
    "self_test_fails": "In {replicates} data sets simulated from this fit, {faults}. Expect no better of the real "
    "data.",
    "self_test_unbiased": "In {replicates} data sets simulated from this fit, no clear bias showed in "
    "{quantities}.{details:sentences}",
    "self_test_errors": "The median error in {quantity} was {bias:+.0%}, and a typical fit was {typical:.0%} off.",
    "self_test_coverage": "Its 95% interval held the truth in {covered} of {intervals}.",
    "self_test_too_wide": "But its 50% interval held the truth in {covered}, far more than half, so the intervals are "
    "wider than the fit's errors. Priors or penalties that agree with this truth can do that.",
    "misfit": "The model does not fit the {data} well: the residuals {faults}.",
    "misfit_narrows_intervals": "The intervals are then likely to be too narrow.",
    "no_misfit": "No marked misfit shows in {data}.",
    "residuals_approximate": "The counts are not whole fish, so these residuals are approximate.",
    "no_better_value": "No other value of {parameters} fits better than the estimate.",
    "given_values_not_contradicted": "The data do not contradict the values given for {parameters}.",
    "given_values_not_confirmed": "Nor do they confirm {parameters}: very different values fit about as well.",
    "values_not_ruled_out": "The data do not rule out {values}, whatever the standard errors suggest.",
    "profile_points_failed": "Some points of {parameters} did not converge, and were left out.",
    "profile_finds_better": "The fit is not the best one: with {parameter} at {best:number} the negative "
    "log-likelihood is {gain:.2f} lower.",
    "given_values_contradicted": "The data fit poorly with the given {values}. Check the source of each. Do not "
    "simply adopt the favoured values: they can stand in for another wrong assumption.",
    "laplace_biases_fit": "The Laplace approximation biases this fit[[: prefer `sample`|]]. {figures}",
    "better_optimum": "This fit is not the best one: another start lowered the negative log-likelihood by {nll:.2f}, "
    "and {best}.[[ Fit again from the values in the table jitter_best.|]] {counts}",
    "laplace_check_of_posterior": "This is an approximate posterior.[[ `sample --method integrated` gives the exact "
    "one.|]]",
    "laplace_check_too_slow": "{reason}[[ Use `sample --sampler both` instead.|]]",
}

# Parts of other messages, and sentences of reports that name a setting or a command.
PHRASES: dict[str, str] = {
    "likewise": "The same holds, with other figures, for {subjects}.",
    # Data files
    "also_in_doubt": "These would draw a warning, and can be settled at the same time:",
    "same_length_as_life_history": " It must be the measure that the life history is in[[, unless "
    "<life_history.length_kind> names the other|]].",
    "in_plus_group": "in a plus group (PlusGr), whose fish may be any older than their age",
    "set_bin_width_or_keep": "Set <data.bin_width = {width:g}>, which holds them all, or keep",
    "confirm_one_fish_a_row": 'If each row is one fish, set <{key} = "">.',
    "too_long_to_believe": "too long to believe; <data.max_length> moves that limit",
    "outside_years": "from outside <data.first_year> to <last_year>",
    "from_species": "FishLife's {level} {taxon}",
    "given_the_rest": ", given what else is known of this stock",
    "near_spellings": " Did you mean {names}?",
    "from_length_at_birth": "<life_history.length_at_birth = {length:g}>, with Linf and k",
    "stages_of_those_months": " The curve of maturity comes from those months.",
    "from_oldest_age": "<max_observed_age = {age:g}>, as 5.40 / age ({hamel_cope})",
    "from_maturity_l95": "<maturity_l95 = {most:g}>, by {steepness}",
    "from_linf": "<linf = {size:.4g}> {unit} ({froese_binohlan})",
    "from_maturity_l50": "<maturity_l50 = {l50:.4g}>, by {steepness}",
    "would_be": "<{key}> would be {other:.3g}, not {value:.3g}",
    "unit_assumed": "{unit}, a unit that was assumed and that <data.length_unit> sets",
    "list_columns": "{detail}. List them in <{key}>",
    "spread_too_large": '{value:g} is too large for {meaning}. Convert it, or set <data.columns.{spread} = "">.',
    "with_traits": "{source}, with <data.traits>",
    "or_give_oldest_age": " Or give <max_observed_age>, and if you can <max_observed_length>, to have the rest "
    "derived.",
    "give_m_or_oldest_age": " Give <m> or <max_observed_age>; the rest can then be derived.",
    "or_give_longest": " Or give <max_observed_length>, to have the rest derived.",
    "integrated_needs_none": " [[The integrated model (--method integrated)|The main assessment]] needs none of them, "
    "as these lengths have dates.",
    "where_keeps_one": '<data.where = {{ "{header}" = "{first}" }}> keeps one',
    "where_fleets": "<data.where = {{ fleet = [{fleets}] }}>",
    "or_list_as_code": ", or list it in <data.missing_codes.{role}>.",
    "confirm_code": 'It does not fit among the other values. <{key}> confirms it, or is [[""|“None”]] if it is real.',
    "decimal_mark_unclear": '{text!r} could be {one:g} or {other:g}. Give the decimal mark as <data.decimal = "."> or '
    '",".',
    "not_a_season": "{value} is not a {role} from 1 to {parts} (<data.seasons> is {seasons}).",
    "choose_species": "there is a row for each of several species. Choose one with <data.where.species>.",
    "correct_or_leave_out_year": "Correct it, or leave it out with <data.first_year> or <last_year>.",
    "catch_divided_by_weight": " Catch in weight was divided by the mean weight of the gear's sample.",
    "seasons_share_weights": " Each season has the weights of its year's catch.",
    "from_longest_on_record": "<max_observed_length> =",
    "bin_labels_change_that": "; <data.bin_labels> changes that",
    "year_not_in_full": "has the year {year}. Write it with four digits, as the data do.",
    "year_is_in_future": "has the year {year}, which is in the future.",
    "correct_or_mark_survey": "Correct it, or list the fleet in <integrated.surveys> if it is a survey.",
    "began_after_data": "is {began}, but the fishery has {kind} from {fished}. {advice}",
    "began_after_last_year": "is {began}, after the last year of the data, {last_year}.",
    "two_trends_at_once": "says both that it {trend} and that it {other} after {since}.",
    "end_the_spell": "{both} End the span that began in {since} by then[[, with `until`|]].",
    "trend_before_fishing": "{trend} since {since}, before <history.fishing_began> ({began}).",
    "two_ranges_for_a_year": "has two ranges for {year}. Give one.",
    "survey_takes_catch": "names {fleet!r}, which took {share}. A survey takes next to none.",
    "assess_uses_them": " [[`lime-jax assess`|The main assessment]] uses them.",
    # Models and assessments
    "shares_of_fish_measured": "shares of the fish measured[[; set <lime.fleet_shares> to change them|]]",
    "such_years_get_no_estimate": "Such years get no estimate.",
    "such_years_stay": "Such years stay in the fit, as sampling error.",
    "sexes_already_allowed_for": "[[`lime-jax assess`|The assessment]] already allows for that here.[[ Use the lines "
    "below only with other, unsexed lengths.|]]",
    "checks_not_run": "[[The full set of checks has not been run. `lime-jax diagnose` adds it to this report|The full "
    "set of checks has not been run. Run it in the Diagnostics tab, and download this report again]].",
    "checks_run": "{run} of the {total} checks[[ of `lime-jax diagnose`, or `lime_jax.diagnose(fit)`|]].",
    "reading_of_history": "If rules or the fleet have set the catch, SPR is {first}; if the fish have, it is "
    "{second}. The answer carries both. If you know which, [[set|answer]] <history.managed>[[.| in step 2.]]",
    "reading_of_gear": "If the gear misses large fish, SPR is {first}; if it does not, it is {second}. The answer "
    "carries both. If you know which, [[set|answer]] <integrated.selectivity>[[.| in step 2.]]",
    "own_reference_points": "[[the stock file sets|you set]] a target of {target} and a limit of {limit}",
    "although_measured": ", although fish were measured in {years:spans}",
    "setting": "<{key}>",
    "method": "[[{name}|{title}]]",
    "no_catch_curve": "Too few bins lie between the commonest length and Linf for a catch curve.",
    "z_by_catch_curve": "With the medians of Linf and k, the length-converted catch curve of all months' {fish} gives "
    "Z = {z:number} a year (95% interval {lower:number} to {upper:number}). That interval takes growth as exact: over "
    "the posterior of Linf and k, Z runs from {lowest:number} to {highest:number}. The curve assumes steady "
    "recruitment and a gear that catches all large fish. As it shares the model's growth, it checks the mortality and "
    "not k.",
    "quality_of_mode": "Negative log-likelihood (NLL) {nll:.3f}, AIC {aic:.1f}, largest gradient {gradient:.0e}.",
    "quality_of_mixture": "Negative log marginal likelihood {nll:.1f}.",
    "quality_of_chains": "{sampler} NUTS, {chains} chains of {draws} draws: R-hat at most {r_hat}, effective size at "
    "least {ess:.0f}, {divergences} divergences.",
    # Management and studies
    "catch_rule_needs_catch": "but without <data.catch> the stock's size is unknown. Have it return an effort or a "
    'size limit, as in {{"effort": 0.8}}.',
    "sigma_assumed": "a log SD of {sigma:g}, which is assumed[[ (--sigma)|]]",
    "a_proposal": "[[<management.effort>, minimum_length or maximum_length|a proposal in step 4]]",
    "lacks_harvest_rate": "<rules.harvest_rate>, or a year with a catch and an index in which mean length reached LF=M",
    "lacks_slow_growth": "<life_history.k> below {medium_k}, as it is unsafe for faster growth",
    "lacks_lc": "<rules.lc>, the length from which the means were taken",
    "lacks_linf_above_lc": "<life_history.linf> above {source} ({lc:g})",
    "k_not_given": "as <life_history.k> is not given",
    "lc_from_mode_of_lengths": "the first class with half as many fish as the mode, over the last {pooled_years} "
    "sampled years; keep it for later years in <rules.lc>",
    "lacks_maturity": "<life_history.maturity_l50> and <maturity_l95>",
    "lacks_last_advice": "<rules.previous_limit>, or a catch in {year}",
}

ENTRIES = BEARS_ON_ANSWER | HOUSEKEEPING | REFUSALS | VERDICTS | PHRASES
