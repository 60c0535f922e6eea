# Times a peer on the counts from standard input: Rscript peers.R PACKAGE REPEATS LAST_DAY [FESTIVE...]
arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace(arguments[1], quietly = TRUE)) quit(status = 3)
counts <- scan(file("stdin"), quiet = TRUE)
call <- switch(arguments[1],
  EpiInvert = function() {
    config <- EpiInvert::select_params(list(max_time_interval = length(counts)))
    EpiInvert::EpiInvert(counts, arguments[3], c("1000-01-01", arguments[-(1:3)]), config)
  },
  EpiEstim = function() {
    config <- EpiEstim::make_config(list(mean_si = 7.3, std_si = 5.7))
    suppressWarnings(suppressMessages(EpiEstim::estimate_R(counts, "parametric_si", config = config)))
  }
)
seconds <- replicate(as.integer(arguments[2]), system.time(call())[["elapsed"]])
cat("\n", min(seconds), "\n")
