# The oracle's own code, checked against known properties and against R's routines. A failure stops the script before
# it writes anything.

agree <- function(a, b, tolerance = 1e-8) length(a) == length(b) && all(abs(a - b) <= tolerance * pmax(1, abs(b)))

# With no censoring, the doubly robust response and the product limit's pseudo-observations are the outcome itself.
check_no_censoring <- function(cohort, urgency) {
  cohort$candidates$outcome <- "death"
  cohort$intervals$outcome <- "death"
  windows <- stacked_windows(cohort, urgency)
  first <- windows[windows$entry == 0, ]
  steps <- seq(10, urgency$horizon, by = 10)
  response <- dr_windows(cohort, urgency, no_hazard(cohort), "transplant", Inf, c("log", "days"), steps)
  stopifnot(
    agree(response$days, windows$days),
    agree(response$log, log(windows$days)),
    agree(pseudo_observations(first, unit_weight, product_limit, urgency$horizon, log), log(first$days))
  )
}

# A step on every day leaves the response as it was.
check_finer_steps <- function(cohort, urgency, transplant) {
  urgency$windows <- 2
  response <- function(steps) dr_windows(cohort, urgency, transplant, "transplant", 2, "days", steps)$days
  stopifnot(agree(response(seq_len(urgency$horizon)), response(NULL)))
}

# With unit weights the working model is a plain Cox fit, and m(a) in days is a + the area under its curve to H - a.
check_working_model <- function(windows, urgency) {
  working <- working_model(windows, urgency$formula, unit_weight)
  plain <- coxph(formula_of("Surv(days, died)", urgency$formula), windows, ties = "breslow", control = TIGHT)
  curve <- survfit(plain, newdata = windows[1, ], ctype = 1, stype = 2)
  risk <- relative_risk(working$fit, urgency$formula, windows[1, ])
  stopifnot(agree(coef(working$fit), coef(plain)))
  for (a in c(0, 30)) {
    area <- summary(curve, rmean = urgency$horizon - a)$table[["rmean"]]
    stopifnot(agree(expected_outcome(working, a, risk, urgency$horizon, identity), a + area))
  }
}

# The hazard of the other exits is survfit's Nelson-Aalen estimate.
check_other_exits <- function(cohort) {
  hazard <- other_exit_hazard(cohort, "transplant")
  curve <- survfit(Surv(exit, outcome %in% c("waiting", "removed")) ~ 1, cohort$candidates)
  stopifnot(agree(cumsum(hazard$jumps[1, ]), curve$cumhaz[curve$n.event > 0]))
}

check_logit <- function(windows, urgency) {
  fit <- function(response) logit_table(response, windows, urgency$formula, urgency$horizon)

  # Within 0 and H, the estimates are those of glm, and the errors those of geeglm.
  windows$share <- windows$days / urgency$horizon
  by_glm <- glm(formula_of("share", urgency$formula), quasibinomial, windows, control = list(epsilon = 1e-14))
  by_gee <- suppressWarnings(gee_table(windows$share, windows, urgency$formula, binomial))   # shares are not counts
  stopifnot(agree(fit(windows$days)$estimate, coef(by_glm)), agree(fit(windows$days)$se, by_gee$se, 1e-6))

  # Outside, the estimates still solve the equation.
  stretched <- 1.2 * windows$days - 0.1 * urgency$horizon
  design <- design_matrix(urgency$formula, windows)
  score <- crossprod(design, stretched / urgency$horizon - plogis(design %*% fit(stretched)$estimate))
  stopifnot(min(stretched) < 0, max(stretched) > urgency$horizon, max(abs(score)) < 1e-8)

  # A mean above H has no finite solution.
  stopifnot(is.null(fit(windows$days + urgency$horizon)))
}

# The pseudo-observations in days are the jackknife of survfit's restricted mean.
check_jackknife <- function(recipients, horizon) {
  area <- function(rows) summary(survfit(Surv(days, died) ~ 1, rows), rmean = horizon)$table[["rmean"]]
  n <- nrow(recipients)
  by_survfit <- n * area(recipients) - (n - 1) * vapply(seq_len(n), function(i) area(recipients[-i, ]), 0)
  stopifnot(agree(pseudo_observations(recipients, unit_weight, product_limit, horizon, identity), by_survfit))
}

run_checks <- function(cohort, study) {
  windows <- stacked_windows(cohort, study$urgency)
  check_no_censoring(cohort, study$urgency)
  check_finer_steps(cohort, study$urgency, transplant_hazard(cohort, study$censoring$formula))
  check_working_model(windows, study$urgency)
  check_other_exits(cohort)
  check_logit(windows, study$urgency)
  check_jackknife(cohort$recipients, study$post_transplant$horizon)
}
