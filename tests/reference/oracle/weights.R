# Censoring hazards and weights.
#
# A hazard is written out in full: `jumps` has one row for each candidate in `id`, and one column for each of `times`.

no_hazard <- function(cohort) {
  list(id = cohort$candidates$id, times = numeric(0), jumps = matrix(0, nrow(cohort$candidates), 0))
}

# A time that both hazards have appears twice, which does not matter to a sum over columns.
add_hazards <- function(a, b) list(id = a$id, times = c(a$times, b$times), jumps = cbind(a$jumps, b$jumps))

# A Cox model for one outcome, with Breslow's ties and baseline. Returns the fitted hazard, with the model as `fit`.
cox_hazard <- function(cohort, outcome, terms, active_only) {
  spells <- cohort$intervals
  spells$event <- spells$last & spells$outcome == outcome
  if (active_only) spells <- spells[spells$active == 1, ]
  fit <- coxph(formula_of("Surv(start, stop, event)", terms), spells, ties = "breslow", control = TIGHT)
  risk <- relative_risk(fit, terms, spells)

  id <- cohort$candidates$id
  times <- sort(unique(spells$stop[spells$event]))
  jumps <- matrix(0, length(id), length(times))
  for (k in seq_along(times)) {
    at_risk <- spells$start < times[k] & spells$stop >= times[k]
    events <- sum(spells$event & spells$stop == times[k])
    jumps[match(spells$id[at_risk], id), k] <- risk[at_risk] * events / sum(risk[at_risk])
  }
  list(id = id, times = times, jumps = jumps, fit = fit)
}

# An inactive candidate cannot be transplanted, but can be removed.
transplant_hazard <- function(cohort, terms) cox_hazard(cohort, "transplant", terms, active_only = TRUE)
removal_hazard <- function(cohort, terms) cox_hazard(cohort, "removed", terms, active_only = FALSE)

# The whole cohort's Nelson-Aalen estimate for the exits that are neither deaths nor `modelled`.
# Everyone who leaves on a day, for whatever reason, is at risk on that day.
other_exit_hazard <- function(cohort, modelled) {
  exit <- cohort$candidates$exit
  other <- !cohort$candidates$outcome %in% c("death", modelled)
  times <- sort(unique(exit[other]))
  jump <- vapply(times, function(u) sum(other & exit == u) / sum(exit >= u), 0)
  list(id = cohort$candidates$id, times = times, jumps = outer(rep(1, length(exit)), jump))
}

# Each candidate's hazard, summed over the times strictly between `from` and `to`.
hazard_between <- function(hazard, id, from, to) {
  inside <- outer(rep_len(from, length(id)), hazard$times, "<") & outer(rep_len(to, length(id)), hazard$times, ">")
  rowSums(hazard$jumps[match(id, hazard$id), , drop = FALSE] * inside)
}

# A weight function takes rows and `days` since their entry. These weights restart at entry.
restarted_weight <- function(hazard, cap = Inf) {
  function(rows, days) pmin(exp(hazard_between(hazard, rows$id, rows$entry, rows$entry + days)), cap)
}

unit_weight <- function(rows, days) rep(1, nrow(rows))
