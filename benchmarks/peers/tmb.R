# Times the installed TMB on our templates: Rscript tmb.R IN.json OUT.json
suppressMessages({library(TMB); library(jsonlite)})
paths <- commandArgs(trailingOnly = TRUE)
given <- fromJSON(paths[1], simplifyDataFrame = FALSE)
seconds <- function(code) system.time(code)[["elapsed"]]
compiled <- list()

time_model <- function(model) {
  kind <- model$kind
  if (is.null(compiled[[kind]])) {
    file.copy(file.path(given$templates, paste0(kind, ".cpp")), ".")
    # R's own flags, as a user gets them, without the debugging symbols that only slow the compiler.
    compiled[[kind]] <<- seconds(compile(paste0(kind, ".cpp"), "-O2 -w -g0"))
    dyn.load(dynlib(kind))
  }
  parameters <- lapply(model$start, as.numeric)
  parameters[[model$effects]] <- numeric(model$size)
  fit <- function() {
    objective <- MakeADFun(lapply(model$data, as.numeric), parameters, random = model$effects, DLL = kind, silent = TRUE)
    end <- function(side, none) sapply(names(objective$par), function(name) c(model$bounds[[name]][side], none)[1])
    optimum <- suppressWarnings(nlminb(objective$par, objective$fn, objective$gr, lower = end(1, -Inf),
                                       upper = end(2, Inf), control = list(eval.max = 1e4, iter.max = 1e4)))
    errors <- summary(sdreport(objective))
    list(nll = optimum$objective, se = split(unname(errors[, 2]), rownames(errors)))
  }
  first <- seconds(result <- fit())
  c(result, list(compile = compiled[[kind]], first = first, `repeat` = min(first, seconds(fit()))))
}

write_json(lapply(given$models, time_model), paths[2], auto_unbox = TRUE, digits = NA)
