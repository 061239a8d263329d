# Writes incidence_expected.csv: survfit's cumulative incidence on survival::transplant, a real list of 815 candidates
# for a liver at the Mayo Clinic. Run it from the checkout: Rscript tests/stats/incidence.R
library(survival)

liver <- transplant
liver$futime[liver$futime == 0] <- 0.5  # Waitmark counts a follow-up of zero as half a day
outcomes <- c(transplant = "ltx", death = "death", removed = "withdraw")
times <- c(30, 90, 180, 365, 730, 1095)

rows <- function(by, group, candidates) {
  fit <- survfit(Surv(futime, event) ~ 1, data = candidates)
  at <- summary(fit, times = times)  # leaves out the times beyond the group's follow-up
  do.call(rbind, lapply(names(outcomes), function(outcome) {
    state <- match(outcomes[[outcome]], fit$states)
    data.frame(by, group, outcome, time = at$time, incidence = at$pstate[, state], se = at$std.err[, state])
  }))
}

groups <- lapply(levels(liver$abo), function(level) rows("abo", level, liver[liver$abo == level, ]))
write.csv(do.call(rbind, c(list(rows("all", "all", liver)), groups)), "tests/stats/incidence_expected.csv",
          row.names = FALSE, quote = FALSE)
