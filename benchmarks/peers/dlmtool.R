# DLMtool's runMSE on one of our operating models, with our eight rules. Arguments: input and output JSON files.
suppressMessages({
  library(DLMtool)
  library(jsonlite)
})
files <- commandArgs(trailingOnly = TRUE)
given <- fromJSON(files[1])

om <- suppressMessages(new("OM", Snapper, Generic_Fleet, Imprecise_Biased, Perfect_Imp))
for (name in names(given$slots)) slot(om, name) <- given$slots[[name]]
om@isRel <- "TRUE"
reference <- given$reference
history <- om@nyears

rule <- function(advice) {
  structure(function(x, Data, reps = 1, ...) {
    seen <- list(catch = Data@Cat[x, ], index = Data@Ind[x, ], length = Data@ML[x, ], l50 = Data@L50[x], l95 = Data@L95[x])
    seen$base <- if (length(seen$catch) == history) seen$catch[history] else Data@MPrec[x]
    recommendation <- new("Rec")
    recommendation@TAC <- rep(advice(seen), reps)
    recommendation
  }, class = "MP")
}
usual <- function(series) mean(series[reference], na.rm = TRUE)
recent <- function(series) mean(tail(series, 5), na.rm = TRUE)
towards <- function(seen, now, threshold, target) {
  usual(seen$catch) * ifelse(now >= threshold, 0.5 + 0.5 * (now - threshold) / (target - threshold), 0.5 * (now / threshold)^2)
}
slope <- function(years) {
  rule(function(seen) seen$base * (1 + 0.4 * cov(1:years, tail(seen$index, years)) / var(1:years) / mean(seen$index)))
}
vote <- function(series) {
  change <- tail(series, 1) - usual(series)
  sign(change) * (abs(change) > sd(series[reference]))
}

status_quo <- rule(function(seen) given$status_quo_share * usual(seen$catch))
cpue_slope_5 <- slope(5)
cpue_slope_10 <- slope(10)
cpue_target <- rule(function(seen) towards(seen, recent(seen$index), 0.8 * usual(seen$index), usual(seen$index)))
length_step <- rule(function(seen) {
  seen$base * c(0.9, 0.95, 1, 1.05)[1 + findInterval(recent(seen$length) / usual(seen$length), c(0.96, 0.98, 1.05))]
})
length_target <- rule(function(seen) towards(seen, recent(seen$length), 0.9 * usual(seen$length), usual(seen$length)))
maturity_target <- rule(function(seen) towards(seen, recent(seen$length), 0.9 * seen$l50, seen$l95))
multi_indicator <- rule(function(seen) {
  usual(seen$catch) * (1 + sum(vote(seen$catch), vote(seen$index), vote(seen$length), na.rm = TRUE) / 30)
})

timing <- system.time(run <- runMSE(om, MPs = given$rules, CheckMPs = FALSE, silent = TRUE, PPD = FALSE))
write_json(
  list(
    seconds = timing[["elapsed"]], processor = timing[["user.self"]] + timing[["sys.self"]],
    pnof = apply(run@F_FMSY < 1, 2, mean, na.rm = TRUE), b50 = apply(run@B_BMSY > 0.5, 2, mean, na.rm = TRUE),
    version = as.character(packageVersion("DLMtool"))
  ),
  files[2], auto_unbox = TRUE
)
