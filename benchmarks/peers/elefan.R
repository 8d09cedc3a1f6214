# Runs the installed TropFishR's ELEFAN_GA on the samples in a JSON file: Rscript elefan.R IN.json OUT.json
suppressMessages({library(TropFishR); library(jsonlite)})
paths <- commandArgs(trailingOnly = TRUE)

search <- function(sample) {
  lengths <- unlist(sample$midpoints)
  counts <- do.call(rbind, lapply(sample$counts, unlist))
  frequencies <- structure(list(dates = as.Date(unlist(sample$dates)), midLengths = lengths, catch = counts), class = "lfq")
  longest <- max(lengths)
  seconds <- system.time(capture.output(found <- suppressMessages(ELEFAN_GA(
    frequencies, seasonalised = TRUE, MA = 5, seed = 1, monitor = FALSE, plot = FALSE, plot.score = FALSE,
    low_par = list(Linf = 0.7 * longest, K = 0.05, t_anchor = 0, C = 0, ts = 0),
    up_par = list(Linf = 1.3 * longest, K = 2, t_anchor = 1, C = 1, ts = 1)
  ))))[["elapsed"]]
  list(`k estimate` = found$par$K, `linf estimate` = found$par$Linf, seconds = seconds)
}

write_json(lapply(read_json(paths[1]), search), paths[2], auto_unbox = TRUE, digits = NA)
