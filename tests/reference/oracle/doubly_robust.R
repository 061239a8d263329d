# The `dr-windows` response, from its definition. Nothing is tabulated or interpolated.

# A Cox model for death on the stacked windows: the covariates at each window's start, and one Breslow baseline on the
# time since that start. `cumulative` is the baseline cumulative hazard at `times`.
working_model <- function(windows, terms, weight) {
  long <- risk_sets(windows, terms, weight)
  fit <- coxph(
    formula_of("Surv(from, to, event)", terms), long,
    weights = case_weight, robust = FALSE, ties = "breslow", control = TIGHT
  )
  deaths <- rowsum(long$case_weight * long$event, long$to)
  at_risk <- rowsum(long$case_weight * relative_risk(fit, terms, long), long$to)
  list(fit = fit, terms = terms, times = death_times(windows), cumulative = cumsum(deaths / at_risk))
}

# m(a), for a patient who is alive a days into a window with this relative risk. The baseline restarts at a: the chance
# of living v more days is exp(-risk x cumulative(v)).
expected_outcome <- function(working, a, risk, horizon, outcome) {
  reached <- a + working$times <= horizon
  restricted_mean(a + working$times[reached], exp(-risk * working$cumulative[reached]), horizon, outcome)
}

# For each window, m(0) + the sum over steps of weight x the change in m.
#
# `hazard` covers every exit but death. A weight moves only just after one of its times, so with a step ending at each
# of them, the weight at a step's end holds over the whole step and the sum is exact. `extra_steps` (days since the
# window's start) lets a check confirm that finer steps change nothing.
doubly_robust_response <- function(cohort, windows, working, hazard, cap, horizon, outcome, extra_steps = NULL) {
  weight <- restarted_weight(hazard, cap)
  intervals <- cohort$intervals
  intervals$risk <- relative_risk(working$fit, working$terms, intervals)
  risk_at_entry <- relative_risk(working$fit, working$terms, windows)

  vapply(seq_len(nrow(windows)), function(i) {
    window <- windows[i, ]
    spells <- intervals[intervals$id == window$id, ]
    steps <- sort(unique(c(hazard$times - window$entry, extra_steps, window$days)))
    steps <- steps[steps > 0 & steps <= window$days]

    m_at <- function(a) {
      if (a == horizon || (window$died && a == window$days)) return(outcome(a))
      in_force <- spells$start < window$entry + a & spells$stop >= window$entry + a
      stopifnot(sum(in_force) == 1)
      expected_outcome(working, a, spells$risk[in_force], horizon, outcome)
    }
    m <- c(expected_outcome(working, 0, risk_at_entry[i], horizon, outcome), vapply(steps, m_at, 0))
    m[1] + sum(weight(window[rep(1, length(steps)), c("id", "entry")], steps) * diff(m))
  }, 0)
}

# The response on each of `scales`. The working model is weighted for the `modelled` outcomes alone, whose hazard is
# `hazard`. The response is weighted for the other exits too, and the cap applies to the product.
dr_windows <- function(cohort, urgency, hazard, modelled, cap, scales, extra_steps = NULL) {
  windows <- stacked_windows(cohort, urgency)
  working <- working_model(windows, urgency$formula, restarted_weight(hazard, cap))
  every_exit <- add_hazards(hazard, other_exit_hazard(cohort, modelled))
  sapply(scales, simplify = FALSE, function(scale) {
    doubly_robust_response(cohort, windows, working, every_exit, cap, urgency$horizon, outcome_on(scale), extra_steps)
  })
}
