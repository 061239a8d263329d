# The expected tables of one case.

# Bind a list of coefficient tables, named by method. A NULL is a logit fit with no finite solution.
model_rows <- function(model, tables) {
  stack_rows(names(tables), function(method) {
    if (is.null(tables[[method]])) {
      message("  Left out, with no finite solution: ", model, ", ", method)
      return(NULL)
    }
    data.frame(model, method, tables[[method]])
  })
}

# The pseudo-observation regressions on one scale, by method. `ipcw` holds every window's pseudo-observations.
pseudo_tables <- function(windows, ipcw, urgency, scale) {
  fit <- function(response, rows) regress(response, rows, urgency$formula, scale, urgency$horizon)
  first <- windows$entry == 0
  unweighted <- pseudo_observations(windows[first, ], unit_weight, product_limit, urgency$horizon, outcome_on(scale))
  list(
    "po" = fit(unweighted, windows[first, ]),
    "ipcw-po" = fit(ipcw[first], windows[first, ]),
    "ipcw-po-windows" = fit(ipcw, windows)
  )
}

estimates_table <- function(cohort, study, windows, transplant, log_pseudo) {
  urgency <- study$urgency
  first <- windows[windows$entry == 0, ]
  table <- rbind(
    model_rows("censoring", list("cox" = cox_table(transplant$fit))),
    model_rows("urgency", pseudo_tables(windows, log_pseudo, urgency, "log")),
    model_rows("urgency", list(
      "cox" = weighted_cox_table(first, urgency$formula, unit_weight),
      "ipcw-cox" = weighted_cox_table(first, urgency$formula, restarted_weight(transplant))
    ))
  )
  if (!is.null(study$landmark)) {
    terms <- study$landmark$formula
    sections <- cross_sections(cohort, study$landmark)
    weights <- landmark_weights(sections, terms, transplant, study$landmark$weight_cap)
    fits <- lapply(weights, function(weight) weighted_cox_table(sections, terms, weight))
    table <- rbind(table, model_rows("landmark", fits))
  }
  if (!is.null(study$post_transplant)) {
    stopifnot(study$post_transplant.selection$weight_cap == Inf)
    fits <- selection_tables(cohort, study$post_transplant.selection$formula, study$post_transplant$formula)
    table <- rbind(table, model_rows("post-transplant", fits))
  }
  table
}

survival_table <- function(cohort, transplant) {
  everyone <- follow_from(cohort, 0)
  rbind(
    data.frame(method = "km", survival_curve(everyone, unit_weight, product_limit)),
    data.frame(method = "ipcw", survival_curve(everyone, restarted_weight(transplant), exp_nelson_aalen))
  )
}

# `days_at_cap_20` is the dr-windows response that doubly_robust.csv holds. `removal` is a formula, or NULL.
scales_table <- function(cohort, study, windows, transplant, days_at_cap_20, removal) {
  urgency <- study$urgency
  fit <- function(response, scale) regress(response, windows, urgency$formula, scale, urgency$horizon)
  with_settings <- function(scale, cap, rows, removal = "") {
    if (!is.null(rows)) data.frame(scale, weight_cap = tolower(cap), removal, rows)
  }
  dr_rows <- function(response, scale) model_rows("urgency", list("dr-windows" = fit(response, scale)))

  uncapped <- dr_windows(cohort, urgency, transplant, "transplant", Inf, c("log", "days"))
  days_at_cap_2 <- dr_windows(cohort, urgency, transplant, "transplant", 2, "days")$days
  pseudo_days <- ipcw_pseudo_observations(windows, transplant, urgency$horizon, identity)
  table <- rbind(
    with_settings("log", Inf, dr_rows(uncapped$log, "log")),
    with_settings("days", Inf, dr_rows(uncapped$days, "days")),
    with_settings("logit", Inf, dr_rows(uncapped$days, "logit")),
    with_settings("logit", 20, dr_rows(days_at_cap_20, "logit")),
    with_settings("logit", 2, dr_rows(days_at_cap_2, "logit")),
    with_settings("logit", Inf, model_rows("urgency", pseudo_tables(windows, pseudo_days, urgency, "logit")))
  )

  after <- study$post_transplant
  if (!is.null(after)) {
    for (scale in c("logit", "log")) {
      fits <- list("restricted-mean" = restricted_mean_table(cohort$recipients, after$formula, scale, after$horizon))
      table <- rbind(table, with_settings(scale, Inf, model_rows("post-transplant", fits)))
    }
  }

  if (!is.null(removal)) {
    removed <- removal_hazard(cohort, removal)
    both <- add_hazards(transplant, removed)
    rows <- rbind(
      model_rows("removal", list("cox" = cox_table(removed$fit))),
      model_rows("urgency", list(
        "ipcw-po-windows" = fit(ipcw_pseudo_observations(windows, both, urgency$horizon, identity), "logit"),
        "dr-windows" = fit(dr_windows(cohort, urgency, both, c("transplant", "removed"), Inf, "days")$days, "logit")
      ))
    )
    table <- rbind(table, with_settings("logit", Inf, rows, removal))
  }
  table
}

# Named as the files are.
expected_tables <- function(cohort, study, removal) {
  stopifnot(study$censoring$weight_cap == Inf)
  windows <- stacked_windows(cohort, study$urgency)
  transplant <- transplant_hazard(cohort, study$censoring$formula)
  log_pseudo <- ipcw_pseudo_observations(windows, transplant, study$urgency$horizon, log)
  days_at_cap_20 <- dr_windows(cohort, study$urgency, transplant, "transplant", 20, "days")$days
  list(
    estimates = estimates_table(cohort, study, windows, transplant, log_pseudo),
    survival = survival_table(cohort, transplant),
    pseudo = data.frame(id = windows$id, window_start = windows$entry, pseudo = log_pseudo),
    scales = scales_table(cohort, study, windows, transplant, days_at_cap_20, removal),
    doubly_robust = data.frame(id = windows$id, window_start = windows$entry, response = days_at_cap_20)
  )
}
