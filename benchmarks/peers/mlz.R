# Times the installed MLZ on one series of mean lengths: Rscript mlz.R IN.json OUT.json
suppressMessages({library(MLZ); library(jsonlite)})
paths <- commandArgs(trailingOnly = TRUE)

time_case <- function(case) {
  series <- new("MLZ_data", Year = case$years, MeanLength = case$mean, ss = case$n,
                vbLinf = case$linf, vbK = case$k, Lc = case$lc)
  # With three changes `ML` would start a cluster by default, which on two cores is slower.
  seconds <- system.time(
    fit <- suppressWarnings(ML(series, ncp = case$change_points, parallel = FALSE, figure = FALSE))
  )
  list(seconds = sum(seconds[1:2]), nll = fit@opt$objective, estimates = unname(fit@estimates[, 1]))
}

write_json(lapply(fromJSON(paths[1], simplifyDataFrame = FALSE), time_case), paths[2], auto_unbox = TRUE, digits = NA)
