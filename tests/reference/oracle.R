# Reference values for the three cases in this folder, by brute force in R. README.md lists what each file holds.
#
#   Rscript oracle.R                     runs the self-checks, then rewrites */expected/*.csv
#   Rscript oracle.R --invented FOLDER   draws the invented extract into FOLDER, and compares it with the committed one

suppressMessages({
  library(survival)
  library(geepack)
})

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1])
here <- dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE)))   # Rscript writes a space as ~+~
for (part in c("extracts", "cohort", "regression", "weights", "pseudo", "weighted_cox", "doubly_robust",
               "post_transplant", "tables", "checks")) {
  source(file.path(here, "oracle", paste0(part, ".R")))
}
committed_extract <- file.path(here, "invented", "extract")

rewrite_expected <- function() {
  extracts <- c(
    pbc = write_extract(pbc_extract(), tempfile("pbc")),
    stanford = write_extract(stanford_extract(), tempfile("stanford")),
    invented = committed_extract
  )
  cohorts <- lapply(extracts, read_cohort)
  studies <- sapply(names(extracts), function(case) read_study(file.path(here, case, "study.toml")), simplify = FALSE)

  for (case in c("stanford", "invented")) run_checks(cohorts[[case]], studies[[case]])
  message("Self-checks passed")

  for (case in names(extracts)) {
    message("Case ", case)
    removal <- if (case == "invented") "marker + old"
    tables <- expected_tables(cohorts[[case]], studies[[case]], removal)
    for (name in names(tables)) write_table(tables[[name]], file.path(here, case, "expected", paste0(name, ".csv")))
  }
}

redraw_invented <- function(folder) {
  if (normalizePath(folder, mustWork = FALSE) == normalizePath(committed_extract)) {
    stop("Name a folder other than the committed extract, which is the one to compare with", call. = FALSE)
  }
  write_extract(invented_extract(seed = 1, size = 500), folder)
  for (file in c("candidates.csv", "history.csv", "recipients.csv")) {
    if (!identical(readLines(file.path(folder, file)), readLines(file.path(committed_extract, file)))) {
      stop(file, " differs from the committed file", call. = FALSE)
    }
  }
  message("The generator reproduces the committed extract")
}

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) == 0) {
  rewrite_expected()
} else if (length(arguments) == 2 && arguments[1] == "--invented") {
  redraw_invented(arguments[2])
} else {
  stop("Usage: Rscript oracle.R [--invented FOLDER]", call. = FALSE)
}
