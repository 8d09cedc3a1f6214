# Times the installed LBSPR on the stocks in a JSON file: Rscript lbspr.R IN.json OUT.json
suppressMessages({library(LBSPR); library(jsonlite)})
paths <- commandArgs(trailingOnly = TRUE)

time_stock <- function(stock) {
  life <- new("LB_pars", verbose = FALSE)
  given <- list(Linf = stock$linf, MK = stock$m / stock$k, CVLinf = stock$cv_length,
                L50 = stock$maturity_l50, L95 = stock$maturity_l95)
  for (name in names(given)) slot(life, name) <- given[[name]]
  samples <- new("LB_lengths", verbose = FALSE)
  samples@LMids <- stock$midpoints
  samples@LData <- t(stock$counts)
  samples@Years <- stock$years
  samples@NYears <- length(stock$years)
  seconds <- numeric(stock$repeats)
  for (i in seq_along(seconds)) {
    seconds[i] <- sum(system.time(fit <- suppressWarnings(LBSPRfit(life, samples, pen = FALSE, verbose = FALSE)))[1:2])
  }
  list(seconds = median(seconds), spr = I(fit@SPR), f_over_m = I(fit@FM),
       selectivity_l50 = I(fit@SL50), selectivity_l95 = I(fit@SL95))
}

write_json(lapply(fromJSON(paths[1], simplifyDataFrame = FALSE), time_stock), paths[2], auto_unbox = TRUE, digits = NA)
