# Times the installed R LIME on the stocks in a JSON file: Rscript lime.R IN.json OUT.json
suppressMessages({library(LIME); library(TMB); library(jsonlite)})
paths <- commandArgs(trailingOnly = TRUE)
quietly <- function(code) { invisible(capture.output(value <- suppressWarnings(suppressMessages(code)))); value }
seconds <- function(code) system.time(code)[["elapsed"]]

inputs_of <- function(stock) {
  biology <- create_lh_list(
    vbk = stock$k, linf = stock$linf, t0 = stock$t0, lwa = stock$weight_a, lwb = stock$weight_b,
    M = stock$m, AgeMax = stock$max_age, M50 = stock$maturity_l50, M95 = stock$maturity_l95,
    S50 = stock$selectivity_l50, S95 = stock$selectivity_l95, CVlen = stock$cv_length,
    h = stock$steepness, binwidth = stock$bin_width, SigmaF = stock$sigma_f, theta = 10,
    nseasons = stock$seasons)
  counts <- stock$counts
  dimnames(counts) <- list(seq_len(nrow(counts)), stock$midpoints)
  LF <<- counts  # create_inputs() reads a global of this name for some layouts
  create_inputs(biology, list(years = seq_len(nrow(counts)), LF = counts))
}

# What run_LIME hands to TMB, caught before it fits anything.
template_inputs <- function(run) {
  on.exit(suppressMessages(untrace("format_input", where = asNamespace("LIME"))))
  quietly(trace("format_input", where = asNamespace("LIME"), print = FALSE,
                exit = quote(invokeRestart("caught", returnValue()))))
  withRestarts(quietly(run()), caught = identity)
}

# Stan's defaults, from the starting values. Our bounds make its flat priors proper.
time_tmbstan <- function(given, stock) {
  objective <- MakeADFun(given$Data, given$Parameters, map = given$Map, DLL = "LIME", silent = TRUE)
  bound <- function(side, none) {
    found <- log(unlist(stock[[side]]))[names(objective$par)]
    unname(ifelse(is.na(found), none, found))
  }
  took <- seconds(fit <- quietly(tmbstan::tmbstan(
    objective, lower = bound("lower", -Inf), upper = bound("upper", Inf), init = "par", chains = 4,
    cores = min(4, parallel::detectCores()), refresh = 0, seed = 1)))
  draws <- as.array(fit)[, , names(fit) != "lp__"]
  list(seconds = took, ess = min(apply(draws, 3, rstan::ess_bulk)), r_hat = max(apply(draws, 3, rstan::Rhat)),
       diverging = mean(rstan::get_divergent_iterations(fit)))
}

time_stock <- function(stock) {
  inputs <- inputs_of(stock)
  result <- list()
  run <- function() run_LIME(NULL, inputs, "LC", SigRprior = c(0.737, 0.353))
  if (stock$whole) {
    result$run_lime <- seconds(fit <- tryCatch(quietly(run()), error = function(e) NULL))
    result$spr <- tail(fit$Report$SPR_t, 1)
  }
  if (stock$bare_tmb) {
    given <- template_inputs(run)
    result$bare_tmb <- seconds(quietly({
      objective <- MakeADFun(given$Data, given$Parameters, random = given$Random, map = given$Map,
                             DLL = "LIME", silent = TRUE)
      upper <- c(log_F_ft = log(10), log_sigma_R = log(2), log_S50_f = log(stock$linf))[names(objective$par)]
      upper[is.na(upper)] <- Inf
      nlminb(objective$par, objective$fn, objective$gr, upper = upper,
             control = list(eval.max = 1e4, iter.max = 1e4))
      sdreport(objective)
    }))
  }
  if (isTRUE(stock$nuts)) result <- c(result, time_tmbstan(template_inputs(run), stock))
  result
}

set.seed(1)
stocks <- fromJSON(paths[1], simplifyDataFrame = FALSE)
write_json(lapply(stocks, time_stock), paths[2], auto_unbox = TRUE, digits = NA)
