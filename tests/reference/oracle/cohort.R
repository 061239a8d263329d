# Reading a case, and cutting its follow-up into intervals, windows and cross-sections.
# The clock is days since listing, and intervals are (start, stop].

# Apply f to each item, and bind the resulting tables by row.
stack_rows <- function(items, f) do.call(rbind, lapply(items, f))

as_days <- function(x) if (is.character(x)) as.numeric(as.Date(x)) else x

# Follow-up of zero days becomes half a day.
days_between <- function(from, to) pmax(as_days(to) - as_days(from), 0.5)

# Just enough TOML for these study files: [section] headers, and one `key = value` on a line.
read_study <- function(path) {
  study <- list(top = list())
  section <- "top"
  for (line in readLines(path)) {
    if (startsWith(line, "[")) {
      section <- gsub("[][]", "", line)
      study[[section]] <- list()
    } else if (grepl(" = ", line)) {
      value <- gsub('"', "", sub("^[^=]*= ", "", line))
      study[[section]][[sub(" = .*", "", line)]] <- type.convert(value, as.is = TRUE)
    }
  }
  study
}

# A cohort has three tables:
#   candidates   one row each; `exit` is the day on which follow-up ends
#   intervals    one row for each spell of constant covariates; `last` marks the one that ends at the exit
#   recipients   one row each, or NULL; `days` runs from transplant
read_cohort <- function(folder) {
  read <- function(file) if (file.exists(file.path(folder, file))) read.csv(file.path(folder, file))

  candidates <- read("candidates.csv")
  candidates$listed <- if (is.null(candidates$listed)) 0 else as_days(candidates$listed)
  candidates$exit <- days_between(candidates$listed, candidates$end)

  history <- read("history.csv")
  if (is.null(history)) history <- data.frame(id = candidates$id, time = candidates$listed)
  if (is.null(history$active)) history$active <- 1

  intervals <- merge(history, candidates, by = "id")
  intervals$start <- as_days(intervals$time) - intervals$listed
  intervals <- intervals[intervals$start < intervals$exit, ]   # nothing measured on the last day is used
  intervals <- intervals[order(intervals$id, intervals$start), ]
  intervals$last <- !duplicated(intervals$id, fromLast = TRUE)
  intervals$stop <- ifelse(intervals$last, intervals$exit, c(intervals$start[-1], NA))
  # No case has a transplant while inactive, so the rule for that is left out.
  stopifnot(all(intervals$active[intervals$last & intervals$outcome == "transplant"] == 1))

  recipients <- read("recipients.csv")
  if (!is.null(recipients)) {
    at_listing <- candidates[match(recipients$id, candidates$id), ]
    recipients <- cbind(
      at_listing[setdiff(names(candidates), c("listed", "end", "outcome", "exit"))],
      days = days_between(recipients$transplanted, recipients$end), died = recipients$outcome == "death"
    )
  }
  list(candidates = candidates, intervals = intervals, recipients = recipients)
}

# Everyone followed beyond `entry`, with the latest covariates measured at or before it. `entry` is one day, or one for
# each interval. `days` runs from entry and is cut at the horizon; `died` and `transplanted` refer to that time.
follow_from <- function(cohort, entry, horizon = Inf) {
  rows <- cohort$intervals
  rows$entry <- entry
  rows <- rows[rows$start <= rows$entry & rows$stop > rows$entry, ]
  rows$days <- pmin(rows$exit - rows$entry, horizon)
  exit_seen <- rows$exit - rows$entry <= horizon
  rows$died <- exit_seen & rows$outcome == "death"
  rows$transplanted <- exit_seen & rows$outcome == "transplant"
  rows
}

# One row for each candidate and window.
stacked_windows <- function(cohort, urgency) {
  starts <- urgency$spacing * (seq_len(urgency$windows) - 1)
  stack_rows(starts, function(start) follow_from(cohort, start, urgency$horizon))
}

# One row for each date (`stratum`) and each candidate who is waiting and active on it.
cross_sections <- function(cohort, landmark) {
  stack_rows(seq_len(landmark$count), function(k) {
    date <- as_days(landmark$first) + (k - 1) * landmark$spacing
    rows <- follow_from(cohort, date - cohort$intervals$listed)
    cbind(rows[rows$active == 1, ], stratum = k)
  })
}
